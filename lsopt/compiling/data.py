"""The present values of a model's Params and fixed variables."""

import math
from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types, value
from pyomo.core import Param
from pyomo.core.base.block import BlockData
from pyomo.core.base.component_namer import index_repr
from pyomo.core.base.param import ParamData, ScalarParam
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr import DivisionExpression, ProductExpression, identify_mutable_parameters

from lsopt.arrays import Floats
from lsopt.compiling.survey import every_block
from lsopt.errors import ModelError

_UNDEFINED = ArithmeticError, ValueError, TypeError
_STORING = {ParamData, ScalarParam, VarData, ScalarVar}  # their values as they are
MOST_NAMED = 8


def values_of(parameters: list[Any], reader: "DataReader | None" = None) -> Floats:
    """NaN for an expression that is undefined."""
    if reader:
        values = reader.values()
    else:
        values = np.fromiter(map(quick_value, parameters), float, len(parameters))
    for k in np.isnan(values).nonzero()[0]:
        values[k] = _lenient_value(parameters[k])
    return values


class DataReader:
    """For expressions that are evaluated before every solve: their operations, in a flat list."""

    def __init__(self, roots: list[Any]) -> None:
        self._slots: list[Any] = []
        self._leaves: list[tuple[int, Any]] = []
        self._steps: list[tuple[int, Callable[[Any], Any], Callable[[Any], Any]]] = []
        self._slot_of: dict[int, int] = {}
        self._results = _getter([_folded(root, self._add_leaf, self._add_step) for root in roots])
        self._count = len(roots)

    def _add_leaf(self, leaf: Any) -> int:
        if id(leaf) not in self._slot_of:
            slot = self._slot_of[id(leaf)] = len(self._slots)
            self._slots.append(leaf)
            if leaf.__class__ in _STORING and hasattr(leaf, "_value"):
                self._leaves.append((slot, leaf))
            elif leaf.__class__ not in native_types:
                self._steps.append((slot, lambda _: leaf(exception=False), _getter([])))
        return self._slot_of[id(leaf)]

    def _add_step(self, node: Any, operands: list[int]) -> int:
        self._steps.append((len(self._slots), node._apply_operation, _getter(operands)))
        self._slots.append(None)
        return len(self._slots) - 1

    def values(self) -> Floats:
        """NaN for those that need a closer look; after an error, that is all of them."""
        slots = self._slots.copy()
        for slot, leaf in self._leaves:
            slots[slot] = leaf._value
        try:
            for slot, operation, operands in self._steps:
                slots[slot] = operation(operands(slots))
            return np.array(self._results(slots), float)
        except _UNDEFINED:
            return np.full(self._count, math.nan)


def _getter(places: list[int]) -> Callable[[list[Any]], Any]:
    """It gives a sequence, however few the places are."""
    if len(places) > 1:
        return itemgetter(*places)
    return itemgetter(slice(places[0], places[0] + 1) if places else slice(0))


def quick_value(root: Any) -> float:
    """As Pyomo's `value`, in a fraction of its time. NaN if that would raise or give no number."""
    try:
        return float(_folded(root, _value_of_leaf, _applied))
    except _UNDEFINED:
        return math.nan


def _value_of_leaf(leaf: Any) -> Any:
    return leaf if leaf.__class__ in native_types else leaf(exception=False)


def _applied(node: Any, operands: list[Any]) -> Any:
    return node._apply_operation(operands)


def _is_leaf(node: Any) -> bool:
    return node.__class__ in native_types or not node.is_expression_type()


def _folded(
    root: Any, of_leaf: Callable[[Any], Any], of_node: Callable[[Any, list[Any]], Any]
) -> Any:
    """Operands first, without recursion."""
    if _is_leaf(root):
        return of_leaf(root)
    stack = []
    node, rest, operands = root, iter(root.args), list[Any]()
    while True:
        for operand in rest:
            if not _is_leaf(operand):
                stack.append((node, rest, operands))
                node, rest, operands = operand, iter(operand.args), []
                break
            operands.append(of_leaf(operand))
        else:
            result = of_node(node, operands)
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
    return float(_folded(root, _value_of_leaf, _applied_leniently))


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
