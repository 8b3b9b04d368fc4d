"""Pyomo's Complementarity components, as pairs of constraints."""

from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from lsopt.compiling.view import View
from lsopt.core.problem import ComplementarityPairs, Problem
from lsopt.errors import ModelError


def _is_constant(side: Any) -> bool:
    return side.__class__ in native_numeric_types or not side.is_potentially_variable()


def _bounded(argument: Any) -> tuple[Any, Any, Any]:
    """The lower bound, the body and the upper bound; None where there is none."""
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
    lower, upper = (None if b.__class__ is float and np.isinf(b) else b for b in (lower, upper))
    return lower, body, upper


class ComplementarityConstraints:
    """For each condition, a constraint for the side with bounds, and one for its partner."""

    def __init__(self, view: View, conditions: list[Any]) -> None:
        self.constraints: list[tuple[Any, Any]] = []
        for condition in conditions:
            if pair := _add_constraints(view, condition):
                self.constraints.append(pair)

    def pairs(self, problem: Problem, index_of: dict[int, int]) -> ComplementarityPairs | None:
        if not self.constraints:
            return None
        indices = [[index_of[id(side)] for side in pair] for pair in self.constraints]
        bounded, partner = np.array(indices).T
        limits = problem.cl[bounded], problem.cu[bounded]
        return ComplementarityPairs(
            bounded, np.ones(len(bounded), np.bool_), *limits, partner, problem.cl[partner]
        )


def _add_constraints(view: View, condition: Any) -> tuple[Any, Any] | None:
    """As in Pyomo, an equality makes its partner idle, and otherwise two bounds must be finite."""
    if not (arguments := getattr(condition, "_args", None)):
        raise ModelError(f"{condition.name} has no complementarity condition")
    if any(isinstance(argument, bool | np.bool_) for argument in arguments):
        raise ModelError(f"a side of {condition.name} is a plain truth value, not an expression")
    for argument in arguments:
        if isinstance(argument, EqualityExpression):
            view.add_constraint(condition, "", 0, argument.args[0] - argument.args[1], 0)
            return None
    sides = [_bounded(argument) for argument in arguments]
    counts = [sum(bound is not None for bound in side[::2]) for side in sides]
    if sum(counts) != 2:
        raise ModelError(
            f"{condition.name} has {sum(counts)} finite bounds, but a complementarity condition "
            "needs exactly two"
        )
    (lower, body, upper), (low, partner, high) = sides if counts[0] else sides[::-1]
    if counts[0] == 1:  # both sides become slacks that are not negative
        lower, body, upper = (0, upper - body, None) if lower is None else (lower, body, None)
        partner = high - partner if low is None else partner - low
    of_bounded = view.add_constraint(condition, "", lower, body, upper)
    of_partner = view.add_constraint(condition, "", 0, partner, None)
    return of_bounded, of_partner
