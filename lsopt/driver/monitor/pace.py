"""When an attempt is too slow for its budget, and should yield to the next."""

from lsopt.core.ending import Ending, Reason
from lsopt.driver.monitor.stagnation import NEARLY_FEASIBLE, kkt_error, least_objective
from lsopt.methods import Budget
from lsopt.result import Record

# The relative fall of the objective that justifies another window: of short steps, and of others.
SHORT_GAIN, SLOW_GAIN = 1e-3, 1e-4
# Windows, in iterations: for short steps, and for steps of any kind.
SHORT_WINDOW, SLOW_WINDOW = 32, 100
WINDOWS_IN_LIMIT = 5  # under a low `max_iter` the window shrinks, to leave the next attempt room
SHORT_STEP, SHORT_SHARE = 0.02, 0.8  # a crawl has this share of such steps
LOOKS = 8  # in each window


class Pace:
    """Objectives are those of the minimised form."""

    def __init__(self, budget: Budget, patience: int, iterations_left: int) -> None:
        self._budget = budget
        self._iterations = 0
        self._corrections = 0
        window = budget.windows * max(SLOW_WINDOW, patience)
        window = min(window, iterations_left // WINDOWS_IN_LIMIT)
        self._slow_window = max(window, SHORT_WINDOW)
        self._records: list[Record] = []

    def forget(self) -> None:
        """The attempt goes on from another point."""
        self._records.clear()

    def ending(self, record: Record, correction: float = 0.0) -> Ending | None:
        self._records.append(record)
        self._iterations += 1
        self._corrections += correction > 0
        if self._corrections > self._budget.corrections:
            return Ending(Reason.OVER_BUDGET, "it keeps meeting negative curvature")
        if self._iterations > self._budget.iterations:
            return Ending(Reason.OVER_BUDGET)
        if len(self._records) > self._budget.halving and not self._has_halved():
            return Ending(Reason.OVER_BUDGET, "it no longer converges fast")
        if not self._budget.needs_progress:
            return None
        if self._is_due(SHORT_WINDOW) and self._crawls():
            return Ending(Reason.NO_PROGRESS, "the steps stay short and gain little")
        if self._is_due(self._slow_window) and not self._has_gained(self._slow_window, SLOW_GAIN):
            return Ending(Reason.NO_PROGRESS)
        return None

    def _is_due(self, window: int) -> bool:
        return len(self._records) > window and not len(self._records) % (window // LOOKS)

    def _has_halved(self) -> bool:
        """The best of a window counts. It grows to half of the iterations that have kept pace."""
        window = int(max(self._budget.halving, len(self._records) / 2))
        first, *later = self._records[-window - 1 :]
        if min(map(kkt_error, later)) < kkt_error(first) / 2:
            return True
        return least_objective(later) < first.objective - abs(first.objective) / 2

    def _crawls(self) -> bool:
        short = sum(record.step < SHORT_STEP for record in self._records[-SHORT_WINDOW:])
        if short < SHORT_SHARE * SHORT_WINDOW:
            return False
        return self._budget.needs_long_steps or not self._has_gained(SHORT_WINDOW, SHORT_GAIN)

    def _has_gained(self, window: int, gain: float) -> bool:
        """Whether the window halved the error or a large violation, or lowered the objective."""
        before, now = self._records[:-window], self._records[-window:]
        if min(map(kkt_error, now)) < min(map(kkt_error, before)) / 2:
            return True
        violation = min(record.violation for record in before)
        if violation > NEARLY_FEASIBLE and min(record.violation for record in now) < violation / 2:
            return True
        objective = least_objective(now)
        return objective + gain * abs(objective) < least_objective(before)
