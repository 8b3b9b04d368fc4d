"""Pyomo's Complementarity components, as pairs of constraints."""

import math
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, native_types, value
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from lsopt.compiling.view import View
from lsopt.core.problem import ComplementarityPairs, Problem
from lsopt.errors import ModelError


def _is_constant(side: Any) -> bool:
    return side.__class__ in native_numeric_types or not side.is_potentially_variable()


class _Side(NamedTuple):
    """A bound is None where there is none."""

    lower: Any
    body: Any
    upper: Any

    def count_bounds(self) -> int:
        return (self.lower is not None) + (self.upper is not None)

    def slack(self) -> Any:
        """To its only bound."""
        return self.upper - self.body if self.lower is None else self.body - self.lower


def _bounded(argument: Any) -> _Side:
    if isinstance(argument, RangedExpression):
        lower, body, upper = argument.args
    elif isinstance(argument, InequalityExpression):
        left, right = argument.args
        if _is_constant(right):
            lower, body, upper = None, left, right
        elif _is_constant(left):
            lower, body, upper = left, right, None
        else:
            lower, body, upper = 0, right - left, None
    else:
        lower, body, upper = None, argument, None
    return _Side(lower, body, upper)


def _is_finite(bound: Any) -> bool:
    """NaN and a Param without a value count as finite, so that they are named later."""
    return bound is not None and value(bound, exception=False) not in (-math.inf, math.inf)


class ComplementarityConstraints:
    """For each condition, a constraint for the side with bounds, and one for its partner."""

    def __init__(self, view: View, conditions: list[Any]) -> None:
        self.constraints: list[tuple[Any, Any]] = []
        self._was_finite: list[tuple[Any, bool]] = []  # by bound that is not a plain number
        for condition in conditions:
            if pair := self._add_constraints(view, condition):
                self.constraints.append(pair)

    def is_current(self) -> bool:
        """Which bounds are finite decides the form of a condition."""
        return all(_is_finite(bound) == was_finite for bound, was_finite in self._was_finite)

    def pairs(self, problem: Problem, index_of: dict[int, int]) -> ComplementarityPairs | None:
        if not self.constraints:
            return None
        indices = [[index_of[id(side)] for side in pair] for pair in self.constraints]
        bounded, partner = np.array(indices).T
        limits = problem.cl[bounded], problem.cu[bounded]
        return ComplementarityPairs(
            bounded, np.ones(len(bounded), np.bool_), *limits, partner, problem.cl[partner]
        )

    def _add_constraints(self, view: View, condition: Any) -> tuple[Any, Any] | None:
        """As in Pyomo, an equality makes its partner idle, and otherwise there are two bounds."""
        if not (arguments := getattr(condition, "_args", None)):
            raise ModelError(f"{condition.name} has no complementarity condition")
        if any(isinstance(argument, bool | np.bool_) for argument in arguments):
            raise ModelError(
                f"a side of {condition.name} is a plain truth value, not an expression"
            )
        for argument in arguments:
            if isinstance(argument, EqualityExpression):
                view.add_constraint(condition, "", 0, argument.args[0] - argument.args[1], 0)
                return None
        written = [_bounded(argument) for argument in arguments]
        finite = [self._with_finite_bounds(side) for side in written]
        count = sum(side.count_bounds() for side in finite)
        if count != 2 and sum(side.count_bounds() for side in written) != 2:
            raise ModelError(
                f"{condition.name} has {count} finite bounds, but a complementarity condition "
                "needs exactly two"
            )
        sides = finite if count == 2 else written
        first = 0 if sides[0].count_bounds() else 1
        if sides[first].count_bounds() == 2:
            return _add_pair(view, condition, finite[first], finite[1 - first].body)
        if count == 0:
            raise ModelError(f"both bounds of {condition.name} are infinite, so it cannot hold")
        if count == 1:  # an infinite bound is never reached, so the other one must be
            (slack,) = (side.slack() for side in finite if side.count_bounds())
            view.add_constraint(condition, "", 0, slack, 0)
            return None
        bounded, partner = finite
        if bounded.lower is None:
            bounded = _Side(0, bounded.slack(), None)
        return _add_pair(view, condition, bounded, partner.slack())

    def _with_finite_bounds(self, side: _Side) -> _Side:
        bounds = side.lower, side.upper
        self._was_finite += [(b, _is_finite(b)) for b in bounds if b.__class__ not in native_types]
        lower, upper = (bound if _is_finite(bound) else None for bound in bounds)
        return _Side(lower, side.body, upper)


def _add_pair(view: View, condition: Any, bounded: _Side, partner: Any) -> tuple[Any, Any] | None:
    if not bounded.count_bounds():  # it is always between its bounds
        view.add_constraint(condition, "", 0, partner, 0)
        return None
    if bounded.lower is None:
        bounded = _Side(0, bounded.slack(), None)
        partner = -partner
    of_bounded = view.add_constraint(condition, "", *bounded)
    of_partner = view.add_constraint(condition, "", 0, partner, None)
    return of_bounded, of_partner
