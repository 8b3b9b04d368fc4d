"""The third condition: no feasible direction of negative or zero curvature leads lower.

Conjugate gradients cannot shrink a random residual's component along negative curvature without
meeting a direction that has it. Along a flat direction, a term of higher order may still lead down.
"""

import math
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from lsopt.arrays import Floats, Mask, minimum
from lsopt.hessian.active_set import RIGID
from lsopt.jit import kernel
from lsopt.linalg.conjugate import Residual, conjugate_directions
from lsopt.termination.factors import (
    CORRECTIONS,
    MAX_PRODUCTS,
    NewtonFactors,
    has_right_inertia,
    with_factors,
)
from lsopt.termination.linearisation import Linearisation, Setting
from lsopt.termination.trials import Trials, TrialsAt

# A move by one scale that raises the objective by less than this share of its scale is flat. The
# same share ends the search for such a move.
FLAT = 1e-3
# Inertia corrections, relative to the objective's scale, that treat every variable alike.
EVEN_CORRECTIONS = np.logspace(-6, 12, 10).tolist()


def off_saddle(
    setting: Setting, at: Linearisation, factors: NewtonFactors, is_small: Mask, trials_at: TrialsAt
) -> Floats | None:
    """A feasible point that is lower, if one is found. `factors` are those of `at`."""
    problem = setting.problem
    has_hessian = problem.x_space.any(at.product or len(at.hessian.values))
    is_linear = problem.functions.is_symbolic and not has_hessian
    if is_linear or not problem.has_objective:
        return None
    scale = np.empty(problem.n)
    _find_curved_scales(at, setting.scales.objective, is_small, scale)
    at = at._replace(scale=scale)
    search = _CurvatureSearch(setting, at, trials_at(at))
    is_uncorrected = factors.delta == CORRECTIONS[0] and not search.has_weak_bounds
    is_convex = True if is_uncorrected and not at.product else None  # None until it is needed
    if not at.product and problem.functions.is_quadratic():  # no higher term
        if is_convex := is_convex or has_right_inertia(setting, search.even()):
            return None
    directions = list(search.directions(at, factors))
    if not directions and is_uncorrected:
        return None
    if (lower := search.along_any(search.of_third_order(directions, factors))) is not None:
        return lower
    if (lower := search.along_any(directions)) is not None:
        return lower
    even = search.even()

    def first_ones(factors: NewtonFactors) -> list[Floats]:
        nonlocal is_convex
        is_convex = has_right_inertia(setting, even) if is_convex is None else is_convex
        return list(islice(search.directions(even, factors), 1 if is_convex else None))

    again = with_factors(setting, even, first_ones, EVEN_CORRECTIONS)
    return search.along_any(again or [])


@kernel
def _find_curved_scales(at: Linearisation, objective: float, is_small: Mask, scale: Floats) -> None:
    """A variable at zero has no value to show how far to try. Its curvature does."""
    for j in range(at.bounds.n):
        width = at.bounds.xu[j] - at.bounds.xl[j]
        curved = minimum(math.sqrt(objective / abs(at.curvature[j])), width)
        is_better = is_small[j] and (curved < at.scale[j] or at.curvature[j] < 0.0)
        scale[j] = curved if is_better else at.scale[j]


class _CurvatureSearch:
    def __init__(self, setting: Setting, at: Linearisation, trials: Trials) -> None:
        self._problem, self._pattern = setting.problem, setting.pattern
        self._at, self._trials = at, trials
        self._may_evaluate = setting.may_evaluate
        self._unit, self._scale = setting.scales.objective, at.scale
        self._seeds, self._space = count(), setting.problem.x_space
        self.has_weak_bounds = self._space.any(trials.own_weak)

    def even(self) -> Linearisation:
        """Without the weak bounds, and with an inertia correction that treats all variables alike.

        Otherwise one without curvature gets a tiny correction, and dominates every direction.
        """
        at, trials = self._at, self._trials
        return at._replace(
            primal=at.primal * ~trials.weak_bounds,
            dual=np.where(trials.weak_constraints, RIGID, at.dual),
            diagonal_scale=self._unit / at.scale**2,
        )

    def directions(self, at: Linearisation, factors: NewtonFactors) -> Iterator[Floats]:
        """The first flat one that conjugate gradients meet, and one that curves downward."""
        n, space = self._problem.n, self._space
        none = np.zeros(self._problem.m)
        most = min(2 * self._problem.whole_n(), MAX_PRODUCTS)

        def multiply(vector: Floats) -> Floats:
            """A vector holds dx, and then the dy that keeps it tangent to the constraints."""
            jt_dy = self._pattern.transposed_dot(at.jacobian, vector[n:])
            image = at.times_hessian(vector[:n]) + at.primal * vector[:n] + jt_dy
            return np.concatenate([space.once(image), none])

        def precondition(vector: Floats) -> Residual:
            top = space.assemble(vector[:n].copy())
            return Residual(vector, factors.solve_roughly(top, none, FLAT**2))

        random = (space.scattered(n, next(self._seeds)) - 1.5) * np.sqrt(at.diagonal_scale)
        first = precondition(np.concatenate([space.once(random), none]))
        segments = conjugate_directions(multiply, precondition, first, FLAT)
        is_exact = factors.delta == CORRECTIONS[0] and not at.product
        was_flat = False
        for vector, _, curvature in islice(segments, 1 if is_exact else most):
            length = self._space.max_norm(vector[:n] / self._scale)
            least = 0.0 if was_flat else FLAT * self._unit * np.square(length)
            if not curvature >= least and length > 0:
                was_flat = True
                yield vector[:n] / length * ~self._trials.active_bounds

    def of_third_order(self, directions: list[Floats], factors: NewtonFactors) -> list[Floats]:
        """Along a random flat direction d, the cubic terms of many variables cancel each other.

        They all fall against ∇³L[d, d], which is a second difference of the gradient.
        """
        at, problem = self._at, self._problem
        if len(directions) != 1 or problem.functions.is_quadratic():
            return []
        move = FLAT * directions[0]
        ends = [np.clip(at.x + side * move, problem.xl, problem.xu) for side in (1, -1)]
        if not all(self._may_evaluate(end) for end in ends):
            return []
        third = sum(map(self._lagrangian_gradient, ends)) - 2 * self._lagrangian_gradient(at.x)
        if not self._space.all_finite(third):
            return []
        step = factors.solve_roughly(-third, np.zeros(problem.m), FLAT**2)[: problem.n]
        length = self._space.max_norm(step / self._scale)
        return [step / length * ~self._trials.active_bounds] if 0 < length < np.inf else []

    def _lagrangian_gradient(self, x: Floats) -> Floats:
        functions = self._problem.functions
        jt_y = self._pattern.transposed_dot(functions.jacobian(x), self._at.y)
        return functions.gradient(x) + jt_y

    def along_any(self, directions: list[Floats]) -> Floats | None:
        for direction in reversed(directions):
            for way in self._ways(direction):
                if (lower := self._trials.along(way)) is not None:
                    return lower
        return None

    def _ways(self, direction: Floats) -> Iterator[Floats]:
        """A variable on its bound can only move inward: it stays, or its move is reflected."""
        x = self._at.x
        margin = FLAT * self._scale
        inward = 1.0 * (x - self._problem.xl < margin) - (self._problem.xu - x < margin)
        if self._space.any(inward * direction > 0) and self._space.any(inward * direction < 0):
            yield np.where(inward != 0, inward * np.abs(direction), direction)
        yield from (direction, -direction)
