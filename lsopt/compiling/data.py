"""The present values of a model's Params and fixed variables."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types, value
from pyomo.core import Param
from pyomo.core.base.block import BlockData
from pyomo.core.base.component_namer import index_repr
from pyomo.core.expr import DivisionExpression, ProductExpression, identify_mutable_parameters

from lsopt.arrays import Floats
from lsopt.compiling.survey import every_block
from lsopt.errors import ModelError

_UNDEFINED = ArithmeticError, ValueError, TypeError
MOST_NAMED = 8


def values_of(parameters: list[Any]) -> Floats:
    """NaN for an expression that is undefined."""
    values = np.fromiter(map(quick_value, parameters), float, len(parameters))
    for k in np.flatnonzero(np.isnan(values)):
        values[k] = _lenient_value(parameters[k])
    return values


def quick_value(root: Any) -> float:
    """As Pyomo's `value`, in a fraction of its time. NaN if that would raise or give no number."""
    try:
        if root.__class__ in native_types:
            return float(root)
        return float(_evaluated(root, lambda node, operands: node._apply_operation(operands)))
    except _UNDEFINED:
        return math.nan


def _evaluated(root: Any, apply: Callable[[Any, list[Any]], Any]) -> Any:
    """Operands first, without recursion."""
    if not root.is_expression_type():
        return root(exception=False)
    stack = []
    node, rest, operands = root, iter(root.args), list[Any]()
    while True:
        for operand in rest:
            if operand.__class__ in native_types:
                operands.append(operand)
            elif operand.is_expression_type():
                stack.append((node, rest, operands))
                node, rest, operands = operand, iter(operand.args), []
                break
            else:
                operands.append(operand(exception=False))
        else:
            result = apply(node, operands)
            if not stack:
                return result
            node, rest, operands = stack.pop()
            operands.append(result)


def _lenient_value(root: Any) -> float:
    """As in Pyomo's writer, a zero factor discards the other one, defined or not."""
    if not root.is_expression_type():
        return _number_of(root)
    for leaf in identify_mutable_parameters(root):
        _number_of(leaf)
    return float(_evaluated(root, _applied_leniently))


def _number_of(leaf: Any) -> float:
    number = leaf()  # raises for a Param without value
    try:
        return math.nan if number is None else float(number)
    except _UNDEFINED:
        raise ModelError(f"{leaf.name} is {number!r}, not a number") from None


def _applied_leniently(node: Any, operands: list[Any]) -> float:
    if isinstance(node, ProductExpression) and 0 in operands:
        return 0.0
    if isinstance(node, DivisionExpression) and operands[0] == 0 != operands[1]:
        return 0.0
    try:
        return float(node._apply_operation(operands))
    except _UNDEFINED:
        return math.nan


def missing_in(parameters: Iterable[Any]) -> list[str]:
    """The names of the Params and fixed variables in these expressions that hold NaN or None."""
    leaves = {
        id(leaf): leaf
        for parameter in parameters
        if parameter.__class__ not in native_types
        for leaf in (
            identify_mutable_parameters(parameter)
            if parameter.is_expression_type()
            else [parameter]
        )
    }
    missing = (leaf for leaf in leaves.values() if _is_missing(value(leaf, exception=False)))
    return [leaf.name for leaf in missing][:MOST_NAMED]


def missing_anywhere(model: BlockData) -> list[str]:
    """Also of the Params that are not mutable, which leave no trace in an expression."""
    names = [
        parameter.name + ("" if index is None else index_repr(index))
        for parameter in model.component_objects(Param, descend_into=every_block(model))
        for index, number in getattr(parameter, "sparse_items", list)()
        if _is_missing(number if number.__class__ in native_types else getattr(number, "_value", 0))
    ]
    return names[:MOST_NAMED]


def _is_missing(number: Any) -> bool:
    return number is None or isinstance(number, float) and math.isnan(number)
