"""The driver, as a method sees it."""

import time
from collections import defaultdict
from enum import Enum
from typing import NamedTuple, Protocol

from lsopt.arrays import Floats
from lsopt.core.ending import Ending
from lsopt.core.iterate import Iterate
from lsopt.core.problem import Problem
from lsopt.core.scales import Scales


class Units(NamedTuple):
    """What the tolerances are relative to, in the problem that a method sees. Usually about 1."""

    objective: float
    constraints: Floats


class Usage:
    """What one solve has spent."""

    def __init__(self) -> None:
        self.factorisations: defaultdict[str, int] = defaultdict(int)
        self.solves = 0
        self.evaluations: defaultdict[str, int] = defaultdict(int)
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.is_aside = False

    def spend(self, phase: str, seconds: float) -> None:
        self.seconds[phase] += seconds

    def aside(self, phase: str) -> "_Aside":
        """For the driver's own work, which is timed as one phase and is not a method's count."""
        return _Aside(self, phase)


class _Aside:
    def __init__(self, usage: Usage, phase: str) -> None:
        self._usage, self._phase = usage, phase

    def __enter__(self) -> None:
        usage = self._usage
        self._own, self._started = usage.__dict__, time.perf_counter()
        usage.__dict__ = Usage().__dict__
        usage.is_aside = True

    def __exit__(self, *_: object) -> None:
        self._usage.__dict__ = self._own
        self._usage.seconds[self._phase] += time.perf_counter() - self._started


class Answer(NamedTuple):
    """What the monitor tells a method that has reported an iterate.

    The method returns an ending. For NEW_SCALES, it may instead convert its state with
    `Monitor.rescale` and go on.
    """

    ending: Ending | None = None
    has_failed_test: bool = False  # the residuals are small, but the termination test has failed
    is_too_relaxed: bool = False  # the violation of an inequality is the cause of that


class Notice(Enum):
    """The notes that the final message takes up."""

    MOVED_START = "The model is undefined at the start; moved the start into its domain."
    UNDEFINED_BEYOND = "The model is undefined beyond an inequality constraint."


class Rescaling(NamedTuple):
    problem: Problem  # in the new scales
    factors: Scales  # by which each kind of value is multiplied


class Monitor(Protocol):
    usage: Usage

    @property
    def resumed(self) -> Iterate | None:
        """Where to go on from, if the run continues an earlier one. It is the problem's start."""

    @property
    def ceiling(self) -> float:
        """The objective must stay below this."""

    def report(self, iterate: Iterate) -> Answer:
        """Record an iteration."""

    def rescale(self) -> Rescaling:
        """After the ending NEW_SCALES. Every later iterate is taken to be in the new scales."""

    def units(self) -> Units: ...

    def note(self, text: str | Notice) -> None:
        """Tell the user of a decision."""
