"""The names of a block's variables and rows, which outlive its Pyomo model."""

from typing import Any, NamedTuple

from pyomo.core import Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component_namer import index_repr

from lsopt.plugin.survey import every_block


class Labels(NamedTuple):
    variables: list[str]  # the solver's, and then those that are fixed or unused
    order: list[int]  # of the model's own, as it declares them
    rows: list[str]
    objective: str
    suffixes: frozenset[str]  # that it imports


def all_variables(model: BlockData) -> list[Any]:
    return list(model.component_data_objects(Var, descend_into=every_block(model)))


def names_of(model: BlockData, members: list[Any]) -> list[str]:
    """As Pyomo gives them, several times as fast."""
    prefixes: dict[int, str] = {}
    names = []
    for member in members:
        owner = member.parent_component()
        if (key := id(owner)) not in prefixes:
            prefixes[key] = owner.getname(fully_qualified=True, relative_to=_root(model, owner))
        names.append(
            prefixes[key] if owner is member else prefixes[key] + index_repr(member._index)
        )
    return names


def _root(model: BlockData, component: Any) -> BlockData | None:
    return model if is_inside(model, component) else None


def is_inside(model: BlockData, component: Any) -> bool:
    block = component.parent_block()
    while block is not None and block is not model:
        block = block.parent_block()
    return block is model
