"""Which of a block's variables are shared, and under which keys."""

from collections.abc import Hashable
from typing import Any

from pyomo.core.base.block import BlockData

from lsopt.blocks.job import BlockJob, called, component
from lsopt.blocks.labels import is_inside, names_of
from lsopt.blocks.scenario_tree import shared_by_tree
from lsopt.errors import ModelError
from lsopt.plugin.sensitivity import members


def shared_in(job: BlockJob, model: BlockData, name: Hashable) -> dict[Hashable, Any]:
    if job.shared is None:
        found = shared_by_tree(model)
    elif callable(job.shared):
        found = called("shared", job.shared, model, name)
        if not hasattr(found, "items"):
            raise ModelError(f"shared must return {{key: variable}}, not {type(found).__name__}")
    else:
        variables = [v for label in job.shared for v in _variables(model, label)]
        found = {}
        for label, variable in zip(names_of(model, variables), variables, strict=True):
            if found.setdefault(label, variable) is not variable:
                raise ModelError(f"two of its shared variables have the name {label}")
    for key, variable in found.items():
        if not _is_variable(variable):
            what = getattr(variable, "name", variable)
            raise ModelError(f"the shared {key!r} must be a single variable, and {what!r} is not")
        if not is_inside(model, variable):
            raise ModelError(f"the shared {key!r} is {variable.name}, of another model")
    return dict(found.items())


def _variables(model: BlockData, label: str) -> list[Any]:
    found = members(component(model, label, "shared"))
    if not all(map(_is_variable, found)):
        raise ModelError(f"shared names {label!r}, which is not a variable")
    return found


def _is_variable(item: Any) -> bool:
    return bool(getattr(item, "is_variable_type", bool)()) and not item.is_indexed()
