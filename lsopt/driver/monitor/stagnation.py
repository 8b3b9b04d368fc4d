"""When to give up on an attempt that is still taking steps."""

import math
from collections.abc import Callable
from typing import NamedTuple

from lsopt.result import Record

NEARLY_FEASIBLE = 1e-4  # a violation at which objectives can be compared
BETTER_ERROR = 0.7  # an error counts as a new best below this share of the last one
UNCHANGED = 1e-12  # a relative change that is rounding
FROZEN_AFTER = 4  # times the method's patience, in iterations that change nothing
SETTLED = 1e-4  # the relative change, over a window, of an objective that has come to rest
AT_REST = 1e-6  # the same, before an attempt is ended at an acceptable point
GAIN = 1e-3  # the relative fall of the objective that justifies another window
# Windows, in iterations. A differenced iteration is costly, so noise is looked for sooner.
OBSTACLE_WINDOW, NOISE_WINDOW, LOST_WINDOW, SLOW_WINDOW = 15, 4, 32, 200
# An attempt struggles if this share of a window's steps are restoration steps, or this short.
STRUGGLING_SHARE, SHORT_STEP = 0.8, 0.02


class Limits(NamedTuple):
    patience: int  # the iterations without progress that an acceptable point is granted
    budget: float  # iterations, after which the next attempt gets its turn
    impatient: bool  # another attempt waits behind this one, so slow progress ends it too
    is_differenced: bool
    has_rival: bool = False  # another method waits, and may not crawl as this one does


def _error(record: Record) -> float:
    return max(record.violation, record.stationarity, record.complementarity)


def _least_objective(records: list[Record]) -> float:
    return min((r.objective for r in records if r.violation <= NEARLY_FEASIBLE), default=math.inf)


def _differs(a: float, b: float, share: float = UNCHANGED) -> bool:
    return not abs(a - b) <= share * abs(a)


class Stagnation:
    """Watches one attempt. Objectives are those of the minimised form.

    `obstacle(gain)` names what is in the way, given the objective's recent gain.
    """

    def __init__(self, limits: Limits, obstacle: Callable[[float], str]) -> None:
        self._limits, self._obstacle = limits, obstacle
        self._records: list[Record] = []
        self._struggles: list[bool] = []
        self._still = self._idle = 0  # iterations without a change, and without a better error
        self._least_error = math.inf
        self._window = NOISE_WINDOW if limits.is_differenced else OBSTACLE_WINDOW
        self._next_look = 2 * self._window

    def forget(self) -> None:
        """The attempt goes on from another point."""
        self._least_error = math.inf

    def reason(self, record: Record, is_detour: bool, is_acceptable: Callable[[], bool]) -> str:
        """Why the attempt should end here; empty if it should go on."""
        self._count(record, is_detour)
        if self._still >= FROZEN_AFTER * self._limits.patience or self._rests() and is_acceptable():
            return "the residuals have stopped falling"
        if self._limits.impatient and self._is_lost():
            return "the steps stay short and gain little"
        if len(self._records) > self._limits.budget or self._limits.impatient and self._is_slow():
            return "the progress is too slow"
        return self._look_for_obstacle()

    def _count(self, record: Record, is_detour: bool) -> None:
        last = self._records[-1] if self._records else record
        self._records.append(record)
        self._struggles.append(is_detour or record.step < SHORT_STEP)
        rows_moved = record.violation > NEARLY_FEASIBLE / 100 and _differs(
            record.violation, last.violation
        )
        self._still = (
            0 if rows_moved or _differs(record.objective, last.objective) else self._still + 1
        )
        self._idle += 1
        if _error(record) < BETTER_ERROR * self._least_error:
            self._least_error, self._idle, self._still = _error(record), 0, 0

    def _rests(self) -> bool:
        patience, records = self._limits.patience, self._records
        if not self._idle or self._idle % patience:
            return False
        change = abs(records[-1].objective - records[-patience].objective)
        size = max(abs(records[-1].objective), SETTLED * min(1.0, abs(records[0].objective)))
        return change <= AT_REST * size

    def _is_lost(self) -> bool:
        if len(self._records) <= LOST_WINDOW or len(self._records) % (LOST_WINDOW // 8):
            return False
        struggles = sum(self._struggles[-LOST_WINDOW:]) >= STRUGGLING_SHARE * LOST_WINDOW
        return struggles and (self._limits.has_rival or not self._has_gained(LOST_WINDOW))

    def _is_slow(self) -> bool:
        is_due = len(self._records) > SLOW_WINDOW and not len(self._records) % SLOW_WINDOW
        return is_due and not self._has_gained(SLOW_WINDOW)

    def _has_gained(self, window: int) -> bool:
        """Whether the window halved the error or a large violation, or lowered the objective."""
        before, now = self._records[:-window], self._records[-window:]
        least_violation, objective = min(r.violation for r in before), _least_objective(now)
        return (
            min(map(_error, now)) < min(map(_error, before)) / 2
            or (
                least_violation > NEARLY_FEASIBLE
                and min(r.violation for r in now) < least_violation / 2
            )
            or objective + GAIN * abs(objective) < _least_objective(before)
        )

    def _look_for_obstacle(self) -> str:
        records, window = self._records, self._window
        if len(records) < self._next_look:
            return ""
        self._next_look += window
        recent, earlier = records[-window:], records[:-window]
        if (
            min(map(_error, recent)) < min(map(_error, earlier)) / 2
            and not self._limits.is_differenced
        ):
            return ""
        now, before = _least_objective(recent), _least_objective(earlier)
        is_settled = abs(now - before) <= SETTLED * max(1.0, abs(now)) < math.inf
        return self._obstacle(before - now) if is_settled else ""
