"""What a failed attempt, and all of them together, amount to."""

import math
from typing import NamedTuple

from lsopt.driver.divergence import STALLED_FAR
from lsopt.driver.progress import Progress
from lsopt.driver.residuals import Assessment
from lsopt.driver.rounding import beyond_rounding
from lsopt.result import Status, Stop

CLEARLY_INFEASIBLE = 1e-4  # a violation
_NO_BETTER = "no better feasible point was found"


class Outcome(NamedTuple):
    stop: Stop
    point: Assessment
    objective_error: float = math.nan  # the estimate for a success

    @property
    def is_doubtful(self) -> bool:
        """Whether another attempt might end differently."""
        return self.stop.status in (Status.infeasible, Status.stalled)


def second_look(outcome: Outcome, progress: Progress) -> Outcome:
    """A method that can go no further may have done all that floating point allows."""
    judge, (stop, point, _) = progress.judge, outcome
    if progress.last:
        divergence = progress.divergence
        if divergence.is_far(progress.last, STALLED_FAR):
            for candidate in (progress.last, point):
                if divergence.is_unbounded(candidate):
                    return Outcome(Stop(Status.unbounded), candidate)
            return Outcome(Stop(Status.stalled, "the iterates diverge"), point)
        doubt = ""
        for candidate in progress.candidates():
            if judge.meets_tol(candidate.residuals):  # the method failed while polishing it
                if not (verdict := judge.examine(candidate, judge.tol)).doubt:
                    return Outcome(Stop(Status.optimal), candidate, verdict.objective_error)
            if status := _status_by_residuals(candidate, progress):
                verdict = judge.examine(candidate, judge.acceptable_tol)
                if not (doubt := verdict.doubt):
                    return Outcome(Stop(status), candidate, verdict.objective_error)
        if doubt and stop.status is Status.stalled:
            return Outcome(Stop(Status.stalled, f"{stop.reason}, but {doubt}"), point)
    if stop.status is Status.infeasible and judge.is_feasible(beyond_rounding(judge.gauge, point)):
        return Outcome(Stop(Status.stalled, _NO_BETTER), progress.best or point)
    return outcome


def _status_by_residuals(point: Assessment, progress: Progress) -> Status | None:
    judge, gauge = progress.judge, progress.judge.gauge
    if judge.meets_acceptable_tol(gauge.strictly(point)):
        return Status.acceptable
    if judge.meets_acceptable_tol(beyond_rounding(gauge, point)):
        return Status.precision_limit
    return None


def is_final(outcome: Outcome, progress: Progress) -> bool:
    """Linear rows have no merely local infeasibility, and an obstacle stops every attempt."""
    functions, residuals = progress.judge.problem.functions, outcome.point.residuals
    if outcome.stop.status is Status.infeasible:
        return residuals.violation > CLEARLY_INFEASIBLE and bool(functions.linear_rows.all())
    return progress.judge.is_feasible(residuals) and bool(progress.obstacle())


def conclude(outcomes: list[Outcome], progress: Progress) -> Outcome:
    last, best = outcomes[-1], progress.best
    if not last.is_doubtful or not best:
        return last
    infeasible = [outcome for outcome in outcomes if outcome.stop.status is Status.infeasible]
    if infeasible and not progress.judge.is_feasible(best.residuals):
        return min(infeasible, key=lambda outcome: outcome.point.residuals.violation)
    return Outcome(Stop(Status.stalled, last.stop.reason or _NO_BETTER), best)
