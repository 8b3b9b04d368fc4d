"""What a model is made of, also inside its grey boxes and complementarity conditions."""

import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo.core import Block, Constraint, Objective, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.base import ICategorizedObject

from lsopt.errors import ModelError

# By the name of their class, so that their packages need not be imported to ask.
COMPLEMENTARITY, GREY_BOX = "Complementarity", "ExternalGreyBoxBlock"
_MODULES = {
    COMPLEMENTARITY: "pyomo.mpec.complementarity",
    GREY_BOX: "pyomo.contrib.pynumero.interfaces.external_grey_box",
}
_MARKS = "_complementarity", "_complementarity_type"  # by mpec.nl and by mpec.standard_form
_SPECIAL_ORDERED = (
    "is a special ordered set, which cnsqp does not take; restate it with binary variables, as a "
    "Piecewise component does with pw_repn='INC'"
)
_KNOWN = {
    *("Block", "Constraint", "Objective", "Suffix", COMPLEMENTARITY, GREY_BOX),
    *("IBlock", "IConstraint", "IObjective", "ISuffix", "IVariable", "IParameter", "IExpression"),
}
_ADVICE = {
    "SOSConstraint": _SPECIAL_ORDERED,
    "ISOS": _SPECIAL_ORDERED,
    "Disjunct": "is a disjunct; apply gdp.bigm or gdp.hull first, or use GDPopt",
    "LogicalConstraint": "is a logical constraint, so apply core.logical_to_linear first",
    "Arc": "is an arc that has no constraints yet; apply the transformation network.expand_arcs",
}


def every_block(model: Any) -> Any:
    """For `descend_into`. Pyomo's default passes over the blocks that have a type of their own."""
    if not isinstance(model, BlockData):
        return True
    loaded = ((sys.modules.get(module), name) for name, module in _MODULES.items())
    return (Block, *(getattr(module, name) for module, name in loaded if module))


def active_parts(model: Any, kind: Any, sort: Any = False) -> list[Any]:
    blocks = every_block(model)
    if kind is Constraint and isinstance(model, BlockData):
        found = list(model.component_objects(kind, active=True, sort=sort, descend_into=blocks))
        if all(map(_is_plain, found)):  # then no member can be met twice
            return [m for component in found for m in members_of(component, sort) if m.active]
    return list(model.component_data_objects(kind, active=True, sort=sort, descend_into=blocks))


def _is_plain(component: Any) -> bool:
    """Whether it stores its own members, as a Reference does not."""
    return type(getattr(component, "_data", None)) is dict


def members_of(component: Any, sort: Any) -> Iterable[Any]:
    """As its `values`, in a third of the time."""
    if _is_plain(component):
        return map(component._data.__getitem__, component.keys(sort))
    members: Iterable[Any] = component.values(sort)
    return members


class Survey(NamedTuple):
    """What is active, from one pass over the blocks."""

    kinds: set[Any]
    conditions: list[Any]
    boxes: list[Any]
    marked: list[Any]  # the constraints that a transformation has left in a condition's place
    suffixes: list[Any]  # outermost first
    objectives: list[Any]
    constraints: list[Any]  # in the order in which they were made, which need not be the model's


def survey(model: Any) -> Survey:
    if not isinstance(model, BlockData):
        suffixes = list(model.component_objects(Suffix, active=True))
        parts = active_parts(model, Objective), active_parts(model, Constraint)
        return Survey(model.collect_ctypes(active=True), [], [], [], suffixes, *parts)
    found = Survey(set(), [], [], [], [], [], [])
    waiting, seen = [model] if model.active else [], set[int]()
    descends_into = every_block(model)
    while waiting:
        if id(block := waiting.pop()) in seen:  # a Reference may lead to it again
            continue
        seen.add(id(block))
        _classify(block, found)
        waiting += reversed(_add_components(block, descends_into, found))
    return found


def _classify(block: Any, found: Survey) -> None:
    kind = block.ctype.__name__
    constraint = _marked_constraint(block)
    is_marked = constraint is not None and constraint.active
    if is_marked:
        found.marked.append(constraint)
    if kind == GREY_BOX:
        found.boxes.append(block)
    elif kind == COMPLEMENTARITY or is_marked:
        found.conditions.append(block)


def _add_components(block: Any, descends_into: tuple[Any, ...], found: Survey) -> list[Any]:
    """Returns the blocks among them."""
    inner = []
    for component in block.component_map().values():
        kind = component.ctype
        if not isinstance(component, ActiveComponent):
            found.kinds.add(kind)
        elif kind is Suffix and component.active:
            found.suffixes.append(component)
        elif component.active and (members := [m for m in stored_members(component) if m.active]):
            found.kinds.add(kind)
            if kind is Constraint:
                found.constraints.extend(members)
            elif kind is Objective:
                found.objectives.extend(members)
            elif kind in descends_into:
                inner += members
    return inner


def stored_members(component: Any) -> Any:
    """Constraints and variables come in any order, since looking up their indices is slow."""
    if component.ctype in (Constraint, Var) and _is_plain(component):
        return component._data.values()
    return component.values() if hasattr(component, "_data") else [component]


def _marked_constraint(block: Any) -> Any:
    if "_args" not in vars(block):
        return None
    constraint = block.component("c")
    return constraint if any(hasattr(constraint, mark) for mark in _MARKS) else None


def refuse_unless_model(model: Any) -> None:
    if not hasattr(model, "component_data_objects") and not getattr(model, "is_indexed", bool)():
        raise ModelError(f"a Pyomo model or block is needed, not {type(model).__name__}")
    if not getattr(model, "is_constructed", lambda: True)():
        raise ModelError(f"{model.name} is abstract: solve model.create_instance(...) instead")
    if getattr(model, "is_indexed", bool)():
        raise ModelError(f"{model.name} is indexed: solve one of its members, or their parent")


def refuse_what_cannot_be_solved(model: Any, kinds: set[Any]) -> None:
    if not model.active:
        raise ModelError(f"{model.name} is deactivated, so nothing of it would be solved")
    for kind in sorted(kinds, key=lambda kind: kind.__name__):
        if advice := _ADVICE.get(kind.__name__):
            for component in active_parts(model, kind):
                raise ModelError(f"{component.name} {advice}")
        elif _is_unknown(kind):
            for component in active_parts(model, kind):
                raise ModelError(
                    f"{component.name} is a {kind.__name__}, which no NL model can hold"
                )


def _is_unknown(kind: Any) -> bool:
    """A type that cannot be deactivated, such as a set, adds nothing to the problem itself."""
    return kind.__name__ not in _KNOWN and issubclass(kind, ActiveComponent | ICategorizedObject)


def refuse_matrix_constraints(model: Any) -> None:
    """Pyomo's writer fails on them without a name. Those of `pyomo.kernel` are written."""
    active = model.component_objects(Constraint, active=True, descend_into=every_block(model))
    for component in active:
        if type(component).__name__ == "MatrixConstraint":
            raise ModelError(
                f"{component.name} is a MatrixConstraint, which Pyomo can't write"
            ) from None
