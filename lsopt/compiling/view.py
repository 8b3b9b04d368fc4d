"""A model as the NL writer should see it: with constraints for components that it does not know.

The constraints belong to a block of our own, so the user's model is never changed.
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
        own.rows = pyomo.ConstraintList()
        own.zero = pyomo.Var()
        own.zero.fix(0.0)
        own.pairs = pyomo.Block(pyomo.Any)
        # By id of a constraint: the component that it stands for, and a suffix to that one's name.
        self.labels: dict[int, tuple[Any, str]] = {}

    def add_constraint(self, component: Any, suffix: str, lower: Any, body: Any, upper: Any) -> Any:
        if body.__class__ in native_numeric_types:  # a constraint needs a variable in Pyomo
            body = body + self._own.zero
        constraint = self._own.rows.add((lower, body, upper))
        self.labels[id(constraint)] = component, suffix
        return constraint

    def add_marked_constraint(self, constraint: ConstraintData, partner: ConstraintData) -> None:
        """Restate a pair as in an .nl file: a constraint of type 5 names a bounded variable."""
        pair = self._own.pairs[len(self._own.pairs)]
        pair.side, pair.partner = pyomo.Var(bounds=(constraint.lb, constraint.ub)), pyomo.Var()
        pair.c = pyomo.Constraint(expr=pair.partner >= 0)
        pair.c._is_restated = True
        pair.c._vid = id(pair.side)
        pair.c._complementarity = constraint.has_lb() + 2 * constraint.has_ub()
        constraint.set_value(constraint.body == pair.side)
        partner.set_value(partner.body == pair.partner)

    def written(self, active: list[Any]) -> list[Any]:
        """The constraints that the writer gets, given the model's active ones."""
        shown = [constraint for constraint in active if id(constraint) not in self._hidden]
        return [*shown, *self._own.component_data_objects(pyomo.Constraint)]

    def owns(self, component: Any) -> bool:
        return component.model() is self._own

    def name_of(self, constraint: ConstraintData) -> str:
        component, suffix = self.labels.get(id(constraint), (constraint, ""))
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
