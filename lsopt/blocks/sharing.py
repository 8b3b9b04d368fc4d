"""Which of a block's variables are shared, and under which keys."""

from collections.abc import Hashable
from typing import Any

from pyomo.core import value
from pyomo.core.base.block import BlockData

from lsopt.blocks.job import BlockJob, called, checked_weight, component
from lsopt.blocks.labels import is_inside, names_of
from lsopt.errors import ModelError
from lsopt.plugin.sensitivity import members


def shared_in(job: BlockJob, model: BlockData, name: Hashable) -> dict[Hashable, Any]:
    if job.shared is None:
        found = _of_scenario_tree(model)
    elif callable(job.shared):
        found = called("shared", job.shared, model, name)
        if not hasattr(found, "items"):
            raise ModelError(f"shared must return {{key: variable}}, not {type(found).__name__}")
    else:
        variables = [v for label in job.shared for v in _variables(model, label)]
        found = dict(zip(names_of(model, variables), variables, strict=True))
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


def _of_scenario_tree(model: BlockData) -> dict[Hashable, Any]:
    """As mpi-sppy's extensive form links them: by node and position, without the surrogates."""
    if (nodes := getattr(model, "_mpisppy_node_list", None)) is None:
        raise ModelError(
            "nothing says what the blocks share: pass shared=[names of variables], or attach "
            "mpi-sppy's _mpisppy_node_list; shared=[] solves them side by side"
        )
    return {
        (node.name, k): variable
        for node in nodes
        for k, variable in enumerate(
            [*node.nonant_vardata_list, *getattr(node, "nonant_ef_suppl_vardata_list", ())]
        )
        if variable not in getattr(node, "surrogate_vardatas", ())
    }


def weight_of(job: BlockJob, model: BlockData, name: Hashable) -> float:
    if job.weights is not None:
        return job.weights[name]
    if job.shared is not None:
        return 1.0
    probability = getattr(model, "_mpisppy_probability", "uniform")
    is_uniform = isinstance(probability, str) and probability == "uniform"
    return 1 / len(job.names) if is_uniform else checked_weight(value(probability))
