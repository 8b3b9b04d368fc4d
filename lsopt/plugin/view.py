"""A model as the NL writer should see it: with rows for the components that it does not know.

The rows belong to a block of our own, so the user's model is never changed.
"""

from collections.abc import Iterator
from typing import Any

import pyomo.core as pyomo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData

# By the name of their class, so that their packages need not be imported to ask.
COMPLEMENTARITY, GREY_BOX = "Complementarity", "ExternalGreyBoxBlock"


def components_of(model: BlockData, kinds: set[Any], name: str) -> list[Any]:
    """The active ones of that class."""
    found = (model.component_data_objects(k, active=True) for k in kinds if k.__name__ == name)
    return [component for components in found for component in components]


class _Proxy:
    def __init__(self, block: BlockData) -> None:
        self._block = block

    def __getattr__(self, name: str) -> Any:
        return getattr(self._block, name)

    def collect_ctypes(self, **keywords: Any) -> set[Any]:
        kinds = self._block.collect_ctypes(**keywords)
        return {kind for kind in kinds if kind.__name__ not in (COMPLEMENTARITY, GREY_BOX)}


class View(_Proxy):
    def __init__(self, model: BlockData) -> None:
        super().__init__(model)
        own = self._own = pyomo.ConcreteModel()
        own.rows, own.zero = pyomo.ConstraintList(), pyomo.Var()
        own.zero.fix(0.0)
        self.labels: dict[int, tuple[Any, str]] = {}  # by id of a row: its component, and a suffix

    def add_row(self, component: Any, suffix: str, lower: Any, body: Any, upper: Any) -> Any:
        if body.__class__ in native_numeric_types:  # Pyomo refuses a row without a variable
            body = body + self._own.zero
        row = self._own.rows.add((lower, body, upper))
        self.labels[id(row)] = component, suffix
        return row

    def name_of(self, row: ConstraintData) -> str:
        component, suffix = self.labels.get(id(row), (row, ""))
        return f"{component.name}{suffix}"

    def block_data_objects(self, **keywords: Any) -> Iterator[_Proxy]:
        return map(_Proxy, self._block.block_data_objects(**keywords))

    def component_data_objects(self, ctype: Any = None, **keywords: Any) -> Iterator[Any]:
        yield from self._block.component_data_objects(ctype, **keywords)
        if ctype is pyomo.Constraint:
            yield from self._own.rows.values()
