"""Each constraint as a body between two bounds, as Pyomo's `to_bounded_expression` has it."""

import math
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.expression import ExpressionData, ScalarExpression
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr import EqualityExpression, InequalityExpression
from pyomo.core.expr import numeric_expr as nodes

from lsopt.arrays import Floats
from lsopt.autodiff import ops
from lsopt.compiling.data import DataReader, quick_value
from lsopt.compiling.writer.nodes import Operator, slots_work
from lsopt.errors import ModelError

_DIFFERENCE = Operator(ops.SUB)
_PLAIN = int, float
# The commonest of the classes that are potentially variable.
_VARIABLE = {
    *(VarData, ScalarVar, ExpressionData, ScalarExpression),
    *(nodes.SumExpression, nodes.LinearExpression, nodes.NegationExpression),
    *(nodes.ProductExpression, nodes.MonomialTermExpression, nodes.DivisionExpression),
    *(nodes.PowExpression, nodes.UnaryFunctionExpression),
}


class Sides(NamedTuple):
    constraints: list[Any]  # those with a finite bound
    bodies: list[Any]  # for the walk
    lower: Floats
    upper: Floats
    moving: list[int]  # the constraints with a bound that is not a plain number


def sides_of(constraints: list[Any]) -> Sides:
    """The usual ones are read here, which spares building a node for left - right."""
    kept, bodies, moving = list[Any](), list[Any](), list[int]()
    lower, upper = list[float](), list[float]()
    usual = ConstraintData if slots_work() else None
    for constraint in constraints:
        relation = constraint._expr if constraint.__class__ is usual else None
        is_equality = relation.__class__ is EqualityExpression
        if is_equality or relation.__class__ is InequalityExpression:
            left, right = relation._l_arg, relation._r_arg  # type: ignore[union-attr]
            if right.__class__ in _PLAIN and right - right == 0:
                bodies.append(left)
                lower.append(right if is_equality else -math.inf)
                upper.append(right)
                kept.append(constraint)
                continue
            if type(left) in _VARIABLE and type(right) in _VARIABLE:
                bodies += _DIFFERENCE, left, right
                lower.append(0.0 if is_equality else -math.inf)
                upper.append(0.0)
                kept.append(constraint)
                continue
        if hasattr(constraint, "_complementarity") and not hasattr(constraint, "_is_restated"):
            raise ModelError(
                f"{constraint.name} is marked as complementary, but is in no Complementarity"
            )
        low, body, high = constraint.to_bounded_expression()
        is_moving = low.__class__ not in native_types or high.__class__ not in native_types
        low, high = evaluated_bounds(constraint, low, high)
        if low > -math.inf or high < math.inf:
            moving += [len(kept)] * is_moving
            bodies.append(body)
            lower.append(low)
            upper.append(high)
            kept.append(constraint)
    return Sides(kept, bodies, np.array(lower, float), np.array(upper, float), moving)


def evaluated_bounds(constraint: Any, lower: Any, upper: Any) -> tuple[float, float]:
    """Pyomo's own method sees to whatever is unusual, and raises for a bound that is invalid."""
    low = -math.inf if lower is None else quick_value(lower)
    high = low if upper is lower is not None else math.inf if upper is None else quick_value(upper)
    if not (low < math.inf and high > -math.inf):
        low, _, high = constraint.to_bounded_expression(True)
    return -math.inf if low is None else low, math.inf if high is None else high


class MovingBounds:
    """Those of constraints whose bounds are not plain numbers."""

    def __init__(self, constraints: list[Any]) -> None:
        self._constraints = constraints
        sides = [constraint.to_bounded_expression() for constraint in constraints]
        self.expressions = [low for low, _, _ in sides] + [high for _, _, high in sides]
        lower = [_as_data(low, -math.inf) for low, _, _ in sides]
        upper = [_as_data(high, math.inf) for _, _, high in sides]
        self._reader = DataReader(lower + upper)

    def values(self) -> Floats:
        """The lower ones, and then the upper ones, as two rows."""
        bounds = self._reader.values().reshape(2, -1)
        is_usual = (bounds[0] < math.inf) & (bounds[1] > -math.inf)
        for k in (~is_usual).nonzero()[0]:
            lower, _, upper = self._constraints[k].to_bounded_expression()
            bounds[:, k] = evaluated_bounds(self._constraints[k], lower, upper)
        return bounds


def _as_data(bound: Any, missing: float) -> Any:
    """NaN for one with variables, since Pyomo must check each time that they are still fixed."""
    if bound.__class__ in native_types:
        return missing if bound is None else bound
    return math.nan if bound.is_potentially_variable() else bound


def less_constants(bounds: Floats, constants: Floats) -> Floats:
    """The bounds of bodies without their constants. One that is infinite stays so."""
    return np.asarray(bounds - np.where(np.isinf(bounds), 0.0, constants))
