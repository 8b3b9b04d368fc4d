"""Pyomo's older results object, copied from a blank one. Building it takes much longer."""

import functools
from typing import Any

from pyomo.opt import SolverResults
from pyomo.opt.results.container import ListContainer, ScalarData


def new_results(solver: dict[str, Any], problem: dict[str, Any]) -> SolverResults:
    """With these entries in its two sections."""
    blank, keys = _blank(tuple(solver), tuple(problem))
    results = blank.copy()
    for section, entries in (("Solver", solver), ("Problem", problem)):
        items = dict(dict.items(dict.__getitem__(results, section)[0]))
        for name, value in entries.items():
            items[keys[name]].value = value
    return results


@functools.cache
def _blank(solver: tuple[str, ...], problem: tuple[str, ...]) -> tuple["_Blank", dict[str, str]]:
    """With the key that Pyomo makes of each name."""
    results = SolverResults()
    for section, names in ((results.solver, solver), (results.problem, problem)):
        for name in names:
            setattr(section, name, None)
    return _Blank(results), {name: name.replace("_", " ").capitalize() for name in solver + problem}


class _Blank:
    """One of Pyomo's containers, taken apart."""

    def __init__(self, container: Any) -> None:
        self._kind: Any = type(container)
        self._fields = vars(container)
        self._mutable = [name for name, v in self._fields.items() if type(v) in (list, dict)]
        is_list = isinstance(container, ListContainer)
        self._listed = [_Blank(item) for item in self._fields["_list"]] if is_list else None
        self._items = {} if is_list else dict(dict.items(container))
        self._scalars = [(k, vars(v)) for k, v in self._items.items() if type(v) is ScalarData]
        self._inner = [(k, _Blank(v)) for k, v in self._items.items() if type(v) is not ScalarData]

    def copy(self) -> Any:
        twin = self._kind.__new__(self._kind)
        fields = twin.__dict__
        fields |= self._fields
        for name in self._mutable:
            fields[name] = fields[name].copy()
        if self._listed is not None:
            fields["_list"] = [item.copy() for item in self._listed]
            return twin
        items, new = self._items.copy(), object.__new__
        for key, scalar in self._scalars:
            items[key] = entry = new(ScalarData)
            entry.__dict__ = scalar.copy()
        for key, inner in self._inner:
            items[key] = inner.copy()
        dict.update(twin, items)
        return twin
