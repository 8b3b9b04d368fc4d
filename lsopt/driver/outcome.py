"""What a failed attempt, and all of them together, amount to."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from lsopt.arrays import Floats
from lsopt.core.ending import Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.driver.frame import Frame
from lsopt.driver.monitor.points import Points
from lsopt.result import Finding, Status
from lsopt.structure.convexity import is_convex
from lsopt.termination.divergence import STALLED_FAR
from lsopt.termination.infeasibility import with_bound
from lsopt.termination.obstacles import obstacle
from lsopt.termination.optimality import Termination
from lsopt.termination.residuals import Assessment
from lsopt.termination.rounding import beyond_rounding

INCONCLUSIVE = Status.infeasible, Status.stalled  # another attempt might end differently
NO_BETTER = "no better feasible point was found"
_UNPROVEN = "the violation has stopped falling, but nothing proves that the constraints conflict"


class AttemptOutcome(NamedTuple):
    ending: Ending
    point: Assessment
    termination: Termination = Termination("", math.nan)  # of a success
    findings: Sequence[Finding] = ()

    @property
    def reason(self) -> Reason:
        return self.ending.reason

    @property
    def status(self) -> Status:
        return self.ending.status

    @property
    def violation(self) -> float:
        return self.point.residuals.violation


def second_look(outcome: AttemptOutcome, frame: Frame, points: Points) -> AttemptOutcome:
    """What the termination test can still show, where a method can go no further."""
    ending, point = outcome.ending, outcome.point
    tolerances, last = frame.tolerances, points.last
    if last and points.origin.is_far(last, STALLED_FAR):
        for candidate in (last, point):
            if frame.keeps_falling(points.origin, candidate):
                return AttemptOutcome(Ending(Reason.UNBOUNDED), candidate)
    failure = ""
    for candidate in points.candidates():
        if not (reason := _reason_by_residuals(candidate, frame)) or frame.has_run_away(candidate):
            continue
        if tolerances.are_met(candidate.residuals):
            termination = frame.examine(candidate, tolerances.optimal)
            if not termination.failure:
                return AttemptOutcome(Ending(Reason.OPTIMAL), candidate, termination)
        termination = frame.examine(candidate, tolerances.acceptable)
        if not (failure := termination.failure):
            return AttemptOutcome(Ending(reason), candidate, termination)
    outcome = with_proof(outcome, frame, points)
    if outcome.status is Status.infeasible:
        return outcome
    if last and points.origin.is_far(last, STALLED_FAR):
        return AttemptOutcome(Ending(Reason.DIVERGING), point)
    if failure and ending.status is Status.stalled:
        return AttemptOutcome(Ending(ending.reason, f"{ending.words}, but {failure}"), point)
    return outcome


def with_proof(failed: AttemptOutcome, frame: Frame, points: Points) -> AttemptOutcome:
    """`infeasible` if that can be proven, whatever the method suspected, and else `stalled`."""
    is_suspected = failed.status is Status.infeasible
    point = failed.point if is_suspected else points.last
    if (
        point
        and (is_suspected or not points.has_feasible)
        and (proof := frame.certificate_at(point))
    ):
        return AttemptOutcome(Ending(Reason.INFEASIBLE, point=Iterate(proof.x, proof.y)), proof)
    if not is_suspected:
        return failed
    return AttemptOutcome(
        Ending(Reason.NO_STEP, NO_BETTER if points.has_feasible else _UNPROVEN),
        points.best or failed.point,
    )


def _reason_by_residuals(point: Assessment, frame: Frame) -> Reason | None:
    if frame.tolerances.is_acceptable(frame.assess(point.x, point.y).residuals):
        return Reason.ACCEPTABLE
    if frame.tolerances.is_acceptable(beyond_rounding(frame.criteria, point)):
        return Reason.PRECISION_LIMIT
    return None


def as_written(solved: AttemptOutcome, frame: Frame) -> AttemptOutcome:
    """The solution without the relaxation that inequalities were given, if a step can take it back.

    A multiplier toward a side without a bound is a remnant of the method, and is dropped too.
    """
    problem, point, inside = frame.problem, solved.point, solved.termination.inside
    fitted = solved.termination.y
    y = with_bound(problem, point.y if fitted is None else fitted)
    if inside is None and problem.c_space.all(y == point.y):
        return solved

    def excess(x: Floats) -> float:
        return problem.c_space.max_norm(
            problem.violation(problem.functions.constraints(x))[problem.cl < problem.cu]
        )

    tolerances = frame.tolerances
    if inside and excess(inside.x) < excess(point.x):
        # At a degenerate corner, the step can turn a multiplier's sign, which is no small change.
        stepped = with_bound(problem, inside.y)
        moved = frame.assess(inside.x, stepped if problem.c_space.all(inside.y * y >= 0) else y)
        is_as_feasible = moved.residuals.violation <= max(tolerances.violation, solved.violation)
        if is_as_feasible and moved.residuals.worst <= max(tolerances.tol, point.residuals.worst):
            return solved._replace(point=moved)
    return solved._replace(point=frame.assess(point.x, y))


def classified(failed: AttemptOutcome, frame: Frame, points: Points) -> AttemptOutcome:
    """With the closer reason, if the failure would meet another run of the method too."""
    ending = failed.ending
    if failed.status is Status.infeasible:
        # Convex constraints have no merely local infeasibility.
        if is_convex(frame.problem, failed.point.y != 0, with_objective=False):
            ending = ending._replace(reason=Reason.GLOBALLY_INFEASIBLE)
    elif failed.status is Status.stalled and points.best:
        is_feasible = frame.tolerances.is_feasible(failed.point.residuals)
        if is_feasible and (found := obstacle(frame.criteria, points.best)):
            ending = Ending(found.reason, found.detail or ending.words)
        elif ending.reason in (Reason.KINK, Reason.OVERFLOW, Reason.NOISE):
            ending = Ending(Reason.NO_PROGRESS, ending.words)
    return failed._replace(ending=ending)


def conclude(outcomes: list[AttemptOutcome], points: Points) -> AttemptOutcome:
    last = outcomes[-1]
    if (
        last.status not in INCONCLUSIVE
        or last.reason is Reason.GLOBALLY_INFEASIBLE
        or not points.best
    ):
        return last
    infeasible = [outcome for outcome in outcomes if outcome.status is Status.infeasible]
    if infeasible and not points.has_feasible:
        return min(infeasible, key=lambda outcome: outcome.violation)
    if last.status is Status.infeasible:
        return AttemptOutcome(Ending(Reason.NO_STEP, NO_BETTER), points.best)
    return AttemptOutcome(last.ending._replace(point=None), points.best)
