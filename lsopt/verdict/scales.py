"""The scales of the termination test, from the point and the user's factors alone.

A variable's scale is its magnitude. That fails for one on its way to zero, which has the user's
unit instead, or the move that changes one of its constraints by all its terms, if that is less.
A constraint whose terms all vanish with such variables has faded, and says nothing of a scale.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask, max_norm, scattered
from lsopt.core.problem import Problem
from lsopt.core.sizes import LEAST_OBJECTIVE, ORDINARY, Sizes, magnitudes
from lsopt.runtime import ranks
from lsopt.verdict.criteria import Accuracy
from lsopt.verdict.reach import reached

NEAR_ZERO = 0.02  # a variable below this share of its unit may be on its way to zero
# Such a variable is multiplied by NEARLY, since at zero itself a root has no derivative. Terms
# have vanished if less than FADED of them is left; that takes in powers down to the fourth root.
NEARLY, FADED = 1e-100, 1e-24
ROUNDS = 8  # each follows one more product of small variables


class Scales(NamedTuple):
    sizes: Sizes
    units: Sizes  # the user's own
    magnitude: float  # of the objective: its errors are relative to this
    is_small: Mask  # the variables that may be on their way to zero
    reach: Floats  # each variable's scale, or the move that its constraints allow if that is more

    @property
    def least_terms(self) -> float:
        """What stands in for terms of the objective that all vanish."""
        return min(self.magnitude, self.units.objective)


def scales_at(
    problem: Problem,
    x: Floats,
    units: Sizes,
    accuracy: Accuracy,
    may_evaluate: Callable[[Floats], bool],
) -> Scales:
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    objective, gradient = functions.objective(x), functions.gradient(x)
    jacobian, terms = magnitudes(functions.jacobian(x)), row_terms(problem, x)
    unit = np.minimum(units.variables, problem.xu - problem.xl)
    has_faded = _faded(problem, x, unit, terms, accuracy.move)

    weights = np.where(has_faded, 0.0, 1 / np.maximum(terms, _curved_terms(problem, x)))
    carrying = 1 / pattern.transposed_dot(jacobian, weights)
    is_alone = (carrying == np.inf) & (np.abs(x) <= NEAR_ZERO * unit) & (x != 0)
    is_alone &= pattern.transposed_dot(np.ones(pattern.nnz), np.ones(problem.m)) == 0
    if ranks.any(is_alone) and may_evaluate(zero := at_zero(problem, x, is_alone)):
        # If the objective is higher with such variables at zero, it gives them their scales.
        if not functions.objective(zero) <= objective:
            own_terms = abs(objective) + ranks.dot(np.abs(gradient), np.abs(x), problem.shared)
            carrying = np.where(is_alone & (gradient != 0), own_terms / np.abs(gradient), carrying)
    variables = np.maximum(np.abs(x), np.minimum(unit, carrying))
    rows = np.maximum(terms, pattern.dot(jacobian, variables))
    rows = np.where(has_faded, np.maximum(rows, units.rows), rows)

    def variation(moves: Floats) -> float:
        change = ranks.dot(np.abs(gradient), moves, problem.shared)
        if change < max(units.objective, abs(objective)):  # the gradient may vanish
            change += _change_toward_zero(problem, x, objective, moves, may_evaluate)
        return change

    change = variation(variables) or units.objective
    scale = min(change, max(units.objective, max_norm(gradient * variables) / ORDINARY))
    # A constant is no part of the magnitude.
    magnitude = min(abs(objective), max(change, units.objective))
    if magnitude < LEAST_OBJECTIVE * units.objective:
        # A variable that is far from zero may still act within a few units.
        moves = np.minimum(variables, ORDINARY * units.variables)
        nearby = ranks.any(moves < variables) and variation(moves) or change
        magnitude = max(magnitude, LEAST_OBJECTIVE * min(nearby, units.objective))
    is_small = np.abs(x) <= NEAR_ZERO * variables
    reach = np.maximum(variables, magnitudes(carrying))
    return Scales(Sizes(scale, variables, rows), units, magnitude, is_small, reach)


def row_terms(problem: Problem, x: Floats) -> Floats:
    """|J| |x| + max(|c|, |b|), where b is the nearer bound."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    return pattern.dot(np.abs(functions.jacobian(x)), np.abs(x)) + _constants(problem, x)


def _constants(problem: Problem, x: Floats) -> Floats:
    values = problem.functions.constraints(x)
    bound = np.where(values - problem.cl < problem.cu - values, problem.cl, problem.cu)
    return np.maximum(np.abs(values), magnitudes(bound))


def _curved_terms(problem: Problem, x: Floats) -> Floats:
    """The change of each constraint over a short move: at a minimum, |J| |x| shows none."""
    functions = problem.functions
    if ranks.all(functions.linear_rows):
        return np.zeros(problem.m)
    values, shares = functions.constraints(x), NEAR_ZERO * scattered(problem.n, 0, problem.shared)
    moved = np.clip(x - shares * x, problem.xl, problem.xu)
    return magnitudes(functions.constraints(moved) - values)


def at_zero(problem: Problem, x: Floats, chosen: Mask) -> Floats:
    return np.where(chosen, np.clip(NEARLY * x, problem.xl, problem.xu), x)


def _faded(problem: Problem, x: Floats, unit: Floats, terms: Floats, share: float) -> Mask:
    """A variable with a `share` of a constraint that has not faded does not vanish after all."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    vanishing, has_faded = (np.abs(x) <= NEAR_ZERO * unit) & (x != 0), terms == 0
    if not (ranks.any(vanishing) and problem.whole_m()):
        return has_faded
    jacobian = magnitudes(functions.jacobian(x))
    has_share = jacobian * np.abs(x)[pattern.indices] > share * terms[pattern.rows]
    usual = unit * min(1.0, max_norm(x / unit))
    for _ in range(ROUNDS):
        zero = at_zero(problem, x, vanishing)
        slopes, constants = np.abs(functions.jacobian(zero)), _constants(problem, zero)
        # The constant of a linear constraint may be what rounding has left of a zero.
        rounding = UNRESOLVED * pattern.dot(magnitudes(slopes), usual)
        constants *= ~(functions.linear_rows & (constants <= rounding))
        has_faded = pattern.dot(slopes, np.abs(zero)) + constants <= FADED * terms
        if not ranks.any(has_faded):
            break
        stays, is_needed = reached(pattern, ~has_faded, has_share, slopes > FADED * jacobian)
        has_faded = ~stays
        if not (ranks.any(vanishing & is_needed) and ranks.any(has_faded)):
            break
        vanishing &= ~is_needed
    return has_faded | (terms == 0)


def _change_toward_zero(
    problem: Problem,
    x: Floats,
    objective: float,
    scales: Floats,
    may_evaluate: Callable[[Floats], bool],
) -> float:
    """Of the objective, when each variable moves by up to half its scale; 0 if that is unknown."""
    move = scales * scattered(problem.n, shared=problem.shared) / 4
    moved = np.clip(np.where(x > move, x - move, x + move), problem.xl, problem.xu)
    if not may_evaluate(moved):
        return 0.0
    change = abs(problem.functions.objective(moved) - objective)
    return change if math.isfinite(change) else 0.0
