"""The processes that solve one model together.

Every rank runs the same code on its own blocks, so each decision must come from a reduction, which
all ranks call in the same order. Those of vectors are in core/space.py.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Protocol, TypeVar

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
present = _team.get


@contextlib.contextmanager
def within(team: Team | None) -> Iterator[None]:
    token = _team.set(team)
    try:
        yield
    finally:
        _team.reset(token)


def alone() -> contextlib.AbstractContextManager[None]:
    """For work on this rank's part only, which the others do not follow."""
    return within(None) if present() else contextlib.nullcontext()


def rank() -> int:
    return team.rank if (team := present()) else 0


def size() -> int:
    return team.size if (team := present()) else 1


def combined(number: float, operation: np.ufunc) -> float:
    """Of one number from each rank."""
    team = present()
    return float(team.combined(np.array([number], float), operation)[0]) if team else number


def any(flag: object) -> bool:
    return bool(combined(bool(flag), np.maximum) if present() else flag)


def all(flag: object) -> bool:
    return bool(combined(bool(flag), np.minimum) if present() else flag)


def sum(number: float) -> float:
    return combined(number, np.add)


def max(number: float) -> float:
    return combined(number, np.maximum)


def gather(item: T) -> list[T]:
    """Every rank's, in their order."""
    return team.gathered(item) if (team := present()) else [item]


def chained(items: list[T]) -> list[T]:
    """The ranks' lists, end to end."""
    return [item for own in team.gathered(items) for item in own] if (team := present()) else items


def of_first(item: T) -> T:
    """The first rank's. The others send nothing."""
    if not (team := present()):
        return item
    return team.gathered([] if team.rank else [item])[0][0]
