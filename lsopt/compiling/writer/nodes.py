"""What each class of node in Pyomo's trees means to the walk."""

import functools
import numbers
from decimal import Decimal
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_logical_types, native_numeric_types
from pyomo.core import ConcreteModel, Constraint, Var, exp
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.numvalue import NonNumericValue, NumericConstant
from pyomo.core.expr.template_expr import IndexTemplate

from lsopt.autodiff import ops
from lsopt.errors import ModelError

# A leaf, and a node whose operands are read from its private slots, has its operation as its kind.
# These are the other kinds.
MONOMIAL, NAMED, OPERATOR, FUNCTION, PUBLIC, CONSTANT, UNIT, MISSING = range(64, 72)
BINARY = 128  # is added to the operation of a node with a left and a right slot

_FUNCTIONS = """
abs sqrt exp log log10 sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh floor ceil
"""
_BY_NAME = {name: getattr(ops, name.upper()) for name in _FUNCTIONS.split()}
_BY_BASE = {
    numeric.NPV_SumExpression: ops.SUM,
    numeric.SumExpression: ops.SUM,
    numeric.ProductExpression: ops.MUL,
    numeric.DivisionExpression: ops.DIV,
    numeric.PowExpression: ops.POW,
    numeric.NegationExpression: ops.NEG,
    numeric.Expr_ifExpression: ops.IF,
    numeric.MaxExpression: ops.MAX,
    numeric.MinExpression: ops.MIN,
    numeric.ExternalFunctionExpression: ops.CALL,
    relational.EqualityExpression: ops.EQ,
    relational.NotEqualExpression: ops.NE,
}
_BY_SLOTS = {
    numeric.MonomialTermExpression: MONOMIAL,
    numeric.ProductExpression: BINARY + ops.MUL,
    numeric.DivisionExpression: BINARY + ops.DIV,
    numeric.PowExpression: BINARY + ops.POW,
    numeric.SumExpression: ops.SUM,
    numeric.LinearExpression: ops.SUM,
    numeric.NegationExpression: ops.NEG,
    numeric.UnaryFunctionExpression: FUNCTION,
}
# For expressions of Params: the classes whose slots they inherit.
_OF_DATA = {
    numeric.NPV_ProductExpression: numeric.ProductExpression,
    numeric.NPV_DivisionExpression: numeric.DivisionExpression,
    numeric.NPV_PowExpression: numeric.PowExpression,
    numeric.NPV_NegationExpression: numeric.NegationExpression,
}


class Unknown(Exception):
    """Names a part of the model that only Pyomo's writer may know."""


class Operator(int):
    """An operation that has no node of its own, to be put among the nodes."""


def kind_of(node: Any, opens_data: bool) -> int:
    """The same for all nodes of one class."""
    kind = _OF_DATA.get(node.__class__, node.__class__) if opens_data else node.__class__
    if kind in _BY_SLOTS and slots_work():
        return _BY_SLOTS[kind]
    if kind is Operator:
        return OPERATOR
    if kind in native_numeric_types or kind in native_logical_types:
        return ops.NUMBER
    if isinstance(node, numbers.Real | Decimal | np.bool_):
        return ops.NUMBER
    if node is None:
        return MISSING
    if isinstance(node, str | NonNumericValue):
        return ops.STRING
    if not hasattr(node, "is_expression_type") or isinstance(node, IndexTemplate):
        raise Unknown(kind.__name__)
    if not node.is_expression_type():
        return _kind_of_leaf(node)
    return _kind_of_expression(node, opens_data)


def _kind_of_expression(node: Any, opens_data: bool) -> int:
    # One class serves comparisons with and without variables.
    if isinstance(node, relational.RelationalExpression):
        return PUBLIC
    if not (opens_data or node.is_potentially_variable()):
        return ops.PARAMETER
    return NAMED if node.is_named_expression_type() else PUBLIC


def _kind_of_leaf(node: Any) -> int:
    if node.is_indexed() or not node.is_numeric_type():
        raise Unknown(type(node).__name__)
    if node.is_variable_type():
        return ops.VARIABLE
    if isinstance(node, _PyomoUnit):
        return UNIT
    if isinstance(node, NumericConstant):
        return CONSTANT
    if node.is_potentially_variable():
        raise Unknown(type(node).__name__)
    return ops.PARAMETER


def function_named(name: str) -> int:
    if name not in _BY_NAME:
        raise Unknown(f"the function {name}")
    operation: int = _BY_NAME[name]
    return operation


def opened(node: Any) -> tuple[int, list[Any]]:
    """A node's operation, and what follows it in prefix order, by public accessors alone."""
    operands = list(node.args)
    if isinstance(node, numeric.UnaryFunctionExpression):
        return function_named(node.getname()), operands
    if isinstance(node, relational.InequalityExpression):
        return _comparison(node.strict), operands
    if isinstance(node, relational.RangedExpression):
        lower, body, upper = operands
        below, above = (Operator(_comparison(strict)) for strict in node.strict)
        return ops.AND, [below, lower, body, above, body, upper]
    operation = _operation_of(node.__class__)
    if operation not in (ops.MAX, ops.MIN):
        return operation, operands
    if not operands:
        raise ModelError(f"the model has a {node.getname()} of nothing")
    if len(operands) == 1:
        return ops.SUM, operands
    return operation, [Operator(operation)] * (len(operands) - 2) + operands


def _comparison(is_strict: bool) -> int:
    return ops.LT if is_strict else ops.LE


@functools.cache
def _operation_of(kind: type) -> int:
    for base, operation in _BY_BASE.items():
        if issubclass(kind, base):
            return operation
    raise Unknown(kind.__name__)


@functools.cache
def slots_work() -> bool:
    """Whether this Pyomo's private slots hold what the walk takes them to."""
    m = ConcreteModel()
    m.x = x = Var()
    m.y = y = Var()
    m.c = Constraint(expr=x <= y)
    shorter = x + y + x * y
    longer = shorter + exp(y)  # it extends the list that the two share
    binary = 2 * x, x * y, x / y, x**y, x == y, m.c.expr
    try:
        read = [(node, [node._l_arg, node._r_arg]) for node in binary]
        read += [(node, [node._arg]) for node in (-(x * y), exp(x))]
        read += [(node, node._args[: node._nargs]) for node in (shorter, longer, x + y)]
        are_others_right = exp(x)._name == "exp" and m.c._expr is m.c.expr
    except (AttributeError, TypeError):
        return False
    return are_others_right and all([*map(id, n.args)] == [*map(id, own)] for n, own in read)
