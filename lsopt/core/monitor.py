"""The driver, as a method sees it."""

import contextlib
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from enum import Flag, auto
from typing import NamedTuple, Protocol

from lsopt.arrays import Floats
from lsopt.core.problem import Problem
from lsopt.core.sizes import Sizes
from lsopt.result import Status


class Iterate(NamedTuple):
    """A point, and multipliers y for which ∇f + Jᵀy should vanish off the bounds."""

    x: Floats
    y: Floats
    step: float = 0.0
    detail: str = ""
    mu: float = 0.0  # the barrier parameter, if the method has one
    is_detour: bool = False  # a restoration step: that phase is not broken off to rescale
    shift: float = 0.0  # that the Hessian needed
    was_undefined: bool = False  # at a point tried on the way here, beyond an inequality row


class Units(NamedTuple):
    """What the tolerances are shares of, in the problem that a method sees. Usually about 1."""

    objective: float
    rows: Floats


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
        started, self.is_aside = time.perf_counter(), True
        self._start_counting()
        try:
            yield
        finally:
            self.factorisations, self.solves, self.evaluations, self.seconds, self.is_aside = own
            self.spend(phase, time.perf_counter() - started)


class Answer(Flag):
    """What the monitor tells a method that has reported an iterate."""

    GO_ON = auto()
    NOT_YET = auto()  # go on: the residuals are small enough, but the point is no solution yet
    DONE = auto()
    # Added to one of the first two: the sizes have changed. A method converts its state with
    # `Monitor.rescale`, or returns the answer and is run again from its last point.
    RESCALE = auto()
    TIGHTEN = auto()  # added to NOT_YET: the violation of an inequality is the cause

    @property
    def ends_run(self) -> bool:
        return Answer.DONE in self or Answer.RESCALE in self


class Rescaling(NamedTuple):
    problem: Problem  # in the new sizes
    factors: Sizes  # by which each kind of value is multiplied


class Monitor(Protocol):
    usage: Usage

    @property
    def resumed(self) -> Iterate | None:
        """Where to go on from, if the run continues an earlier one. It is the problem's start."""

    @property
    def ceiling(self) -> float:
        """The objective must stay below this."""

    def report(self, iterate: Iterate) -> Answer:
        """Record an iteration. Raises Stop at a limit."""

    def rescale(self) -> Rescaling:
        """After the answer RESCALE. Every later iterate is taken to be in the new sizes."""

    def units(self) -> Units: ...

    def note(self, text: str) -> None:
        """Tell the user of a decision."""


class Stop(Exception):
    """Ends a method early. `point` is the evidence for the status, if there is one.

    A method's `infeasible` is a suspicion, which the verdict must prove from the multipliers.
    """

    def __init__(self, status: Status, reason: str = "", point: Iterate | None = None) -> None:
        super().__init__(reason)
        self.status, self.reason, self.point = status, reason, point
