"""When an attempt is too slow for its budget, and should yield to the next."""

from lsopt.core.ending import Ending, Reason
from lsopt.driver.attempt import Budget
from lsopt.driver.monitor.stagnation import NEARLY_FEASIBLE, kkt_error, least_objective
from lsopt.result import Record

GAIN = 1e-3  # the relative fall of the objective that justifies another window
LOST_WINDOW, SLOW_WINDOW = 32, 200  # iterations
# An attempt struggles if this share of a window's steps are restoration steps, or this short.
STRUGGLING_SHARE, SHORT_STEP = 0.8, 0.02


class Pace:
    """Objectives are those of the minimised form."""

    def __init__(self, budget: Budget, iterations_left: int) -> None:
        self._budget = budget
        self._records: list[Record] = []
        self._struggles: list[bool] = []

    def ending(self, record: Record, is_restoration: bool) -> Ending | None:
        self._records.append(record)
        self._struggles.append(is_restoration or record.step < SHORT_STEP)
        if len(self._records) > self._budget.iterations:
            return Ending(Reason.OVER_BUDGET)
        if not self._budget.needs_progress:
            return None
        if self._is_lost():
            return Ending(Reason.NO_PROGRESS, "the steps stay short and gain little")
        return Ending(Reason.NO_PROGRESS) if self._is_slow() else None

    def _is_lost(self) -> bool:
        if len(self._records) <= LOST_WINDOW or len(self._records) % (LOST_WINDOW // 8):
            return False
        struggles = sum(self._struggles[-LOST_WINDOW:]) >= STRUGGLING_SHARE * LOST_WINDOW
        return struggles and (self._budget.needs_long_steps or not self._has_gained(LOST_WINDOW))

    def _is_slow(self) -> bool:
        is_due = len(self._records) > SLOW_WINDOW and not len(self._records) % SLOW_WINDOW
        return is_due and not self._has_gained(SLOW_WINDOW)

    def _has_gained(self, window: int) -> bool:
        """Whether the window halved the error or a large violation, or lowered the objective."""
        before, now = self._records[:-window], self._records[-window:]
        least_violation, objective = min(r.violation for r in before), least_objective(now)
        return (
            min(map(kkt_error, now)) < min(map(kkt_error, before)) / 2
            or (
                least_violation > NEARLY_FEASIBLE
                and min(r.violation for r in now) < least_violation / 2
            )
            or objective + GAIN * abs(objective) < least_objective(before)
        )
