"""What a failed attempt, and all of them together, amount to."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.core.monitor import Iterate, Stop
from lsopt.driver.frame import Frame
from lsopt.driver.monitor.points import Points
from lsopt.explain.diagnosis import equated_kinks
from lsopt.parts.convexity import is_convex
from lsopt.result import Status
from lsopt.runtime import ranks
from lsopt.verdict.divergence import STALLED_FAR
from lsopt.verdict.infeasibility import with_bound
from lsopt.verdict.obstacles import obstacle
from lsopt.verdict.optimality import Verdict
from lsopt.verdict.residuals import Assessment
from lsopt.verdict.rounding import beyond_rounding

DOUBTFUL = Status.infeasible, Status.stalled  # another attempt might end differently
NO_BETTER = "no better feasible point was found"
_UNPROVEN = "the violation has stopped falling, but nothing proves that the rows conflict"


class Outcome(NamedTuple):
    stop: Stop
    point: Assessment
    verdict: Verdict = Verdict("", math.nan)  # of a success

    @property
    def status(self) -> Status:
        return self.stop.status

    @property
    def violation(self) -> float:
        return self.point.residuals.violation


def second_look(outcome: Outcome, frame: Frame, points: Points) -> Outcome:
    """What the verdict can still show, where a method can go no further."""
    (stop, point, _), tolerances, last = outcome, frame.tolerances, points.last
    if last and points.origin.is_far(last, STALLED_FAR):
        for candidate in (last, point):
            if frame.keeps_falling(points.origin, candidate):
                return Outcome(Stop(Status.unbounded), candidate)
    doubt = ""
    for candidate in points.candidates():
        if not (status := _status_by_residuals(candidate, frame)) or frame.has_run_away(candidate):
            continue
        if tolerances.are_met(candidate.residuals):
            verdict = frame.examine(candidate, tolerances.optimal)
            if not verdict.doubt:
                return Outcome(Stop(Status.optimal), candidate, verdict)
        verdict = frame.examine(candidate, tolerances.acceptable)
        if not (doubt := verdict.doubt):
            return Outcome(Stop(status), candidate, verdict)
    outcome = with_proof(outcome, frame, points)
    if outcome.status is Status.infeasible:
        return outcome
    if last and points.origin.is_far(last, STALLED_FAR):
        return Outcome(Stop(Status.stalled, "the iterates diverge"), point)
    if doubt and stop.status is Status.stalled:
        return Outcome(Stop(Status.stalled, f"{stop.reason}, but {doubt}"), point)
    return outcome


def with_proof(failed: Outcome, frame: Frame, points: Points) -> Outcome:
    """`infeasible` if that can be proven, whatever the method suspected, and else `stalled`."""
    is_suspected = failed.status is Status.infeasible
    point = failed.point if is_suspected else points.last
    if (
        point
        and (is_suspected or not points.has_feasible)
        and (proof := frame.proof_of_conflict(point))
    ):
        return Outcome(Stop(Status.infeasible, point=Iterate(proof.x, proof.y)), proof)
    if not is_suspected:
        return failed
    return Outcome(
        Stop(Status.stalled, NO_BETTER if points.has_feasible else _UNPROVEN),
        points.best or failed.point,
    )


def _status_by_residuals(point: Assessment, frame: Frame) -> Status | None:
    if frame.tolerances.is_acceptable(frame.assess(point.x, point.y).residuals):
        return Status.acceptable
    if frame.tolerances.is_acceptable(beyond_rounding(frame.criteria, point)):
        return Status.precision_limit
    return None


def as_written(solved: Outcome, frame: Frame) -> Outcome:
    """The solution without the room that inequality rows were given, if a step can take it back.

    A multiplier toward a side without a bound is a remnant of the method, and is dropped too.
    """
    problem, point, inside = frame.problem, solved.point, solved.verdict.inside
    y = with_bound(problem, point.y)
    if inside is None and ranks.all(np.array_equal(y, point.y)):
        return solved

    def excess(x: Floats) -> float:
        return max_norm(
            problem.violation(problem.functions.constraints(x))[problem.cl < problem.cu]
        )

    tolerances = frame.tolerances
    if inside and excess(inside.x) < excess(point.x):
        # At a degenerate corner, the step can turn a multiplier's sign, which is no small change.
        stepped = with_bound(problem, inside.y)
        moved = frame.assess(inside.x, stepped if ranks.all(inside.y * y >= 0) else y)
        is_as_feasible = moved.residuals.violation <= max(tolerances.violation, solved.violation)
        if is_as_feasible and moved.residuals.worst <= max(tolerances.tol, point.residuals.worst):
            return solved._replace(point=moved)
    return solved._replace(point=frame.assess(point.x, y))


def is_surely_infeasible(outcome: Outcome, frame: Frame) -> bool:
    """Convex constraints have no merely local infeasibility."""
    if outcome.status is not Status.infeasible:
        return False
    return is_convex(frame.problem, outcome.point.y != 0, with_objective=False)


def is_final(outcome: Outcome, frame: Frame, points: Points) -> bool:
    """An obstacle stops every attempt. So does a kink in an equality, which is relaxed next."""
    if not (points.best and frame.tolerances.is_feasible(outcome.point.residuals)):
        return False
    has_kink = ranks.any(len(equated_kinks(frame.problem, points.best.x)))
    return has_kink or bool(obstacle(frame.criteria, points.best))


def conclude(outcomes: list[Outcome], points: Points) -> Outcome:
    last = outcomes[-1]
    if last.status not in DOUBTFUL or not points.best:
        return last
    infeasible = [outcome for outcome in outcomes if outcome.status is Status.infeasible]
    if infeasible and not points.has_feasible:
        return min(infeasible, key=lambda outcome: outcome.violation)
    return Outcome(Stop(Status.stalled, last.stop.reason or NO_BETTER), points.best)
