"""What a call asks for, checked, and the building of one block."""

import contextlib
import math
import numbers
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core.base.block import BlockData

from lsopt.errors import InputError, ModelError
from lsopt.options import Options
from lsopt.plugin.lookup import find_component
from lsopt.runtime import ranks

if TYPE_CHECKING:
    from lsopt.blocks.start import Start

Shared = list[str] | Callable[[Any, Any], Any] | None


@dataclass
class BlockJob:
    build: Callable[[Any], Any]
    names: list[Hashable]
    shared: Shared
    weights: dict[Hashable, float] | None
    data: Callable[[Any], Any] | None
    outputs: list[str] | None
    options: Options
    tee: bool
    progress: bool
    verifies_all: bool
    start: "Start | None"

    def model(self, name: Hashable) -> BlockData:
        model = called("build", self.build, name)
        if not isinstance(model, BlockData) or not model.is_constructed():
            kind = type(model).__name__
            raise ModelError(f"build must return a Pyomo ConcreteModel, not {kind}")
        return model


def called(role: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """The user's code may solve a model of its own, which the other ranks know nothing of."""
    try:
        with ranks.alone():
            return function(*arguments)
    except (Exception, SystemExit) as error:
        if isinstance(error, MemoryError):
            raise
        raise ModelError(f"{role} raised {type(error).__name__}: {error}") from error


@contextlib.contextmanager
def in_block(name: Hashable) -> Iterator[None]:
    """Whatever is refused here, by lsopt or by Pyomo's writer, is refused in the block's name."""
    try:
        yield
    except (ValueError, RuntimeError, TypeError, ArithmeticError) as error:
        cause = error.__cause__ if isinstance(error, InputError) else error
        raise ModelError(f"{name}: {error}") from cause


def checked_names(names: Iterable[Hashable]) -> list[Hashable]:
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f"names must list the blocks, as range(10) does; got {names!r}")
    try:
        counts = Counter(names := list(names))
    except TypeError as error:
        raise InputError(f"a block's name must be usable as a key: {error}") from None
    if not counts:
        raise InputError("names is empty, so there is no block to solve")
    for name in (name for name, count in counts.items() if count > 1):
        raise InputError(f"the block {name} is listed twice")
    return names


def component_names(role: str, given: Any) -> list[str]:
    """Components themselves serve too, by their names."""
    is_one = isinstance(given, str) or hasattr(given, "ctype") or not isinstance(given, Iterable)
    names = [getattr(item, "name", item) for item in ([given] if is_one else given)]
    for name in (name for name in names if not isinstance(name, str)):
        raise InputError(f"{role} lists the names of components, such as 'x'; got {name!r}")
    return names


def checked_weights(weights: Any, names: list[Hashable]) -> dict[Hashable, float]:
    if not (callable(weights) or hasattr(weights, "__getitem__")):
        raise InputError(f"weights must map each block's name to a number; got {weights!r}")
    if isinstance(weights, Sequence | np.ndarray):
        _check_as_indices(names, len(weights))
    found = {}
    for name in names:
        with in_block(name):
            try:
                weight = called("weights", weights, name) if callable(weights) else weights[name]
            except (LookupError, TypeError):
                raise ModelError("weights has no entry for this block") from None
            found[name] = checked_weight(weight)
    return found


def _check_as_indices(names: list[Any], length: int) -> None:
    """A list of weights is indexed by the names, which is not always what its writer means."""
    advice = "for weights in the order of the names, pass dict(zip(names, weights))"
    if not all(isinstance(name, numbers.Integral) and 0 <= int(name) < length for name in names):
        raise InputError(f"a list of weights needs names from 0 to {length - 1}; {advice}")
    if len(names) == length and names != sorted(names):
        text = f"the list of weights is indexed by the names; {advice}"
        warnings.warn(text, UserWarning, stacklevel=2)


def checked_weight(weight: Any) -> float:
    if not (isinstance(weight, numbers.Real) and 0 <= float(weight) < math.inf):
        raise ModelError(f"its weight must be a finite number of at least 0, not {weight!r}")
    return float(weight)


def component(model: BlockData, name: str, role: str) -> Any:
    if (found := model.component(name)) is not None:
        return found
    if (found := find_component(model, name)) is not None:
        return found
    raise ModelError(f"{role} names {name!r}, which this block does not have")
