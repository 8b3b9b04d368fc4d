"""A model as the NL writer should see it: with rows for the components that it does not know.

The rows belong to a block of our own, so the user's model is never changed.
"""

from collections.abc import Iterator
from typing import Any

import pyomo.core as pyomo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData

from lsopt.compiling.survey import COMPLEMENTARITY, GREY_BOX, every_block


class _Proxy:
    def __init__(self, block: BlockData) -> None:
        self._block = block

    def __getattr__(self, name: str) -> Any:
        return getattr(self._block, name)

    def collect_ctypes(self, **keywords: Any) -> set[Any]:
        kinds = self._block.collect_ctypes(**keywords)
        return {kind for kind in kinds if kind.__name__ not in (COMPLEMENTARITY, GREY_BOX)}


class View(_Proxy):
    def __init__(self, model: BlockData, hidden: list[ConstraintData]) -> None:
        super().__init__(model)
        self._hidden = set(map(id, hidden))
        own = self._own = pyomo.ConcreteModel()
        own.rows, own.zero = pyomo.ConstraintList(), pyomo.Var()
        own.zero.fix(0.0)
        own.pairs = pyomo.Block(pyomo.Any)
        self.labels: dict[int, tuple[Any, str]] = {}  # by id of a row: its component, and a suffix

    def add_row(self, component: Any, suffix: str, lower: Any, body: Any, upper: Any) -> Any:
        if body.__class__ in native_numeric_types:  # Pyomo refuses a row without a variable
            body = body + self._own.zero
        row = self._own.rows.add((lower, body, upper))
        self.labels[id(row)] = component, suffix
        return row

    def add_marked_row(self, row: ConstraintData, partner: ConstraintData) -> None:
        """Restate a pair as a file holds it: a row of type 5 that names a variable with bounds."""
        pair = self._own.pairs[len(self._own.pairs)]
        pair.side, pair.partner = pyomo.Var(bounds=(row.lb, row.ub)), pyomo.Var()
        pair.c = pyomo.Constraint(expr=pair.partner >= 0)
        pair.c._vid, pair.c._complementarity = id(pair.side), row.has_lb() + 2 * row.has_ub()
        row.set_value(row.body == pair.side)
        partner.set_value(partner.body == pair.partner)

    def owns(self, component: Any) -> bool:
        return component.model() is self._own

    def name_of(self, row: ConstraintData) -> str:
        component, suffix = self.labels.get(id(row), (row, ""))
        return f"{component.name}{suffix}"

    def block_data_objects(self, **keywords: Any) -> Iterator[_Proxy]:
        keywords["descend_into"] = every_block(self._block)
        return map(_Proxy, self._block.block_data_objects(**keywords))

    def component_data_objects(self, ctype: Any = None, **keywords: Any) -> Iterator[Any]:
        keywords["descend_into"] = every_block(self._block)
        for component in self._block.component_data_objects(ctype, **keywords):
            if id(component) not in self._hidden:
                yield component
        if ctype is pyomo.Constraint:
            yield from self._own.component_data_objects(ctype)
