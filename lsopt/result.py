"""What a method reports as it runs, and what a solve returns."""

import contextlib
import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple, Protocol

import numpy as np

from lsopt.arrays import Floats, Indices
from lsopt.problem import Problem


class Status(Enum):
    """How a solve ended. The values are AMPL's result codes."""

    optimal = 0
    acceptable = 1
    precision_limit = 2
    infeasible = 200
    unbounded = 300
    iteration_limit = 400
    time_limit = 401
    interrupted = 402
    stopped = 403
    stalled = 410
    evaluation_error = 510

    @property
    def success(self) -> bool:
        return self.value < 100


class Residuals(NamedTuple):
    """The relative errors of the optimality conditions, in the user's own model."""

    violation: float
    stationarity: float
    complementarity: float

    @property
    def worst(self) -> float:
        return max(self)


class Iterate(NamedTuple):
    """A point, and multipliers y for which ∇f + Jᵀy should vanish off the bounds."""

    x: Floats
    y: Floats
    step: float = 0.0
    detail: str = ""
    mu: float = 0.0  # the barrier parameter, if the method has one
    is_detour: bool = False  # a restoration step: that phase is not broken off to rescale
    shift: float = 0.0  # that the Hessian needed


class Units(NamedTuple):
    """What the tolerances are shares of, in the problem that a method sees. Usually about 1."""

    objective: float
    rows: Floats


class Usage:
    """What one solve has spent."""

    def __init__(self) -> None:
        self.factorisations: Counter[str] = Counter()
        self.solves, self.is_aside = 0, False
        self.evaluations: Counter[str] = Counter()
        self.seconds: defaultdict[str, float] = defaultdict(float)

    @contextlib.contextmanager
    def aside(self, phase: str) -> Iterator[None]:
        """For the driver's own work, which is timed as one phase and is not a method's count."""
        own, started = vars(self).copy(), time.perf_counter()
        vars(self).update(vars(Usage()), is_aside=True)
        try:
            yield
        finally:
            vars(self).update(own)
            self.seconds[phase] += time.perf_counter() - started


class Monitor(Protocol):
    """The driver, as a method sees it."""

    usage: Usage
    # Where to go on from, if the run continues an earlier one; the problem's start is the same.
    resumed: Iterate | None
    is_doubted: bool  # the last point's residuals were small enough, but it is no solution yet

    @property
    def ceiling(self) -> float:
        """The objective must stay below this."""

    def report(self, iterate: Iterate) -> bool:
        """Record an iteration. True if the point is optimal; raises Stop at a limit.

        It may also raise Rescaled.
        """

    def units(self) -> Units: ...

    def note(self, text: str) -> None:
        """Tell the user of a decision."""


class Stop(Exception):
    """Ends a method early. `point` is the evidence for the status, if there is one."""

    def __init__(self, status: Status, reason: str = "", point: Iterate | None = None) -> None:
        super().__init__(reason)
        self.status, self.reason, self.point = status, reason, point


class Rescaled(Exception):
    """The sizes have changed, and `problem` is the same one in the new sizes.

    A method may convert its state, multiplying each kind of value by its factor, and go on.
    Otherwise the driver runs it again from its last point.
    """

    def __init__(self, problem: Problem, objective: float, variables: Floats, rows: Floats) -> None:
        self.problem, self.objective, self.variables, self.rows = (
            problem,
            objective,
            variables,
            rows,
        )


class Record(NamedTuple):
    """One line of the iteration history."""

    iteration: int
    objective: float
    violation: float
    stationarity: float
    complementarity: float
    step: float
    seconds: float


class Finding(NamedTuple):
    """One item of a diagnosis."""

    kind: str
    name: str
    value: float
    detail: str = ""


@dataclass
class Report:
    """Everything about a solve but the solution."""

    status: Status
    message: str
    objective: float = math.nan
    residuals: Residuals = Residuals(math.inf, math.inf, math.inf)
    method: str = "presolve"
    linear_solver: str = "none"
    iterations: int = 0
    evaluations: dict[str, int] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    history: list[Record] = field(default_factory=list, repr=False)
    diagnosis: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)  # the iterations at which a retry began
    tol: float = math.nan


class Solution(NamedTuple):
    """With any variables and rows that were added for wide sums and kinks."""

    problem: Problem
    x: Floats
    y: Floats
    sizes: Floats  # of the variables


@dataclass
class Result:
    """Duals and reduced costs are d objective / d right-hand side, and d objective / d bound."""

    report: Report
    x: Floats
    duals: Floats
    reduced_costs: Floats
    whole: Solution | None = None

    def variable_suffixes(self, problem: Problem) -> dict[str, tuple[Indices, Floats]]:
        """Under the names that Pyomo scripts ask for: the variables with such a bound, and
        values.
        """
        costs, lower, upper = self.reduced_costs, np.isfinite(problem.xl), np.isfinite(problem.xu)
        at_lower = (costs > 0) != problem.maximize
        return {
            name: (np.flatnonzero(bounded), np.where(holds, costs, 0.0)[bounded])
            for name, bounded, holds in (
                ("rc", lower | upper, lower | upper),
                ("ipopt_zL_out", lower, at_lower),
                ("ipopt_zU_out", upper, ~at_lower),
            )
        }
