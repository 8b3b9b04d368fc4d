"""The algorithms. Each minimises a Problem that has no fixed variables and no free constraints."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from typing import NamedTuple

from lsopt.core.ending import Abort, Ending
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.options import Options
from lsopt.runtime.records import cached_property

EntryPoint = Callable[[Problem, Options, Monitor], Ending]
Refusal = Callable[[Problem, Options], str | None]


class Takes(Flag):
    """What the driver may give a method, besides the model as written."""

    NOTHING = 0
    LINEAR_LIFTING = auto()  # added variables that linear equalities define
    RESTATEMENTS = auto()  # presolve, cones, complementarity, and any added variables
    MULTIPLIERS = auto()  # known ones, in its first attempt


@dataclass(frozen=True)
class Method:
    entry_point: EntryPoint  # reports every iterate to the monitor
    # Why the method does not apply, naming the constraint or bound and a method that does.
    refusal: Refusal = lambda *_: None
    takes: Takes = Takes.NOTHING
    keeps_feasible: bool = False
    max_iter: int = 3000
    # Iterations that may pass without progress at an acceptable point (four times as many
    # elsewhere).
    patience: int = 5

    @cached_property
    def takes_restatements(self) -> bool:
        return Takes.RESTATEMENTS in self.takes

    def run(self, problem: Problem, options: Options, monitor: Monitor) -> Ending:
        try:
            return self.entry_point(problem, options, monitor)
        except Abort as abort:
            return abort.ending


def imported_at_first_run(module: str, name: str) -> EntryPoint:
    """Importing every method would take longer than a small solve."""
    return lambda *arguments: getattr(importlib.import_module(module), name)(*arguments)


class Budget(NamedTuple):
    """When an attempt yields to the next, if there is one."""

    iterations: float = math.inf
    halving: float = math.inf  # iterations within which the error or the objective must halve
    corrections: float = math.inf  # iterations that need an inertia correction
    windows: int = 1  # how many times the usual window it has to show progress
    needs_progress: bool = True
    needs_long_steps: bool = False


UNLIMITED = Budget(needs_progress=False)
# A shortcut is taken for its fast convergence, and goes on only while it shows that.
FAST = Budget(halving=15)


class Route(NamedTuple):
    """A choice of `method=auto`: the options name the method."""

    options: Options
    purpose: str  # for the log
    budget: Budget = Budget()  # beyond it, the interior-point method is the better bet

    @property
    def method(self) -> str:
        return self.options.method
