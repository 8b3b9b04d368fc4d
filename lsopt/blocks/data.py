"""One block's numbers, put into a model that was built for another."""

import contextlib
import numbers
from collections.abc import Hashable, Iterator
from typing import Any

from pyomo.core import Param, Var
from pyomo.core.base.block import BlockData

from lsopt.blocks.job import BlockJob, called, component
from lsopt.errors import ModelError


@contextlib.contextmanager
def with_data(job: BlockJob, model: BlockData, name: Hashable) -> Iterator[None]:
    """The model is left as it was, so that no block inherits what its own data leave out."""
    before: list[tuple[Any, Any]] = []
    try:
        set_data(job, model, name, before)
        yield
    finally:
        for member, number in reversed(before):
            member._value = number


def set_data(
    job: BlockJob, model: BlockData, name: Hashable, before: list[tuple[Any, Any]]
) -> None:
    data = called("data", job.data, name) if job.data else {}
    if not hasattr(data, "items"):
        raise ModelError(f"data must map the names of Params to values; got {type(data).__name__}")
    for label, values in data.items():
        for member, number in _entries(model, str(getattr(label, "name", label)), values):
            if member.is_variable_type() and not member.fixed:
                raise ModelError(f"data sets {member.name}, a variable that is not fixed")
            if not isinstance(number, float | numbers.Real):
                raise ModelError(f"data gives {member.name} the value {number!r}, not a number")
            before.append((member, member._value))
            member.set_value(number)


def _entries(model: BlockData, label: str, values: Any) -> Iterator[tuple[Any, Any]]:
    target = component(model, label, "data")
    if not (target.ctype is Var or target.ctype is Param and target.parent_component().mutable):
        raise ModelError(f"data sets {label}, which is not a Param with mutable=True")
    if not hasattr(values, "items"):
        indices = target.index_set() if target.is_indexed() else [None]
        values = dict.fromkeys(indices, values)
    for index, number in values.items():
        try:
            member = target if index is None and not target.is_indexed() else target[index]
        except (LookupError, TypeError):
            raise ModelError(f"data sets {label}[{index!r}], which does not exist") from None
        yield member, number
