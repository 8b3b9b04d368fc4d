"""The state of a search: the best whole solution, the bound on all others, and the log of both."""

import math

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.problem import Names, Problem
from lsopt.driver.journal import Journal
from lsopt.driver.run import Run
from lsopt.result import Record, Status
from lsopt.runtime.records import replace
from lsopt.search.propagation import Box
from lsopt.search.subproblems import Subproblems

NODE_BUDGET = 150  # iterations
LEAST_GAP = 1e-7  # of the objective's scale or unit: about the error of a solve
NEARLY_SOLVED = 1e-4  # residuals, at which an objective far above the cutoff ends a local solve
LOG_INTERVAL = 1.0  # seconds
_HEADING = "   nodes     open        incumbent            bound       gap  seconds"


class Search:
    def __init__(self, problem: Problem, subproblems: Subproblems, journal: Journal) -> None:
        self.problem, self.subproblems, self._journal = problem, subproblems, journal
        self.options = options = subproblems.options
        self.integers = problem.integers
        names = problem.names._replace(as_written=Names().as_written)  # which no node needs
        self._base = replace(problem, names=names, is_simulation=False, multipliers=None)
        budget = NODE_BUDGET if options.max_iter < 0 else options.max_iter
        self._brief = replace(options, max_iter=budget, retries=0)
        self.best: Run | None = None
        self.best_journal: Journal | None = None
        self.unbounded: Run | None = None  # with all integers fixed
        self.bound = -math.inf
        self.nodes, self.open = 0, 0
        self.is_convex = False
        self.is_exhaustive = True  # every part of the search was closed by a proof
        self._tried: set[bytes] = set()
        self._logged = -math.inf

    @property
    def objective(self) -> float:
        return self.best.objective if self.best else math.inf

    @property
    def cutoff(self) -> float:
        """Only what is lower is worth finding."""
        if not self.best:
            return math.inf
        allowed = (1 - LEAST_GAP) * self.options.mip_gap * abs(self.objective)
        return self.objective - max(allowed, LEAST_GAP * min(1.0, self.best.scales.objective))

    @property
    def gap(self) -> float:
        if not self.best:
            return math.inf
        difference = self.objective - self.bound
        if difference <= 2 * LEAST_GAP * min(1.0, self.best.scales.objective):
            return 0.0
        return difference / abs(self.objective) if self.objective else math.inf

    @property
    def is_closed(self) -> bool:
        return self.bound >= self.cutoff

    def must_end(self) -> bool:
        is_spent = self.nodes >= self.options.max_nodes
        return bool(self.unbounded or is_spent or self.subproblems.limit())

    def restricted(
        self, integers: Box, x: Floats | None = None, y: Floats | None = None
    ) -> Problem:
        """With these bounds on the integers; and with this start, if one is given."""
        problem = self._base
        xl, xu = problem.xl.copy(), problem.xu.copy()
        xl[self.integers], xu[self.integers] = integers.lower + 0.0, integers.upper + 0.0  # not -0
        if x is None:
            return replace(problem, xl=xl, xu=xu)
        x0 = np.clip(x[: problem.n], xl, xu)
        return replace(problem, xl=xl, xu=xu, x0=x0, has_start=x0 == x0, multipliers=y)

    def solve(self, problem: Problem, source: str, thorough: bool = False) -> Run:
        """Unless it is thorough, it has a budget and a cutoff.

        With all integers fixed, a better solution becomes the incumbent.
        """
        if thorough:
            run, journal = self.subproblems.run(problem, self.options)
        else:
            run, journal = self.subproblems.run(problem, self._brief, self._is_hopeless)
        if not np.array_equal(problem.xl[self.integers], problem.xu[self.integers]):
            return run
        if run.status is Status.unbounded:
            self.unbounded = run
        elif run.status.success and run.objective < self.objective:
            self.best, self.best_journal = run, journal
            self.log(source)
        return run

    def _is_hopeless(self, record: Record) -> bool:
        """This is no proof, so a convex model relies on the bound of its linear relaxation."""
        worst = max(record.violation, record.stationarity, record.complementarity)
        if self.is_convex or not (self.best and worst <= NEARLY_SOLVED):
            return False
        objective = self.problem.sense * record.objective
        error = 2e3 * worst * max(abs(objective), self.best.scales.objective)
        return objective - error > self.objective

    def has_tried(self, x: Floats) -> bool:
        return self.whole(x).tobytes() in self._tried

    def whole(self, x: Floats) -> Floats:
        return np.asarray(np.round(x[self.integers]) + 0.0)

    def try_whole(self, x: Floats, source: str, y: Floats | None = None) -> Run:
        """Solve with the integers fixed at x, rounded."""
        whole = self.whole(x)
        self._tried.add(whole.tobytes())
        return self.solve(self.restricted(Box(whole, whole), x, y), source)

    def log(self, event: str = "") -> None:
        """Without an event, at most once in a while."""
        seconds = self._journal.elapsed()
        if not event and seconds < self._logged + LOG_INTERVAL:
            return
        if self._logged == -math.inf:
            self._journal.line(_HEADING)
        self._logged, sense = seconds, self.problem.sense
        bound = min(self.bound, self.objective)
        objectives = " ".join(_shown(sense * number, "16.8e") for number in (self.objective, bound))
        numbers = f"{self.nodes:8} {self.open:8} {objectives} {_shown(self.gap, '9.2%')}"
        self._journal.line(f"{numbers} {seconds:8.2f}  {event}".rstrip())


def _shown(number: float, layout: str) -> str:
    return format(number, layout) if math.isfinite(number) else "-".rjust(len(format(0.0, layout)))
