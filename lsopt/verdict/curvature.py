"""Whether a stationary point is a saddle or a maximum. The evidence is a lower feasible point.

Conjugate gradients cannot shrink a random residual's component along negative curvature without
meeting a direction that has it. Along a flat direction, a term of higher order may still lead down.
"""

from collections.abc import Iterator
from functools import cache
from itertools import count, islice

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, all_finite, max_norm, scattered
from lsopt.linalg.conjugate import Residual, conjugate_directions
from lsopt.parts.pinned import RIGID
from lsopt.runtime import ranks
from lsopt.verdict.linearisation import (
    MAX_PRODUCTS,
    SHIFTS,
    Factors,
    Linearisation,
    Setting,
    has_right_inertia,
    with_factors,
)
from lsopt.verdict.projection import projected

# A move by one size that raises the objective by less than this share of its size is flat. The
# same share ends the search for such a move.
FLAT = 1e-3
EVEN_SHIFTS = np.logspace(-6, 12, 10).tolist()  # of the objective's size, for every variable alike
# Trial lengths go down by this factor while the objective rises, and up while it does not change.
LENGTH_FACTOR, MAX_LENGTHS = 4.3, 16


def lower_point(
    setting: Setting, at: Linearisation, factors: Factors, tol: float, least_gain: float
) -> Floats | None:
    """`factors` are those of `at`. A gain must exceed `least_gain` to count."""
    problem = setting.problem
    has_hessian = ranks.any(at.product or len(at.hessian.values))
    is_linear = problem.functions.is_symbolic and not has_hessian
    if is_linear or not problem.has_objective:
        return None
    search = _Search(setting, at, tol, least_gain)
    released = search.without_weak_bounds()
    # Where one variable has no curvature at all, its own shift lets it hide the others.
    even = released._replace(stiffness=setting.sizes.objective / at.scale**2)
    is_unshifted = factors.shift == SHIFTS[0] and released is at
    is_convex = cache(lambda: is_unshifted and not at.product or has_right_inertia(setting, even))
    if problem.functions.is_quadratic() and is_convex():  # it has no term of higher order
        return None
    directions = list(search.directions(at, factors))
    if not directions and is_unshifted:
        return None
    if (lower := search.along_any(directions)) is not None:
        return lower

    def first_ones(factors: Factors) -> list[Floats]:
        return list(islice(search.directions(even, factors), 1 if is_convex() else None))

    again = with_factors(setting, even, first_ones, EVEN_SHIFTS)
    return search.along_any(again or [])


class _Search:
    def __init__(self, setting: Setting, at: Linearisation, tol: float, least_gain: float) -> None:
        problem, sizes = setting.problem, setting.sizes
        self._setting, self._problem, self._at, self._unit = setting, problem, at, sizes.objective
        self._functions, self._pattern = problem.functions, problem.functions.jacobian_pattern
        self._scale = at.scale
        self._value = problem.functions.objective(at.x)
        self._least_gain = least_gain + UNRESOLVED * abs(self._value)
        # A bound or row that stops the Newton step, though its multiplier is within the tolerance.
        reach = self._pattern.dot(np.abs(at.jacobian), self._scale)
        is_stopped = at.primal * self._scale**2 > self._unit
        is_active = at.dual * self._unit < reach**2
        is_weak = np.abs(at.reduced) <= np.maximum(
            tol * self._unit / self._scale, tol**0.5 * at.slopes
        )
        self._weak, self._held = is_stopped & is_weak, is_stopped & ~is_weak
        is_inequality = problem.cl < problem.cu
        self._weak_rows = is_active & is_inequality & (np.abs(at.y) * reach <= tol * self._unit)
        self._levels = np.where(is_active & is_inequality & ~self._weak_rows, at.rows, np.nan)
        self._seeds = count()

    def without_weak_bounds(self) -> Linearisation:
        at = self._at
        if not ranks.any(self._weak.any() or self._weak_rows.any()):
            return at
        primal, dual = at.primal * ~self._weak, np.where(self._weak_rows, RIGID, at.dual)
        return at._replace(primal=primal, dual=dual)

    def directions(self, at: Linearisation, factors: Factors) -> Iterator[Floats]:
        """The first flat one that conjugate gradients meet, and one that curves downward."""
        n, none, shared = self._problem.n, np.zeros(self._problem.m), self._pattern.shared
        most = min(2 * self._problem.whole_n(), MAX_PRODUCTS)

        def multiply(vector: Floats) -> Floats:
            """A vector holds dx, and then the dy that keeps it on the rows."""
            pull = self._pattern.transposed_dot(at.jacobian, vector[n:])
            force = at.times_hessian(vector[:n]) + at.primal * vector[:n] + pull
            return np.append(ranks.once(force, shared), none)

        def precondition(vector: Floats) -> Residual:
            force = ranks.assemble(vector[:n].copy(), shared)
            return Residual(vector, factors.solve_roughly(force, none, FLAT**2))

        random = (scattered(n, next(self._seeds), shared) - 1.5) * np.sqrt(at.stiffness)
        first = precondition(np.append(ranks.once(random, shared), none))
        segments = conjugate_directions(multiply, precondition, first, FLAT)
        is_exact, was_flat = factors.shift == SHIFTS[0] and not at.product, False
        for vector, _, curvature in islice(segments, 1 if is_exact else most):
            length = max_norm(vector[:n] / self._scale)
            if not curvature >= (0.0 if was_flat else FLAT * self._unit * length**2) and length > 0:
                was_flat = True
                yield vector[:n] / length * ~self._held

    def along_any(self, directions: list[Floats]) -> Floats | None:
        for direction in reversed(directions):
            for way in self._ways(direction):
                if (lower := self._along(way)) is not None:
                    return lower
        return None

    def _ways(self, direction: Floats) -> Iterator[Floats]:
        """A variable on its bound can only move inward: it stays, or its move is reflected."""
        x, margin = self._at.x, FLAT * self._scale
        inward = 1.0 * (x - self._problem.xl < margin) - (self._problem.xu - x < margin)
        if ranks.any(inward * direction > 0) and ranks.any(inward * direction < 0):
            yield np.where(inward != 0, inward * np.abs(direction), direction)
        yield from (direction, -direction)

    def _along(self, direction: Floats) -> Floats | None:
        problem, at = self._problem, self._at
        length, factor = LENGTH_FACTOR**-0.5, 0.0
        for _ in range(MAX_LENGTHS):
            trial = np.clip(at.x + length * direction, problem.xl, problem.xu)
            terms = ranks.dot(at.slopes, np.maximum(np.abs(at.x), np.abs(trial)), problem.shared)
            slope = ranks.dot(at.reduced, trial - at.x, problem.shared)
            wanted = self._least_gain + UNRESOLVED * terms + 2 * abs(slope)
            gain = self._lagrangian_gain(trial)
            if gain > wanted and (lower := self._feasible_and_lower(trial, wanted)) is not None:
                return lower
            is_level = abs(gain) <= wanted
            factor = factor or (LENGTH_FACTOR**2 if is_level else 1 / LENGTH_FACTOR)
            if is_level != (factor > 1):
                break
            length *= factor
        return None

    def _lagrangian_gain(self, x: Floats) -> float:
        """To second order it is the objective's, once the rows hold again."""
        at = self._at
        if not self._setting.may_evaluate(x):
            if (inside := self._on_rows(x)) is None:
                return -np.inf
            x = inside
        of_rows = ranks.dot(at.y, self._functions.constraints(x) - at.rows)
        return self._value - self._functions.objective(x) - of_rows

    def _on_rows(self, x: Floats) -> Floats | None:
        has_rows = self._problem.whole_m()
        return projected(self._setting, x, self._held, self._levels) if has_rows else x

    def _feasible_and_lower(self, trial: Floats, wanted: float) -> Floats | None:
        x, functions = self._on_rows(trial), self._functions
        if x is None or not -np.inf < functions.objective(x) < self._value - wanted:
            return None
        return x if all_finite(functions.gradient(x)) else None
