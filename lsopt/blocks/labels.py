"""The names of a block's variables and constraints, which outlive its Pyomo model."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from pyomo.core import Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component_namer import index_repr

from lsopt.compiling.survey import every_block

_SCALAR = object()  # in place of an index


class Labels(NamedTuple):
    variables: list[str]  # the solver's, and then those that are fixed or unused
    order: list[int]  # of the model's own, as it declares them
    constraints: list[str]
    objective: str
    suffixes: frozenset[str]  # that it imports


def all_variables(model: BlockData) -> list[Any]:
    return list(model.component_data_objects(Var, descend_into=every_block(model)))


@dataclass(frozen=True)
class _Members:
    """Equal if their names are, which their indices' `repr` shows far sooner than naming them."""

    owners: tuple[str, ...]
    shown: str
    indices: list[Any] = field(compare=False)


def names_of(model: BlockData, members: list[Any]) -> list[str]:
    """As Pyomo gives them. Blocks that are alike get the same list."""
    owners = [member.parent_component() for member in members]
    name = {
        key: _name(model, owner)
        for key, owner in dict(zip(map(id, owners), owners, strict=True)).items()
    }
    indices = [
        _SCALAR if m is owner else m._index for m, owner in zip(members, owners, strict=True)
    ]
    return _names(_Members(tuple(name[id(owner)] for owner in owners), repr(indices), indices))


@lru_cache(4)
def _names(members: _Members) -> list[str]:
    pairs = zip(members.owners, members.indices, strict=True)
    return [owner if index is _SCALAR else owner + index_repr(index) for owner, index in pairs]


def _name(model: BlockData, component: Any) -> str:
    root = model if is_inside(model, component) else None
    return str(component.getname(fully_qualified=True, relative_to=root))


def is_inside(model: BlockData, component: Any) -> bool:
    block = component.parent_block()
    while block is not None and block is not model:
        block = block.parent_block()
    return block is model
