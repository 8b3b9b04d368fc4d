"""Pyomo's older results object, copied from a blank one. Building it takes much longer."""

import functools
from typing import Any

from pyomo.opt import SolverResults
from pyomo.opt.results.container import ListContainer, ScalarData


def new_results(solver: dict[str, Any], problem: dict[str, Any]) -> SolverResults:
    """With these entries in its two sections."""
    blank, keys = _blank(tuple(solver), tuple(problem))
    results = _copy(blank)
    for section, entries in (("Solver", solver), ("Problem", problem)):
        items = dict.__getitem__(results, section)[0]
        for name, value in entries.items():
            dict.__getitem__(items, keys[name]).value = value
    return results


@functools.cache
def _blank(solver: tuple[str, ...], problem: tuple[str, ...]) -> tuple[Any, dict[str, str]]:
    """With the key that Pyomo makes of each name."""
    results = SolverResults()
    for section, names in ((results.solver, solver), (results.problem, problem)):
        for name in names:
            setattr(section, name, None)
    return results, {name: name.replace("_", " ").capitalize() for name in solver + problem}


def _copy(container: Any) -> Any:
    kind: Any = type(container)
    twin = kind.__new__(kind)
    fields = vars(twin)
    for name, value in vars(container).items():
        fields[name] = value.copy() if type(value) in (list, dict) else value
    if isinstance(container, ListContainer):
        fields["_list"] = [_copy(item) for item in fields["_list"]]
        return twin
    items = {}
    for key, item in dict.items(container):
        if type(item) is ScalarData:
            items[key] = entry = object.__new__(ScalarData)
            entry.__dict__ = item.__dict__.copy()
        else:
            items[key] = _copy(item)
    dict.update(twin, items)
    return twin
