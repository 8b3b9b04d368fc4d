"""Reductions over the processes that solve one model together. Alone, they are NumPy's own.

Every rank runs the same code on its own blocks, so each decision must come from one of these
functions, which all ranks call in the same order. A vector over the variables begins with `shared`
entries of which every rank has a copy; those count on the first rank alone.
"""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Vector = NDArray[np.float64]


class Team(Protocol):
    rank: int
    size: int

    def combined(self, values: Vector, operation: np.ufunc) -> Vector:
        """Entry by entry, in the order of the ranks, so that all get the same bits."""

    def gathered(self, item: T) -> list[T]: ...


_team: ContextVar[Team | None] = ContextVar("team", default=None)
_present = _team.get


@contextlib.contextmanager
def within(team: Team | None) -> Iterator[None]:
    token = _team.set(team)
    try:
        yield
    finally:
        _team.reset(token)


def alone() -> contextlib.AbstractContextManager[None]:
    """For work on this rank's part only, which the others do not follow."""
    return within(None)


def rank() -> int:
    return team.rank if (team := _present()) else 0


def size() -> int:
    return team.size if (team := _present()) else 1


def _combined(number: float, operation: np.ufunc) -> float:
    team = _present()
    return float(team.combined(np.array([number], float), operation)[0]) if team else number


# A small solve makes hundreds of these calls, so they avoid NumPy's slower spellings.


def any(flags: Any) -> bool:
    found = bool(np.count_nonzero(flags) if flags.__class__ is np.ndarray else flags)
    return bool(_combined(found, np.maximum)) if _present() else found


def all(flags: Any) -> bool:
    holds = bool(np.count_nonzero(flags) == len(flags) if flags.__class__ is np.ndarray else flags)
    return bool(_combined(holds, np.minimum)) if _present() else holds


def max(values: Any) -> float:
    if values.__class__ is np.ndarray:
        values = np.maximum.reduce(values, initial=-math.inf)
    return _combined(values, np.maximum) if _present() else float(values)


def min(values: Any) -> float:
    if values.__class__ is np.ndarray:
        values = np.minimum.reduce(values, initial=math.inf)
    return _combined(values, np.minimum) if _present() else float(values)


def sum(values: Any, shared: int = 0) -> float:
    if values.__class__ is np.ndarray:
        values = np.add.reduce(values[copies(shared) :] if shared else values)
    return _combined(values, np.add) if _present() else float(values)


def count(items: Any, shared: int = 0) -> int:
    """Of the nonzero entries of a vector; or the sum of the ranks' lengths."""
    first = copies(shared)
    own = np.count_nonzero(items[first:]) if isinstance(items, np.ndarray) else items - first
    return int(_combined(float(own), np.add))


def dot(a: Vector, b: Vector, shared: int = 0) -> float:
    if not _present():
        return float(a.dot(b))
    first = copies(shared)
    return _combined(float(a[first:] @ b[first:]), np.add)


def norm(vector: Vector, shared: int = 0) -> float:
    return math.sqrt(dot(vector, vector, shared) if _present() else vector.dot(vector))


def copies(shared: int) -> int:
    """How many leading entries do not count on this rank."""
    return shared if shared and rank() else 0


def once(vector: Vector, shared: int) -> Vector:
    """This rank's part of a vector whose shared entries are whole: `assemble` undoes it."""
    return np.append(np.zeros(shared), vector[shared:]) if shared and rank() else vector


def assemble(vector: Vector, shared: int, operation: np.ufunc = np.add) -> Vector:
    """Combine the ranks' parts of the shared entries, in place."""
    if shared and (team := _present()):
        vector[:shared] = team.combined(vector[:shared], operation)
    return vector


def gather(item: T) -> list[T]:
    """Every rank's, in their order."""
    return team.gathered(item) if (team := _present()) else [item]


def chained(items: list[T]) -> list[T]:
    """The ranks' lists, end to end."""
    return [item for own in team.gathered(items) for item in own] if (team := _present()) else items


def of_first(item: T) -> T:
    """The first rank's. The others send nothing."""
    if not (team := _present()):
        return item
    return team.gathered([] if team.rank else [item])[0][0]
