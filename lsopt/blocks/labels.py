"""The names of a block's variables and constraints, which outlive its Pyomo model."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from pyomo.core import Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component_namer import index_repr

from lsopt.compiling.survey import every_block

_SCALAR = object()  # in place of an index
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_QUOTED_OR_BRACKET = re.compile(rf"{_QUOTED}|\[")
_QUOTED_OR_WHOLE_FLOAT = re.compile(rf"{_QUOTED}|(?<=[\[(,])-?\d+\.0(?=[\]),])")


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


def identity_of(model: BlockData, member: Any) -> tuple[Hashable, ...]:
    """Its path from the model. Equal indices, such as 1 and 1.0, give equal paths."""
    path: list[Hashable] = []
    while member is not model:
        owner = member.parent_component()
        index = None if member is owner else member.index()
        path += owner.local_name, _comparable(index)
        member = owner.parent_block()
    return tuple(path)


def _comparable(index: Any) -> Any:
    """An object that equals only itself, but has a text of its own, goes by that."""
    if isinstance(index, tuple):
        return tuple(map(_comparable, index))
    kind: Any = type(index)
    has_text = kind.__repr__ is not object.__repr__ or kind.__str__ is not object.__str__
    return (kind.__name__, str(index)) if kind.__eq__ is object.__eq__ and has_text else index


def normal_name(name: str) -> str:
    """Pyomo takes 1 and 1.0 for the same index, but names a member by the one that came first."""

    def normal(found: re.Match[str]) -> str:
        return str(int(found[0][:-2])) if found[0].endswith(".0") else found[0]

    return _QUOTED_OR_WHOLE_FLOAT.sub(normal, name) if ".0" in name else name


def owner_of(name: str) -> str:
    """The name of a member's component. An index in quotes may hold any character."""
    if not name.endswith("]"):
        return name
    brackets = [found.start() for found in _QUOTED_OR_BRACKET.finditer(name) if found[0] == "["]
    return name[: brackets[-1]] if brackets else name


def is_named_by(name: Any, label: Any) -> bool:
    """Whether it is that component, or a member of it."""
    if not (isinstance(name, str) and isinstance(label, str)):
        return False
    return normal_name(label) in (normal_name(name), normal_name(owner_of(name)))


def _name(model: BlockData, component: Any) -> str:
    root = model if is_inside(model, component) else None
    return str(component.getname(fully_qualified=True, relative_to=root))


def is_inside(model: BlockData, component: Any) -> bool:
    block = component.parent_block()
    while block is not None and block is not model:
        block = block.parent_block()
    return block is model
