"""The proof that rows and bounds cannot hold together.

Multipliers y weigh the rows into one, L(x) = Σ yᵢ (cᵢ(x) - boundᵢ), which no feasible point leaves
above zero. They prove infeasibility if nothing can lower L that far: each variable's slope cancels
beside its own terms, or pushes against a bound whose distance is counted, or is ended by curvature.
For linear rows that is Farkas's lemma. No size enters, so no choice of units changes the result.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, all_finite, max_norm
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Pattern
from lsopt.hessian.differences import gradient_differences
from lsopt.hessian.models import Exact, Hessian
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.options import Options
from lsopt.runtime import ranks
from lsopt.termination.linearisation import SHIFTS, has_affordable_hessian
from lsopt.termination.reach import reached

# A barrier leaves a little weight on every row. A term below this share of its variable's terms is
# taken for that; the second share is for a conflict whose own weights differ widely.
STRAY_SHARES = 1e-6, 1e-12
ROUNDS = 6  # of correcting the weights
# With curved rows the proof is local, so a move of x may lower L by only this share.
LOCAL_SHARE = 1e-3
LEAPS = 100.0 ** np.arange(16)  # multiples of a Newton step, along which the violation must stay


def certificate_at(problem: Problem, x: Floats, y: Floats, options: Options) -> Floats | None:
    """The proof that a method's approximate multipliers lead to, if there is one.

    It is zero on the rows that take no part.
    """
    functions = problem.functions
    if not all(map(all_finite, (y, functions.constraints(x), functions.jacobian(x)))):
        return None
    for stray in STRAY_SHARES:
        weights = y
        for _ in range(ROUNDS):
            rows = _WeighedRows(problem, x, without_strays(problem, x, weights, stray), options)
            if not (rows.value > 0 and (step := rows.newton_step(stray))):
                break
            move, weights = step
            if rows.is_proven_by(move, weights) and not _falls_along(problem, x, weights, move):
                return weights
    return None


def _excesses(problem: Problem, x: Floats, y: Floats) -> Floats:
    """The terms of L."""
    bound = np.where(y > 0, problem.cu, problem.cl)
    return np.where(y != 0, y * (problem.functions.constraints(x) - bound), 0.0)


def with_bound(problem: Problem, y: Floats) -> Floats:
    """A row can be weighed only toward a side on which it has a bound."""
    return np.where(np.isfinite(np.where(y > 0, problem.cu, problem.cl)), y, 0.0)


def without_strays(problem: Problem, x: Floats, y: Floats, stray: float) -> Floats:
    """Keep the rows that a chain of sizeable terms connects to a violated one."""
    pattern, y, m = problem.functions.jacobian_pattern, with_bound(problem, y), problem.m
    terms = np.abs(problem.functions.jacobian(x) * y[pattern.rows])
    totals = pattern.transposed_dot(terms, np.ones(m))
    excess = np.maximum(_excesses(problem, x, y), 0.0)
    enters, answers = terms > 0, terms > stray * totals[pattern.indices]
    is_kept, _ = reached(pattern, excess > stray * max_norm(excess), enters, answers)
    return np.where(is_kept, y, 0.0)


class _WeighedRows:
    """L, to second order at x."""

    def __init__(self, problem: Problem, x: Floats, y: Floats, options: Options) -> None:
        self._problem, self._x, self._y, self._options = problem, x, y, options
        functions = problem.functions
        self._pattern, self._jacobian = functions.jacobian_pattern, functions.jacobian(x)
        self.value = ranks.sum(_excesses(problem, x, y))
        curved = (y != 0) & ~functions.linear_constraints
        self._is_curved = problem.variables_in(curved)
        self._hessian = self._curvature()

    def _slopes(self, y: Floats) -> Floats:
        return self._pattern.transposed_dot(self._jacobian, y)

    def _terms(self, y: Floats, jacobian: Floats) -> Floats:
        return self._pattern.transposed_dot(np.abs(jacobian), np.abs(y))

    def _curvature(self) -> Hessian:
        problem, diagonal = self._problem, self._problem.diagonal_pattern
        if not ranks.any(self._is_curved):
            return Hessian(diagonal, np.zeros(problem.n))
        if has_affordable_hessian(problem, self._options):
            return Exact(problem).at(self._x, self._y, 0.0)
        # The curvature along the slope stands in for that in every direction.
        direction = (self._slopes(self._y) + UNRESOLVED * self.value) * self._is_curved
        image = gradient_differences(problem, self._x, self._y, weight=0.0)(direction)
        return Hessian(diagonal, direction @ image / (direction @ direction) * self._is_curved)

    def _gains(self, slopes: Floats, x: Floats) -> Floats:
        """What L loses if each variable goes to the bound that its slope pushes it toward."""
        room = np.where(slopes > 0, x - self._problem.xl, self._problem.xu - x)
        return np.where(slopes != 0, np.abs(slopes) * room, 0.0)

    def newton_step(self, stray: float) -> tuple[Floats, Floats] | None:
        """A move of x, and the least relative change of y, that cancel the slopes no bound holds.

        None if L curves downward along the rows.
        """
        y, slopes = self._y / self.value, self._slopes(self._y) / self.value
        terms, hessian = self._terms(y, self._jacobian), self._hessian.times(1 / self.value)
        gains = self._gains(slopes, self._x)
        is_held = (np.abs(slopes) > stray * terms) & (
            gains * ranks.count(slopes, self._pattern.shared) < 0.5
        )
        stiffness = terms**2 / LOCAL_SHARE + np.abs(hessian.diagonal())
        if not ranks.any(stiffness):  # a plateau, beyond which the violation may well fall
            return None
        stiffness[stiffness == 0] = ranks.min(stiffness[stiffness > 0])
        scale = stiffness**-0.5
        scaled = hessian.values * scale[hessian.pattern.rows] * scale[hessian.pattern.indices]
        jacobian = self._jacobian * scale[self._pattern.indices]
        blocks = is_held * (slopes * scale) ** 2 / LOCAL_SHARE, -slopes * scale * ~is_held
        for weights in self._row_weights(y, jacobian):
            weighed = weights != 0
            pattern, entries = self._pattern.select(weighed, np.ones(len(slopes), np.bool_))
            rows = pattern, jacobian[entries] * weights[weighed][pattern.rows]
            if solved := _solved(hessian._replace(values=scaled), *rows, *blocks, self._options):
                changed = y.copy()
                changed[weighed] += weights[weighed] * solved[1]
                changed[np.abs(changed) <= LOCAL_SHARE * np.abs(y)] = 0.0
                return solved[0] * scale, with_bound(self._problem, self.value * changed)
        return None

    def _row_weights(self, y: Floats, jacobian: Floats) -> Iterator[Floats]:
        """Equalities of little weight still forbid the moves along which L may curve downward."""
        yield y
        steepest = self._pattern.row_maxima(jacobian)
        others = (
            (self._problem.cl == self._problem.cu) & (np.abs(y) * steepest < 1) & (steepest > 0)
        )
        if ranks.any(others) and ranks.any(self._is_curved):
            yield np.where(others, 1 / steepest, y)

    def is_proven_by(self, move: Floats, y: Floats) -> bool:
        """Whether, with these weights, the least value of L is above zero by more than rounding."""
        problem, x, hessian = self._problem, self._x, self._hessian
        move = move * self._is_curved
        bend = hessian.dot(move)
        slopes = self._slopes(y) + bend
        terms = self._terms(y, self._jacobian)
        terms += hessian.pattern.symmetric_dot(np.abs(hessian.values), np.abs(move))
        error = np.maximum(UNRESOLVED, problem.functions.noise * self._is_curved)
        gains = self._gains(np.where(np.abs(slopes) <= error * terms, 0.0, slopes), x)
        gains, shared = ranks.once(gains, problem.shared), problem.shared
        local_gain = abs(ranks.dot(move, bend, shared)) + ranks.sum(gains[self._is_curved])
        margin = ranks.sum(_excesses(problem, x, y).sum() - gains[~self._is_curved].sum())
        rounding = UNRESOLVED * ranks.dot(terms, np.abs(x), shared)
        if not (local_gain <= LOCAL_SHARE * margin and margin > rounding):
            return False
        # The curvature that ends the fall may belong to a row that has since lost its weight.
        kept = _WeighedRows(problem, x, y, self._options).curvature_along(move)
        return kept >= self.curvature_along(move) / 2 - UNRESOLVED * margin

    def curvature_along(self, move: Floats) -> float:
        return abs(ranks.dot(move, self._hessian.dot(move), self._problem.shared))


def _solved(
    hessian: Hessian,
    pattern: Pattern,
    jacobian: Floats,
    of_bounds: Floats,
    top: Floats,
    options: Options,
) -> tuple[Floats, Floats] | None:
    system, rows = (
        AugmentedSystem(hessian.pattern, pattern, options.linear_solver),
        pattern.shape[0],
    )
    for shift in SHIFTS[:3]:  # these only make up for rounding
        with contextlib.suppress(InertiaError):
            if system.factor(
                hessian.values, jacobian, of_bounds + shift, np.full(rows, LOCAL_SHARE)
            ):
                return system.solve(top, np.zeros(rows))
    return None


def _falls_along(problem: Problem, x: Floats, y: Floats, move: Floats) -> bool:
    """Curvature may fade further on, as a root's does, and then it does not end the fall."""
    if ranks.all(problem.functions.linear_constraints[y != 0]):
        return False

    def violation(at: Floats) -> float:
        rows = problem.functions.constraints(np.clip(at, problem.xl, problem.xu))
        return ranks.sum(np.abs(y * problem.violation(rows))[y != 0])

    here = violation(x)
    for leap in LEAPS:
        there = violation(x + leap * move)
        if not here / 2 < there <= (1 + LOCAL_SHARE) * here:
            return there < here
    return False
