"""What a failed attempt, and all of them together, amount to."""

import math
from typing import NamedTuple

from lsopt.core.monitor import Stop
from lsopt.driver.frame import Frame
from lsopt.driver.monitor.points import Points
from lsopt.result import Status
from lsopt.verdict.divergence import STALLED_FAR, is_unbounded
from lsopt.verdict.obstacles import obstacle
from lsopt.verdict.residuals import Assessment, strict_residuals
from lsopt.verdict.rounding import beyond_rounding

CLEARLY_INFEASIBLE = 1e-4  # a violation
DOUBTFUL = Status.infeasible, Status.stalled  # another attempt might end differently
_NO_BETTER = "no better feasible point was found"


class Outcome(NamedTuple):
    stop: Stop
    point: Assessment
    objective_error: float = math.nan  # the estimate for a success

    @property
    def status(self) -> Status:
        return self.stop.status

    @property
    def violation(self) -> float:
        return self.point.residuals.violation


def second_look(outcome: Outcome, frame: Frame, points: Points) -> Outcome:
    """A method that can go no further may have done all that floating point allows."""
    (stop, point, _), criteria, tolerances = outcome, frame.criteria, frame.tolerances
    if points.last and points.origin.is_far(points.last, STALLED_FAR):
        for candidate in (points.last, point):
            if is_unbounded(criteria, points.origin, candidate):
                return Outcome(Stop(Status.unbounded), candidate)
        return Outcome(Stop(Status.stalled, "the iterates diverge"), point)
    doubt = ""
    for candidate in points.candidates():
        if tolerances.are_met(candidate.residuals):  # the method failed while polishing it
            verdict = frame.examine(candidate, tolerances.tol)
            if not verdict.doubt:
                return Outcome(Stop(Status.optimal), candidate, verdict.objective_error)
        if status := _status_by_residuals(candidate, frame):
            verdict = frame.examine(candidate, tolerances.acceptable_tol)
            doubt = verdict.doubt
            if not doubt:
                return Outcome(Stop(status), candidate, verdict.objective_error)
    if doubt and stop.status is Status.stalled:
        return Outcome(Stop(Status.stalled, f"{stop.reason}, but {doubt}"), point)
    if stop.status is Status.infeasible and tolerances.is_feasible(
        beyond_rounding(criteria, point)
    ):
        return Outcome(Stop(Status.stalled, _NO_BETTER), points.best or point)
    return outcome


def _status_by_residuals(point: Assessment, frame: Frame) -> Status | None:
    if frame.tolerances.is_acceptable(strict_residuals(frame.criteria, point)):
        return Status.acceptable
    if frame.tolerances.is_acceptable(beyond_rounding(frame.criteria, point)):
        return Status.precision_limit
    return None


def is_final(outcome: Outcome, frame: Frame, points: Points) -> bool:
    """Linear rows have no merely local infeasibility, and an obstacle stops every attempt."""
    functions = frame.problem.functions
    if outcome.status is Status.infeasible:
        return outcome.violation > CLEARLY_INFEASIBLE and bool(functions.linear_rows.all())
    is_feasible = frame.tolerances.is_feasible(outcome.point.residuals)
    return bool(is_feasible and points.best and obstacle(frame.criteria, points.best))


def conclude(outcomes: list[Outcome], points: Points) -> Outcome:
    last = outcomes[-1]
    if last.status not in DOUBTFUL or not points.best:
        return last
    infeasible = [outcome for outcome in outcomes if outcome.status is Status.infeasible]
    if infeasible and not points.has_feasible:
        return min(infeasible, key=lambda outcome: outcome.violation)
    return Outcome(Stop(Status.stalled, last.stop.reason or _NO_BETTER), points.best)
