"""The derivative of an expression of Params by one of them. Pyomo's own lacks many functions."""

import math
from collections.abc import Callable
from typing import Any

from pyomo.common.numeric_types import native_types, value
from pyomo.core import expr

from lsopt.errors import ModelError

_UNARY: dict[str, Callable[[float], float]] = {
    "exp": math.exp,
    "log": lambda a: 1 / a,
    "log10": lambda a: 1 / (a * math.log(10)),
    "sqrt": lambda a: 0.5 / math.sqrt(a),
    "abs": lambda a: a / abs(a),
    "sin": math.cos,
    "cos": lambda a: -math.sin(a),
    "tan": lambda a: math.cos(a) ** -2,
    "sinh": math.cosh,
    "cosh": math.sinh,
    "tanh": lambda a: 1 - math.tanh(a) ** 2,
    "asin": lambda a: 1 / math.sqrt(1 - a * a),
    "acos": lambda a: -1 / math.sqrt(1 - a * a),
    "atan": lambda a: 1 / (1 + a * a),
    "asinh": lambda a: 1 / math.sqrt(1 + a * a),
    "acosh": lambda a: 1 / math.sqrt(a * a - 1),
    "atanh": lambda a: 1 / (1 - a * a),
    "floor": lambda a: 0.0,
    "ceil": lambda a: 0.0,
}


def slope_by(node: Any, parameter: Any) -> float:
    if node is parameter:
        return 1.0
    if node.__class__ in native_types or not node.is_expression_type():
        return 0.0
    if isinstance(node, expr.Expr_ifExpression):
        return slope_by(node.args[1 if value(node.args[0]) else 2], parameter)
    slopes = [slope_by(argument, parameter) for argument in node.args]
    try:
        return float(sum(slope * _partial(node, k) for k, slope in enumerate(slopes) if slope))
    except (ArithmeticError, ValueError, TypeError):
        raise ModelError(f"{node} has no derivative by {parameter.name} here") from None


def _partial(node: Any, k: int) -> float:
    """By the operand at position k."""
    if isinstance(node, expr.SumExpression) or node.is_named_expression_type():
        return 1.0
    if isinstance(node, expr.NegationExpression):
        return -1.0
    operands = [value(argument) for argument in node.args]
    if isinstance(node, expr.UnaryFunctionExpression):
        return _UNARY[node.getname()](operands[0])
    if isinstance(node, expr.ExternalFunctionExpression):
        return float(node._fcn.evaluate_fgh(operands, fgh=1)[1][k])
    if isinstance(node, expr.ProductExpression):
        return float(operands[1 - k])
    if isinstance(node, expr.DivisionExpression):
        return float(-value(node) if k else 1) / operands[1]
    if isinstance(node, expr.PowExpression):
        base, exponent = operands
        return float(value(node) * math.log(base) if k else exponent * base ** (exponent - 1))
    return float(operands.index(value(node)) == k)  # max or min
