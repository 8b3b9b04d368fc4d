"""The derivative of a Pyomo expression. Pyomo's own lacks many functions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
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


def derivative_by(node: Any, parameter: Any) -> float:
    """For an expression of Params, by one of them."""
    if node is None or not _contains(node, parameter):
        return 0.0
    _, derivative = value_and_derivative(node, lambda leaf: (value(leaf), float(leaf is parameter)))
    return float(derivative)


def _contains(node: Any, parameter: Any) -> bool:
    if node.__class__ in native_types or not node.is_expression_type():
        return node is parameter
    return any(_contains(argument, parameter) for argument in node.args)


def value_and_derivative(node: Any, leaf: Callable[[Any], tuple[float, Any]]) -> tuple[Any, Any]:
    """`leaf` gives both for a variable or a Param. A derivative is a number or an array."""
    if node.__class__ in native_types:
        return node, 0.0
    if not node.is_expression_type():
        return leaf(node)
    if isinstance(node, expr.Expr_ifExpression):
        condition = value_and_derivative(node.args[0], leaf)[0]
        return value_and_derivative(node.args[1 if condition else 2], leaf)
    operands, derivatives = zip(
        *(value_and_derivative(argument, leaf) for argument in node.args), strict=True
    )
    try:
        result = operands[0] if node.is_named_expression_type() else node._apply_operation(operands)
        moving = (k for k, derivative in enumerate(derivatives) if np.any(derivative))
        if isinstance(node, expr.RelationalExpression):
            return result, 0.0
        terms = (derivatives[k] * _partial(node, operands, result, k) for k in moving)
        return result, sum(terms, 0.0)
    except (ArithmeticError, ValueError, TypeError):
        raise ModelError(f"{node} has no derivative here") from None


def _partial(node: Any, operands: Any, result: float, k: int) -> float:
    """By the operand at position k."""
    if isinstance(node, expr.SumExpression) or node.is_named_expression_type():
        return 1.0
    if isinstance(node, expr.NegationExpression):
        return -1.0
    if isinstance(node, expr.UnaryFunctionExpression):
        return _UNARY[node.getname()](operands[0])
    if isinstance(node, expr.ExternalFunctionExpression):
        return float(node._fcn.evaluate_fgh(list(operands), fgh=1)[1][k])
    if isinstance(node, expr.ProductExpression):
        return float(operands[1 - k])
    if isinstance(node, expr.DivisionExpression):
        return float(-result if k else 1) / operands[1]
    if isinstance(node, expr.PowExpression):
        base, exponent = operands
        return float(result * math.log(base) if k else exponent * base ** (exponent - 1))
    return float(operands.index(result) == k)  # max or min
