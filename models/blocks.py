"""The extensive form of a model in blocks, by Pyomo alone."""

from collections.abc import Callable, Iterable
from typing import Any

import pyomo.environ as pyo

Shared = Callable[[Any, Any], dict[Any, Any]]


def by_name(*names: str) -> Shared:
    return lambda m, _: {v.local_name: v for name in names for v in m.component(name).values()}


def extensive(
    build: Callable[[Any], Any], names: Iterable[Any], shared: Shared, weights: Any = None
) -> Any:
    """Each block keeps its own variables, and rows tie the shared ones to the first of each."""
    whole, first, costs = pyo.ConcreteModel(), dict[Any, Any](), []
    whole.ties = pyo.ConstraintList()
    for name in names:
        whole.add_component(f"block_{name}", block := build(name))
        for goal in list(block.component_data_objects(pyo.Objective, active=True)):
            costs.append((weights[name] if weights else 1) * goal.expr)
            goal.deactivate()
        for key, variable in shared(block, name).items():
            if first.setdefault(key, variable) is not variable:
                whole.ties.add(variable == first[key])
    whole.cost = pyo.Objective(expr=sum(costs), sense=goal.sense)
    return whole
