"""The infeasibility certificate: a proof that constraints and bounds cannot hold together.

Multipliers y combine the constraints into one, L(x) = Σ yᵢ (cᵢ(x) - boundᵢ), which no feasible
point leaves above zero. They prove infeasibility if nothing can lower L that far: each component of
∇L = Jᵀy cancels beside its own terms, or pushes against a bound whose distance is counted, or is
ended by curvature. For linear constraints that is Farkas's lemma. No scale enters, so no choice of
units changes the result.
"""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats
from lsopt.core.problem import Bounds, Problem
from lsopt.core.sparsity import Pattern
from lsopt.hessian.differences import gradient_differences
from lsopt.hessian.models import Exact, Hessian
from lsopt.jit import kernel
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.options import Options
from lsopt.termination.factors import CORRECTIONS
from lsopt.termination.linearisation import has_affordable_hessian
from lsopt.termination.reach import reached

# A barrier leaves a little weight on every constraint. A term below this share of its variable's
# terms is taken for that; the second share is for a certificate whose own weights differ widely.
STRAY_SHARES = 1e-6, 1e-12
ROUNDS = 6  # of correcting the weights
# With nonlinear constraints the proof is local, so a move of x may lower L by only this share.
LOCAL_SHARE = 1e-3
LEAPS = 100.0 ** np.arange(16)  # multiples of a Newton step, along which the violation must stay


def certificate_at(problem: Problem, x: Floats, y: Floats, options: Options) -> Floats | None:
    """The certificate that a method's approximate multipliers lead to, if there is one.

    It is zero on the constraints that take no part.
    """
    functions = problem.functions
    if not all(
        map(problem.c_space.all_finite, (y, functions.constraints(x), functions.jacobian(x)))
    ):
        return None
    for stray in STRAY_SHARES:
        weights = y
        for _ in range(ROUNDS):
            total = _WeightedSum(problem, x, without_strays(problem, x, weights, stray), options)
            if not (total.value > 0 and (step := total.newton_step(stray))):
                break
            move, weights = step
            if total.is_proven_by(move, weights) and not _falls_along(problem, x, weights, move):
                return weights
    return None


def _excesses(problem: Problem, x: Floats, y: Floats) -> Floats:
    """The terms of L."""
    bound = np.where(y > 0, problem.cu, problem.cl)
    return np.where(y != 0, y * (problem.functions.constraints(x) - bound), 0.0)


def with_bound(problem: Problem, y: Floats) -> Floats:
    """A constraint can be weighted only toward a side on which it has a bound."""
    kept = y.copy()
    _drop_unbounded(problem.bounds, kept)
    return kept


@kernel
def _drop_unbounded(b: Bounds, y: Floats) -> None:
    for i in range(b.m):
        if not math.isfinite(b.cu[i] if y[i] > 0.0 else b.cl[i]):
            y[i] = 0.0


def without_strays(problem: Problem, x: Floats, y: Floats, stray: float) -> Floats:
    """Keep the constraints that a chain of sizeable terms connects to a violated one."""
    pattern = problem.functions.jacobian_pattern
    y = with_bound(problem, y)
    terms = np.abs(problem.functions.jacobian(x) * y[pattern.rows])
    totals = pattern.transposed_dot(terms, np.ones(problem.m))
    excess = np.maximum(_excesses(problem, x, y), 0.0)
    enters = terms > 0
    is_sizeable = terms > stray * totals[pattern.indices]
    is_kept, _ = reached(
        pattern, excess > stray * problem.c_space.max_norm(excess), enters, is_sizeable
    )
    return np.where(is_kept, y, 0.0)


class _WeightedSum:
    """L, to second order at x."""

    def __init__(self, problem: Problem, x: Floats, y: Floats, options: Options) -> None:
        self._problem, self._x, self._y, self._options = problem, x, y, options
        functions = problem.functions
        self._pattern, self._jacobian = functions.jacobian_pattern, functions.jacobian(x)
        self._space = problem.x_space
        self.value = problem.c_space.sum(_excesses(problem, x, y))
        curved = (y != 0) & ~functions.linear_constraints
        self._is_curved = problem.variables_in(curved)
        self._hessian = self._curvature()

    def _gradient(self, y: Floats) -> Floats:
        return self._pattern.transposed_dot(self._jacobian, y)

    def _terms(self, y: Floats, jacobian: Floats) -> Floats:
        return self._pattern.transposed_dot(np.abs(jacobian), np.abs(y))

    def _curvature(self) -> Hessian:
        problem, diagonal = self._problem, self._problem.diagonal_pattern
        if not self._space.any(self._is_curved):
            return Hessian(diagonal, np.zeros(problem.n))
        if has_affordable_hessian(problem, self._options):
            return Exact(problem).at(self._x, self._y, 0.0)
        # The curvature along the gradient stands in for that in every direction.
        direction = (self._gradient(self._y) + UNRESOLVED * self.value) * self._is_curved
        image = gradient_differences(problem, self._x, self._y, weight=0.0)(direction)
        return Hessian(diagonal, direction @ image / (direction @ direction) * self._is_curved)

    def _gains(self, gradient: Floats, x: Floats) -> Floats:
        """What L loses if each variable goes to the bound toward which L falls."""
        distance = np.where(gradient > 0, x - self._problem.xl, self._problem.xu - x)
        return np.where(gradient != 0, np.abs(gradient) * distance, 0.0)

    def newton_step(self, stray: float) -> tuple[Floats, Floats] | None:
        """A move of x, and the least relative change of y, that make L stationary in the bounds.

        None if L curves downward along the constraints.
        """
        y = self._y / self.value
        gradient = self._gradient(self._y) / self.value
        terms = self._terms(y, self._jacobian)
        hessian = self._hessian.times(1 / self.value)
        gains = self._gains(gradient, self._x)
        # A bound is active if even all such variables together cannot take half of L.
        is_near_bound = gains * self._space.count(gradient) < 0.5
        is_active = (np.abs(gradient) > stray * terms) & is_near_bound
        diagonal_scale = terms**2 / LOCAL_SHARE + np.abs(hessian.diagonal())
        if not self._space.any(diagonal_scale):  # a plateau, beyond which the violation may fall
            return None
        diagonal_scale[diagonal_scale == 0] = self._space.min(diagonal_scale[diagonal_scale > 0])
        scale = diagonal_scale**-0.5
        values = hessian.values * scale[hessian.pattern.rows] * scale[hessian.pattern.indices]
        scaled = hessian._replace(values=values)
        jacobian = self._jacobian * scale[self._pattern.indices]
        of_bounds = is_active * (gradient * scale) ** 2 / LOCAL_SHARE
        top = -gradient * scale * ~is_active
        for weights in self._constraint_weights(y, jacobian):
            is_used = weights != 0
            pattern, entries = self._pattern.select(is_used, np.ones(len(gradient), np.bool_))
            weighted_jacobian = jacobian[entries] * weights[is_used][pattern.rows]
            if solved := _solved(scaled, pattern, weighted_jacobian, of_bounds, top, self._options):
                move, dy = solved
                changed = y.copy()
                changed[is_used] += weights[is_used] * dy
                changed[np.abs(changed) <= LOCAL_SHARE * np.abs(y)] = 0.0
                return move * scale, with_bound(self._problem, self.value * changed)
        return None

    def _constraint_weights(self, y: Floats, jacobian: Floats) -> Iterator[Floats]:
        """Equalities of little weight still forbid the moves along which L may curve downward."""
        yield y
        steepest = self._pattern.row_maxima(jacobian)
        is_equality = self._problem.cl == self._problem.cu
        others = is_equality & (np.abs(y) * steepest < 1) & (steepest > 0)
        if self._problem.c_space.any(others) and self._space.any(self._is_curved):
            yield np.where(others, 1 / steepest, y)

    def is_proven_by(self, move: Floats, y: Floats) -> bool:
        """Whether, with these weights, the least value of L is above zero by more than rounding."""
        problem, x, hessian = self._problem, self._x, self._hessian
        move = move * self._is_curved
        bend = hessian.dot(move)
        gradient = self._gradient(y) + bend
        terms = self._terms(y, self._jacobian)
        terms += hessian.pattern.symmetric_dot(np.abs(hessian.values), np.abs(move))
        error = np.maximum(UNRESOLVED, problem.functions.noise * self._is_curved)
        gains = self._gains(np.where(np.abs(gradient) <= error * terms, 0.0, gradient), x)
        space = self._space
        local_gain = abs(space.dot(move, bend)) + space.sum(np.where(self._is_curved, gains, 0.0))
        linear_gain = space.sum(np.where(self._is_curved, 0.0, gains))
        margin = problem.c_space.sum(_excesses(problem, x, y)) - linear_gain
        rounding = UNRESOLVED * space.dot(terms, np.abs(x))
        if not (local_gain <= LOCAL_SHARE * margin and margin > rounding):
            return False
        # The curvature that ends the fall may belong to a constraint that has lost its weight.
        kept = _WeightedSum(problem, x, y, self._options).curvature_along(move)
        return kept >= self.curvature_along(move) / 2 - UNRESOLVED * margin

    def curvature_along(self, move: Floats) -> float:
        return abs(self._space.dot(move, self._hessian.dot(move)))


def _solved(
    hessian: Hessian,
    pattern: Pattern,
    jacobian: Floats,
    of_bounds: Floats,
    top: Floats,
    options: Options,
) -> tuple[Floats, Floats] | None:
    system = AugmentedSystem(hessian.pattern, pattern, options.linear_solver)
    m = pattern.shape[0]
    for delta in CORRECTIONS[:3]:  # these only make up for rounding
        with contextlib.suppress(InertiaError):
            if system.factor(hessian.values, jacobian, of_bounds + delta, np.full(m, LOCAL_SHARE)):
                return system.solve(top, np.zeros(m))
    return None


def _falls_along(problem: Problem, x: Floats, y: Floats, move: Floats) -> bool:
    """Curvature may fade further on, as a root's does, and then it does not end the fall."""
    if problem.c_space.all(problem.functions.linear_constraints[y != 0]):
        return False

    def violation(at: Floats) -> float:
        values = problem.functions.constraints(np.clip(at, problem.xl, problem.xu))
        return problem.c_space.sum(np.abs(y * problem.violation(values))[y != 0])

    here = violation(x)
    for leap in LEAPS:
        there = violation(x + leap * move)
        if not here / 2 < there <= (1 + LOCAL_SHARE) * here:
            return there < here
    return False
