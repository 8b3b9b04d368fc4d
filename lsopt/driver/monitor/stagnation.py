"""When an attempt that is still taking steps has come to rest."""

import math
from collections.abc import Callable

from lsopt.core.ending import Ending, Reason
from lsopt.result import Record

NEARLY_FEASIBLE = 1e-4  # a violation at which objectives can be compared
BETTER_ERROR = 0.7  # an error counts as a new best below this share of the last one
UNCHANGED = 1e-12  # a relative change that is rounding
FROZEN_AFTER = 4  # times the method's patience, in iterations that change nothing
SETTLED = 1e-4  # the relative change, over a window, of an objective that has come to rest
AT_REST = 1e-6  # the same, before an attempt is ended at an acceptable point
# Windows, in iterations. A differenced iteration is costly, so noise is looked for sooner.
OBSTACLE_WINDOW, NOISE_WINDOW = 15, 4

# Names what is in the way, given the objective's recent gain.
Obstacle = Callable[[float], Ending | None]


def kkt_error(record: Record) -> float:
    return max(record.violation, record.stationarity, record.complementarity)


def least_objective(records: list[Record]) -> float:
    return min((r.objective for r in records if r.violation <= NEARLY_FEASIBLE), default=math.inf)


def _differs(a: float, b: float, share: float = UNCHANGED) -> bool:
    return not abs(a - b) <= share * abs(a)


class Stagnation:
    """Watches one attempt. Objectives are those of the minimised form.

    `patience` is the number of iterations without progress that an acceptable point is granted.
    """

    def __init__(self, patience: int, is_differenced: bool) -> None:
        self._patience, self._is_differenced = patience, is_differenced
        self._records: list[Record] = []
        self._still = self._idle = 0  # iterations without a change, and without a better error
        self._least_error = math.inf
        self._window = NOISE_WINDOW if is_differenced else OBSTACLE_WINDOW
        self._next_look = 2 * self._window

    def forget(self) -> None:
        """The attempt goes on from another point."""
        self._least_error = math.inf

    def ending(
        self, record: Record, is_acceptable: Callable[[], bool], obstacle: Obstacle
    ) -> Ending | None:
        self._count(record)
        if self._still >= FROZEN_AFTER * self._patience or self._rests() and is_acceptable():
            return Ending(Reason.NO_PROGRESS, "the residuals have stopped falling")
        return self._look_for(obstacle)

    def _count(self, record: Record) -> None:
        last = self._records[-1] if self._records else record
        self._records.append(record)
        violation_moved = record.violation > NEARLY_FEASIBLE / 100 and _differs(
            record.violation, last.violation
        )
        self._still = (
            0 if violation_moved or _differs(record.objective, last.objective) else self._still + 1
        )
        self._idle += 1
        if kkt_error(record) < BETTER_ERROR * self._least_error:
            self._least_error, self._idle, self._still = kkt_error(record), 0, 0

    def _rests(self) -> bool:
        patience, records = self._patience, self._records
        if not self._idle or self._idle % patience:
            return False
        change = abs(records[-1].objective - records[-patience].objective)
        scale = max(abs(records[-1].objective), SETTLED * min(1.0, abs(records[0].objective)))
        return change <= AT_REST * scale

    def _look_for(self, obstacle: Obstacle) -> Ending | None:
        records, window = self._records, self._window
        if len(records) < self._next_look:
            return None
        self._next_look += window
        recent, earlier = records[-window:], records[:-window]
        if (
            min(map(kkt_error, recent)) < min(map(kkt_error, earlier)) / 2
            and not self._is_differenced
        ):
            return None
        now, before = least_objective(recent), least_objective(earlier)
        is_settled = abs(now - before) <= SETTLED * max(1.0, abs(now)) < math.inf
        return obstacle(before - now) if is_settled else None
