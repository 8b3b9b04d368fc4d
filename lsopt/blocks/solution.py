"""A block's part of the solution, in its own names."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Suffix, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.component_namer import index_repr

from lsopt.arrays import Floats
from lsopt.blocks.data import set_data
from lsopt.blocks.job import BlockJob, component, in_block
from lsopt.blocks.labels import Labels, all_variables, names_of, normal_name, owner_of
from lsopt.blocks.whole import Whole
from lsopt.compiling.suffixes import active_suffixes, imported
from lsopt.compiling.survey import active_parts
from lsopt.core.problem import Problem
from lsopt.core.solution import Result
from lsopt.errors import ModelError
from lsopt.runtime import ranks


class BlockSolution(NamedTuple):
    labels: Labels
    x: Floats
    duals: Floats
    suffixes: dict[str, Floats]  # those by variable that the model imports
    weight: float = 1.0  # some stored results have none

    def values(self) -> dict[str, Any]:
        names = self.labels.variables
        x = self.x.tolist()
        return {names[j]: None if math.isnan(x[j]) else x[j] for j in self.labels.order}


def split(whole: Whole, problem: Problem, result: Result) -> dict[Hashable, BlockSolution]:
    """A constraint that several blocks have counts once, and each gets its one dual."""
    of_common = {
        digest: float(result.duals[place.constraints[constraint]])
        for place in whole.places
        for constraint, digest in place.common.items()
        if place.constraints[constraint] >= 0
    }
    of_common = dict(ranks.chained(list(of_common.items())))
    suffixes, solutions = {}, {}
    for name, (columns, numbers) in result.variable_suffixes(problem).items():
        if any(name in place.labels.suffixes for place in whole.places):
            suffixes[name] = np.zeros(problem.n + 1)
            suffixes[name][columns] = numbers
    x, duals = np.append(result.x, 0.0), np.append(result.duals, 0.0)  # -1 picks the last
    for place in whole.places:
        own_x, own_duals = x[place.columns], duals[place.constraints]
        own_x[place.columns < 0] = place.given
        own_duals[list(place.common)] = [of_common[digest] for digest in place.common.values()]
        own = {name: numbers[place.columns] for name, numbers in suffixes.items()}
        solutions[place.name] = BlockSolution(place.labels, own_x, own_duals, own, place.weight)
    return solutions


def solved_model(job: BlockJob, name: Hashable, solution: BlockSolution) -> BlockData:
    """Built again. Its parts are found by name, since another process may order them otherwise."""
    with in_block(name):
        model = job.model(name)
        labels = solution.labels
        set_data(job, model, name, [])
        variables = all_variables(model)
        values = solution.values()
        by_name = dict(zip(names_of(model, variables), variables, strict=True))
        if by_name.keys() != values.keys():
            raise ModelError("build now gives other variables than it did for the solve")
        for label, number in values.items():
            by_name[label].set_value(number, skip_validation=True)
        if model.component("dual") is None:
            model.dual = Suffix(direction=Suffix.IMPORT)
        active = active_parts(model, Constraint)
        duals = dict(zip(labels.constraints, solution.duals.tolist(), strict=True))
        constraints = dict(zip(names_of(model, active), active, strict=True))
        _fill(model, "dual", constraints, duals)
        for suffix, numbers in solution.suffixes.items():
            _fill(
                model, suffix, by_name, dict(zip(labels.variables, numbers.tolist(), strict=True))
            )
    return model


def _fill(model: BlockData, name: str, parts: dict[str, Any], numbers: dict[str, float]) -> None:
    for suffix in [s for s in imported(active_suffixes(model)) if s.local_name == name][:1]:
        suffix.clear()
        suffix.update((part, numbers[label]) for label, part in parts.items() if label in numbers)


def outputs_of(job: BlockJob, name: Hashable, solution: BlockSolution) -> dict[str, Any]:
    """The block is built again only for an output that is not a variable."""
    values = solution.values()
    members = defaultdict[str, list[str]](list)  # by the name of a variable or of its component
    for variable in values:
        for label in {variable, owner_of(variable)}:
            members[normal_name(label)].append(variable)
    found = dict[str, Any]()
    model = None
    for label in job.outputs or ():
        if chosen := members.get(normal_name(label)):
            found |= {variable: values[variable] for variable in chosen}
        else:
            model = solved_model(job, name, solution) if model is None else model
            with in_block(name):
                found |= _evaluated(model, label)
    return found


def _evaluated(model: BlockData, label: str) -> dict[str, Any]:
    target = component(model, label, "outputs")
    if not hasattr(target, "is_indexed") or not target.is_indexed():
        return {label: _value(target)}
    return {label + index_repr(index): _value(member) for index, member in target.items()}


def _value(member: Any) -> Any:
    """An output that is undefined at the solution must not cost the whole result."""
    try:
        return value(member, exception=False)
    except (ArithmeticError, ValueError):
        return None


class BlockValues(Mapping[Hashable, dict[str, Any]]):
    """By block. Each is made when it is asked for, since all together can be large."""

    def __init__(self, solutions: dict[Hashable, BlockSolution]) -> None:
        self._solutions = solutions
        self._last: tuple[Hashable, dict[str, Any]] | None = None

    def __getitem__(self, name: Hashable) -> dict[str, Any]:
        if not (self._last and self._last[0] == name):
            self._last = name, self._solutions[name].values()
        return self._last[1]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._solutions)

    def __len__(self) -> int:
        return len(self._solutions)

    def __repr__(self) -> str:
        return f"<the values of {len(self)} blocks>"


Values = BlockValues  # its name in stored results
