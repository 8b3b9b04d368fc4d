"""The algorithms. Each minimises a Problem that has no fixed variables and no free rows."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from lsopt.core.monitor import Answer, Monitor
from lsopt.core.problem import Problem
from lsopt.options import Options

Run = Callable[[Problem, Options, Monitor], Answer]
Misfit = Callable[[Problem, Options], str | None]


@dataclass(frozen=True)
class Method:
    # Reports every iterate to the monitor. Returns its answer DONE or RESCALE, or raises Stop.
    run: Run
    # Why the method cannot take a problem, naming the row or bound and a method that fits.
    misfit: Misfit = lambda *_: None
    max_iter: int = 3000
    # Iterations that may pass without progress at an acceptable point (four times as many
    # elsewhere).
    patience: int = 5


def imported_at_first_run(module: str, name: str) -> Run:
    """Importing every method would take longer than a small solve."""
    return lambda *arguments: getattr(importlib.import_module(module), name)(*arguments)


class Route(NamedTuple):
    """A choice of `method=auto`: the options name the method."""

    options: Options
    reason: str
    budget: float = math.inf  # iterations, after which the general engine is the better bet
