"""The scales of the termination test, from the point and the user's factors alone.

A variable's scale is its magnitude. That fails for one on its way to zero, which has the user's
unit instead, or the move that changes one of its constraints by all its terms, if that is less.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Mask, clip, clipped, magnitude, maximum, minimum
from lsopt.core.problem import Bounds, Problem
from lsopt.core.scales import LEAST_OBJECTIVE, ORDINARY, Scales
from lsopt.jit import kernel
from lsopt.termination.criteria import Accuracy
from lsopt.termination.fading import NEAR_ZERO, add_constants, at_zero, faded_constraints
from lsopt.termination.linearisation import Linearisation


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


class _Effects(NamedTuple):
    """By variable: the change of its constraints for a unit move, each over its terms."""

    on_all: Floats
    on_linear: Floats
    uses: Floats  # how many constraints it is in


def scales_at(
    problem: Problem,
    at: Linearisation,
    units: Scales,
    accuracy: Accuracy,
    may_evaluate: Callable[[Floats], bool],
) -> LocalScales:
    n, space, is_linear = problem.n, problem.x_space, problem.functions.linear_constraints
    objective = _ObjectiveProbe(problem, at, may_evaluate)
    terms = at.constraint_terms.copy()
    add_constants(at.bounds, at.constraints, terms)
    unit = np.minimum(units.variables, problem.xu - problem.xl)
    has_faded = faded_constraints(problem, at, unit, terms, accuracy.move)

    effects = _Effects(np.zeros(n), np.zeros(n), np.zeros(n))
    _sum_effects(at, is_linear, has_faded, terms, _values_nearby(problem, at), effects)
    for part in effects:
        space.assemble(part)
    carrying, is_alone = np.empty(n), np.empty(n, np.bool_)
    if space.any(_find_carrying_moves(n, at.x, unit, effects, carrying, is_alone)):
        carrying = np.where(is_alone, objective.carrying_moves(is_alone), carrying)

    variables, is_small, reach = np.empty(n), np.empty(n, np.bool_), np.empty(n)
    _scale_variables(n, at.x, unit, carrying, effects.on_linear, variables, is_small, reach)
    _scale_constraints(at, variables, has_faded, units.constraints, terms)
    scale, magnitude = objective.scale_and_magnitude(variables, units)
    return LocalScales(Scales(scale, variables, terms), units, magnitude, is_small, reach)


def _values_nearby(problem: Problem, at: Linearisation) -> Floats:
    """The constraints after a short move: at a minimum of one, |J| |x| shows no terms."""
    functions = problem.functions
    if problem.c_space.all(functions.linear_constraints):
        return at.constraints
    moved = problem.x_space.scattered(problem.n)
    _shorten(at.bounds, at.x, moved)
    return functions.constraints(moved)


@kernel
def _shorten(b: Bounds, x: Floats, moved: Floats) -> None:
    """`moved` arrives with random numbers."""
    for j in range(b.n):
        moved[j] = clipped(x[j] - NEAR_ZERO * moved[j] * x[j], b.xl[j], b.xu[j])


@kernel
def _sum_effects(
    at: Linearisation,
    is_linear: Mask,
    has_faded: Mask,
    terms: Floats,
    nearby: Floats,
    effects: _Effects,
) -> None:
    rows = at.rows
    for i in range(rows.height):
        curved_terms = magnitude(nearby[i] - at.constraints[i])
        weight = 0.0 if has_faded[i] else 1 / maximum(terms[i], curved_terms)
        for k in range(rows.start[i], rows.start[i + 1]):
            j, effect = rows.column[k], magnitude(at.jacobian[k]) * weight
            effects.on_all[j] += effect
            effects.on_linear[j] += effect * is_linear[i]
            effects.uses[j] += 1.0


@kernel
def _find_carrying_moves(
    n: int, x: Floats, unit: Floats, effects: _Effects, carrying: Floats, is_alone: Mask
) -> int:
    """Returns how many small variables are in no constraint, and so need the objective's."""
    count = 0
    for j in range(n):
        carrying[j] = 1 / effects.on_all[j]
        is_alone[j] = not effects.uses[j] and x[j] != 0.0 and abs(x[j]) <= NEAR_ZERO * unit[j]
        count += is_alone[j]
    return count


@kernel
def _scale_variables(
    n: int,
    x: Floats,
    unit: Floats,
    carrying: Floats,
    on_linear: Floats,
    scale: Floats,
    is_small: Mask,
    reach: Floats,
) -> None:
    for j in range(n):
        scale[j] = maximum(abs(x[j]), minimum(unit[j], carrying[j]))
        is_small[j] = abs(x[j]) <= NEAR_ZERO * scale[j]
        reach[j] = maximum(scale[j], magnitude(1 / on_linear[j]))


@kernel
def _scale_constraints(
    at: Linearisation, variables: Floats, has_faded: Mask, units: Floats, terms: Floats
) -> None:
    """Turns their terms into their scales."""
    rows = at.rows
    for i in range(rows.height):
        change = 0.0
        for k in range(rows.start[i], rows.start[i + 1]):
            change += magnitude(at.jacobian[k]) * variables[rows.column[k]]
        terms[i] = maximum(terms[i], change)
        if has_faded[i]:
            terms[i] = maximum(terms[i], units[i])


class _ObjectiveProbe:
    def __init__(
        self, problem: Problem, at: Linearisation, may_evaluate: Callable[[Floats], bool]
    ) -> None:
        self._problem, self._x, self._may_evaluate = problem, at.x, may_evaluate
        self._space = problem.x_space
        self._function = problem.functions.objective
        self._value = at.objective
        self._abs_gradient = np.abs(at.gradient)

    def carrying_moves(self, is_small: Mask) -> Floats:
        """The move of each variable that changes the objective by all its terms.

        Infinite if the objective is no higher with the small variables at zero.
        """
        problem = self._problem
        none = np.full(len(self._x), np.inf)
        zero = at_zero(problem, self._x, is_small)
        if not self._may_evaluate(zero) or (there := self._function(zero)) <= self._value:
            return none
        terms = abs(self._value) + self._space.dot(self._abs_gradient, np.abs(self._x))
        moves = np.where(self._abs_gradient > 0, terms / self._abs_gradient, np.inf)
        # At a minimum the gradient shows nothing, but the one at zero does.
        from_zero = (terms + abs(there)) / np.abs(problem.functions.gradient(zero))
        return np.fmin(moves, from_zero)

    def scale_and_magnitude(self, variables: Floats, units: Scales) -> tuple[float, float]:
        unit = units.objective
        variation = self._variation(variables, unit) or unit
        scale = min(
            variation, max(unit, self._space.max_norm(self._abs_gradient * variables) / ORDINARY)
        )
        magnitude = min(abs(self._value), max(variation, unit))  # a constant is no part of it
        if magnitude >= LEAST_OBJECTIVE * unit:
            return scale, magnitude
        # A variable that is far from zero may still act within a few units.
        moves = np.minimum(variables, ORDINARY * units.variables)
        if self._space.any(moves < variables):
            variation = self._variation(moves, unit) or variation
        return scale, max(magnitude, LEAST_OBJECTIVE * min(variation, unit))

    def _variation(self, moves: Floats, unit: float) -> float:
        """Σ |g| moves. The gradient may vanish, so the change over a part of them is added."""
        problem, x = self._problem, self._x
        linear = self._space.dot(self._abs_gradient, moves)
        if linear >= max(unit, abs(self._value)):  # more would change nothing
            return linear
        move = moves * self._space.scattered(problem.n) / 4
        moved = clip(np.where(x > move, x - move, x + move), problem.xl, problem.xu)
        change = abs(self._function(moved) - self._value) if self._may_evaluate(moved) else 0.0
        return linear + change if math.isfinite(change) else linear
