"""The algorithms. Each minimises a Problem that has no fixed variables and no free rows."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from lsopt.options import Options
from lsopt.problem import Problem
from lsopt.result import Monitor


@dataclass(frozen=True)
class Method:
    # Reports every iterate to the monitor; returns once that says optimal, or raises Stop.
    run: Callable[[Problem, Options, Monitor], None]
    # Why the method cannot take a problem, naming the row or bound and a method that fits.
    misfit: Callable[[Problem, Options], str | None] = lambda *_: None
    max_iter: int = 3000
    # Iterations that may pass without progress at an acceptable point (four times as many
    # elsewhere).
    patience: int = 5


def imported_at_first_run(module: str, name: str) -> Callable[[Problem, Options, Monitor], None]:
    """Importing every method would take longer than a small solve."""
    return lambda *arguments: getattr(importlib.import_module(module), name)(*arguments)


class Route(NamedTuple):
    """A choice of `method=auto`: the options name the method."""

    options: Options
    reason: str
    budget: float = math.inf  # iterations, after which the general engine is the better bet
