"""Error bars on shared variables, and on a block's own."""

from collections.abc import Hashable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from lsopt.analysis.activity import activity_at
from lsopt.analysis.error_bars import AskedErrorBars, error_bars
from lsopt.analysis.sensitivity import Conditions
from lsopt.arrays import Floats
from lsopt.blocks.labels import is_named_by
from lsopt.blocks.run import Solved
from lsopt.blocks.whole import Whole
from lsopt.core.space import sharing
from lsopt.errors import ModelError
from lsopt.runtime import ranks


class Question(NamedTuple):
    variables: Any
    observations: float | None
    hessian: str


def covariance(solved: Solved, question: Question) -> Floats:
    whole, problem, result, _ = solved
    if not (result.report.status.success and result.whole):
        raise ModelError("covariance needs a successful solve")
    if len(set(ranks.gather((_shown(question.variables), *question[1:])))) > 1:
        raise ModelError("all ranks must ask for the same covariance")
    given = question.variables
    items = list(whole.links.by_key) if given is None else given
    items = items if isinstance(items, list) else [items]
    columns: dict[str, int] = {}
    for name, column in (found for item in items for found in _columns(whole, item).items()):
        if name in columns:
            raise ModelError(f"{name} is listed twice")
        columns[name] = column
    asked = AskedErrorBars(list(columns), np.array(list(columns.values()), np.intp), *question[1:])
    is_fixed = np.append(problem.xl == problem.xu, False)[asked.columns]
    for name in np.array(asked.names)[sharing(len(columns)).assemble(1.0 * is_fixed) > 0]:
        raise ModelError(f"{name} is fixed, so it was not estimated")
    with np.errstate(all="ignore"):
        conditions = Conditions(result.whole, activity_at(result.whole))
    functions: Any = problem.functions  # across ranks, they stand for the compiled ones
    return error_bars(problem, result, functions, conditions, asked)


def _shown(variables: Any) -> Any:
    """What can be compared between ranks, whatever the class of a block's name."""
    if isinstance(variables, list | tuple):
        return tuple(map(_shown, variables))
    return variables if isinstance(variables, str | Real) else type(variables).__name__


def _counted(whole: Whole, column: int) -> int:
    return column if column >= sharing(whole.links.crossing).copies else -1


def _columns(whole: Whole, item: Hashable) -> dict[str, int]:
    """By name. The column is -1 where another rank has the variable, or no function uses it."""
    numbers = whole.links.by_key
    column_of = {k: j for j, k in enumerate(whole.local_links)}
    if isinstance(item, Hashable):
        keys = [key for key in numbers if key == item or is_named_by(key, item)]
        if keys:
            return {str(key): _counted(whole, column_of.get(numbers[key], -1)) for key in keys}
    block, label = item if isinstance(item, tuple) and len(item) == 2 else (None, None)
    own = {
        f"{block}: {place.labels.variables[j]}": int(place.columns[j])
        for place in whole.places
        if place.name == block
        for j in place.labels.order
        if is_named_by(place.labels.variables[j], label)
    }
    for rank, found in enumerate(ranks.gather(own)):
        if found:
            return {name: j if rank == ranks.rank() else -1 for name, j in found.items()}
    raise ModelError(f"covariance takes shared keys, or (block, variable's name), not {item!r}")
