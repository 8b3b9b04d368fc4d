"""The scales of the termination test, from the point and the user's factors alone.

A variable's scale is its magnitude. That fails for one on its way to zero, which has the user's
unit instead, or the move that changes one of its constraints by all its terms, if that is less.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Mask, max_norm, scattered
from lsopt.core.problem import Problem
from lsopt.core.scales import LEAST_OBJECTIVE, ORDINARY, Scales, magnitudes
from lsopt.runtime import ranks
from lsopt.termination.criteria import Accuracy
from lsopt.termination.fading import NEAR_ZERO, at_zero, constraint_terms, faded_constraints


class LocalScales(NamedTuple):
    scales: Scales
    units: Scales  # the user's own
    magnitude: float  # of the objective: its errors are relative to this
    is_small: Mask  # the variables that may be on their way to zero
    reach: Floats  # each variable's scale, or the move that carries its linear constraints

    @property
    def least_terms(self) -> float:
        """What stands in for terms of the objective that all vanish."""
        return min(self.magnitude, self.units.objective)


def scales_at(
    problem: Problem,
    x: Floats,
    units: Scales,
    accuracy: Accuracy,
    may_evaluate: Callable[[Floats], bool],
) -> LocalScales:
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    objective = _ObjectiveProbe(problem, x, may_evaluate)
    jacobian = magnitudes(functions.jacobian(x))
    terms = constraint_terms(problem, x)
    unit = np.minimum(units.variables, problem.xu - problem.xl)
    has_faded = faded_constraints(problem, x, unit, terms, accuracy.move)

    weights = np.where(has_faded, 0.0, 1 / np.maximum(terms, _curved_terms(problem, x)))
    carrying = 1 / pattern.transposed_dot(jacobian, weights)
    in_no_constraint = ~problem.variables_in(np.ones(problem.m, np.bool_))
    is_alone = in_no_constraint & (x != 0) & (np.abs(x) <= NEAR_ZERO * unit)
    carrying = np.where(is_alone, objective.carrying_moves(is_alone), carrying)
    variables = np.maximum(np.abs(x), np.minimum(unit, carrying))
    is_small = np.abs(x) <= NEAR_ZERO * variables
    in_linear = pattern.transposed_dot(jacobian, weights * functions.linear_constraints)
    reach = np.maximum(variables, magnitudes(1 / in_linear))

    constraints = np.maximum(terms, pattern.dot(jacobian, variables))
    constraints = np.where(has_faded, np.maximum(constraints, units.constraints), constraints)
    scale, magnitude = objective.scale_and_magnitude(variables, units)
    return LocalScales(Scales(scale, variables, constraints), units, magnitude, is_small, reach)


def _curved_terms(problem: Problem, x: Floats) -> Floats:
    """The change of each constraint over a short move: at a minimum, |J| |x| shows none."""
    functions = problem.functions
    if ranks.all(functions.linear_constraints):
        return np.zeros(problem.m)
    values = functions.constraints(x)
    shares = NEAR_ZERO * scattered(problem.n, 0, problem.shared)
    moved = np.clip(x - shares * x, problem.xl, problem.xu)
    return magnitudes(functions.constraints(moved) - values)


class _ObjectiveProbe:
    def __init__(self, problem: Problem, x: Floats, may_evaluate: Callable[[Floats], bool]) -> None:
        functions = problem.functions
        self._problem, self._x, self._may_evaluate = problem, x, may_evaluate
        self._function = functions.objective
        self._value = functions.objective(x)
        self._abs_gradient = np.abs(functions.gradient(x))

    def carrying_moves(self, is_small: Mask) -> Floats:
        """The move of each variable that changes the objective by all its terms.

        Infinite if the objective is no higher with the small variables at zero.
        """
        problem = self._problem
        none = np.full(len(self._x), np.inf)
        if not ranks.any(is_small):
            return none
        zero = at_zero(problem, self._x, is_small)
        if not self._may_evaluate(zero) or (there := self._function(zero)) <= self._value:
            return none
        terms = abs(self._value) + ranks.dot(self._abs_gradient, np.abs(self._x), problem.shared)
        moves = np.where(self._abs_gradient > 0, terms / self._abs_gradient, np.inf)
        # At a minimum the gradient shows nothing, but the one at zero does.
        from_zero = (terms + abs(there)) / np.abs(problem.functions.gradient(zero))
        return np.fmin(moves, from_zero)

    def scale_and_magnitude(self, variables: Floats, units: Scales) -> tuple[float, float]:
        unit = units.objective
        variation = self._variation(variables, unit) or unit
        scale = min(variation, max(unit, max_norm(self._abs_gradient * variables) / ORDINARY))
        magnitude = min(abs(self._value), max(variation, unit))  # a constant is no part of it
        if magnitude >= LEAST_OBJECTIVE * unit:
            return scale, magnitude
        # A variable that is far from zero may still act within a few units.
        moves = np.minimum(variables, ORDINARY * units.variables)
        if ranks.any(moves < variables):
            variation = self._variation(moves, unit) or variation
        return scale, max(magnitude, LEAST_OBJECTIVE * min(variation, unit))

    def _variation(self, moves: Floats, unit: float) -> float:
        """Σ |g| moves. The gradient may vanish, so the change over a part of them is added."""
        problem, x = self._problem, self._x
        linear = ranks.dot(self._abs_gradient, moves, problem.shared)
        if linear >= max(unit, abs(self._value)):  # more would change nothing
            return linear
        move = moves * scattered(problem.n, shared=problem.shared) / 4
        moved = np.clip(np.where(x > move, x - move, x + move), problem.xl, problem.xu)
        change = abs(self._function(moved) - self._value) if self._may_evaluate(moved) else 0.0
        return linear + change if math.isfinite(change) else linear
