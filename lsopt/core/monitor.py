"""The driver, as a method sees it."""

import contextlib
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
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
        self._start_counting()
        self.is_aside = False

    def _start_counting(self) -> None:
        self.factorisations: Counter[str] = Counter()
        self.solves = 0
        self.evaluations: Counter[str] = Counter()
        self.seconds: defaultdict[str, float] = defaultdict(float)

    def spend(self, phase: str, seconds: float) -> None:
        self.seconds[phase] += seconds

    @contextlib.contextmanager
    def aside(self, phase: str) -> Iterator[None]:
        """For the driver's own work, which is timed as one phase and is not a method's count."""
        own = self.factorisations, self.solves, self.evaluations, self.seconds, self.is_aside
        started = time.perf_counter()
        self.is_aside = True
        self._start_counting()
        try:
            yield
        finally:
            self.factorisations, self.solves, self.evaluations, self.seconds, self.is_aside = own
            self.spend(phase, time.perf_counter() - started)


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
