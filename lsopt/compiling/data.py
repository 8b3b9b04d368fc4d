"""The present values of a model's Params and fixed variables."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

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


class Inputs(NamedTuple):
    """What stays outside the written text."""

    parameters: list[Any]  # Params, fixed variables, and expressions of Params
    named: list[Any]  # the named expressions that were read
    constants: dict[int, float]  # by id of the constraint: what moved from its body to its bounds


def values_of(parameters: list[Any]) -> Floats:
    """NaN for an expression that is undefined."""
    try:
        values = np.array([parameter() for parameter in parameters], float)
    except _UNDEFINED:
        values = np.full(len(parameters), np.nan)
    for k in np.flatnonzero(np.isnan(values)):
        values[k] = _lenient_value(parameters[k])
    return values


def _lenient_value(node: Any) -> float:
    """As in Pyomo's writer, a zero factor discards the other one, defined or not."""
    if node.__class__ not in native_types and node.is_expression_type():
        arguments = [_lenient_value(argument) for argument in node.args]
        if isinstance(node, ProductExpression) and 0 in arguments:
            return 0.0
        if isinstance(node, DivisionExpression) and arguments[0] == 0 != arguments[1]:
            return 0.0
        try:
            return float(node._apply_operation(arguments))
        except _UNDEFINED:
            return math.nan
    number = node if node.__class__ in native_types else node()  # raises for a Param without value
    try:
        return math.nan if number is None else float(number)
    except _UNDEFINED:
        raise ModelError(f"{getattr(node, 'name', node)} is {number!r}, not a number") from None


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
