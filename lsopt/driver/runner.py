"""Runs a method once on a formulation, and judges how it ended."""

import numpy as np

from lsopt.arrays import Floats, clip
from lsopt.core.ending import Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.problem import Problem
from lsopt.driver.attempt import Attempt, Start
from lsopt.driver.frame import Frame
from lsopt.driver.journal import Journal
from lsopt.driver.monitor import AttemptMonitor, HasSuccessor
from lsopt.driver.monitor.points import Points
from lsopt.driver.outcome import (
    INCONCLUSIVE,
    AttemptOutcome,
    as_written,
    classified,
    second_look,
    with_proof,
)
from lsopt.errors import is_own
from lsopt.options import Options
from lsopt.result import Status
from lsopt.runtime import ranks
from lsopt.runtime.memory import NotEnoughMemory
from lsopt.termination.optimality import is_beaten
from lsopt.termination.residuals import Assessment

PERTURBATION = 1e-2  # of a retry's start, as a share of each scale
RETURN_MU = 0.01  # at a lower point, the barrier may cost this share of that point's lead
_PASSED = "A feasible point on the way was better; going on from there."
_SADDLE = "That is a saddle, a maximum or a plateau; going on from a lower point."


class Runner:
    def __init__(self, frame: Frame, options: Options, journal: Journal) -> None:
        self._frame, self._options, self._journal = frame, options, journal
        problem = self._problem = frame.problem
        x = clip(problem.x0, problem.xl, np.maximum(problem.xl, problem.xu))
        self.start = frame.assess(x, np.zeros(problem.m))
        self.points = Points(frame.criteria, self.start)
        self.method, self._has_run = "presolve", False
        self._beaten: tuple[AttemptOutcome, Assessment] | None = (
            None  # a solution, and a lower point
        )

    def run(self, attempt: Attempt, has_successor: HasSuccessor) -> AttemptOutcome:
        try:
            problem = self._begin(attempt, has_successor)
            return self._judged(self._ending(attempt, problem), problem)
        except MemoryError as error:
            if ranks.size() > 1 and not isinstance(error, NotEnoughMemory):
                raise  # the other ranks have not met it
            ending = Ending(Reason.OUT_OF_MEMORY, str(error))
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            if not is_own(error):
                raise
            ending = Ending(Reason.BREAKDOWN, f"the arithmetic broke down ({error!r})")
        return AttemptOutcome(ending, self.points.best or self.start)

    def run_alone(self, attempt: Attempt) -> AttemptOutcome:
        """For a method that changes its problem as it goes, and so ends by its own rule."""
        ending = self._ending(attempt, self._begin(attempt, lambda _: True))
        if not ending.point:
            return AttemptOutcome(ending, self.points.last or self.start)
        outcome = AttemptOutcome(ending, self._frame.assess_iterate(ending.point))
        return (
            with_proof(outcome, self._frame, self.points)
            if ending.status in INCONCLUSIVE
            else outcome
        )

    def _begin(self, attempt: Attempt, has_successor: HasSuccessor) -> Problem:
        """The scaled problem, with the attempt's start."""
        if attempt.start is Start.LAST:
            return self._monitor.resume_in_new_scales(has_successor)
        if attempt.start is Start.LOWER:
            return self._resume_below(has_successor)
        assert attempt.method
        journal, limit = self._journal, self._options.max_iter
        journal.note(f"Method {attempt.title}: {attempt.purpose}.")
        if len(journal):
            journal.mark_restart()
        is_stale = self._frame.has_kept_scales and self._has_run
        if len(journal) or attempt.in_own_units or is_stale:
            self._frame.restart(attempt.in_own_units)
        self.points.forget_closest()
        self.method, self._has_run = attempt.options.method, True
        if limit < 0:  # the default limit counts each method's own iterations
            limit = journal.first_iteration_of(self.method) + attempt.method.max_iter
        self._monitor: AttemptMonitor = AttemptMonitor(
            attempt, self._frame, self.points, journal, limit, has_successor
        )
        return self._started_at(attempt.start)

    def _started_at(self, start: Start) -> Problem:
        problem, best = self._problem, self.points.best
        x: Floats = problem.x0
        if start is Start.WARM:
            known = problem.multipliers
            return self._frame.started_at(x, np.zeros(problem.m) if known is None else known)
        if start is Start.BEST and best:
            x = best.x
        elif start is Start.PERTURBED:
            x = self._frame.perturbed_start(PERTURBATION)
        return self._frame.started_at(x)

    def _resume_below(self, has_successor: HasSuccessor) -> Problem:
        assert self._beaten
        solution, lower = self._beaten
        self._journal.note(_PASSED if solution.termination.lower is None else _SADDLE)
        reached, problem = solution.point.objective, self._problem
        lead = self._frame.chain.forward_objective(reached - lower.objective)
        mu = RETURN_MU * lead / (problem.whole_n() + problem.whole_m())
        ceiling = (reached + lower.objective) / 2
        return self._monitor.resume_below(ceiling, lower, mu, has_successor)

    def _ending(self, attempt: Attempt, problem: Problem) -> Ending:
        assert attempt.method
        try:
            return attempt.method.run(problem, attempt.options, self._monitor)
        except KeyboardInterrupt:
            if not self.points.best:
                raise
            return Ending(Reason.INTERRUPTED)
        finally:
            self._monitor.end_run()

    def _judged(self, ending: Ending, problem: Problem) -> AttemptOutcome:
        frame, points = self._frame, self.points
        outcome = AttemptOutcome(ending, self._point_of(ending, problem), self._monitor.termination)
        if ending.reason in (Reason.NEW_SCALES, Reason.UNDEFINED_STEPS):
            return outcome
        if ending.status in INCONCLUSIVE:
            outcome = second_look(outcome, frame, points)
        is_stall = outcome.status is Status.stalled and ending.reason is not Reason.OVER_BUDGET
        if is_stall and self._monitor.blames_scales():
            return outcome._replace(ending=Ending(Reason.NEW_SCALES))
        if not outcome.status.success:
            return classified(outcome, frame, points)
        if lower := self._off_saddle(outcome) or self._passed_below(outcome):
            self._beaten = outcome, lower
            return AttemptOutcome(Ending(Reason.NOT_LOWEST), lower)
        outcome = as_written(outcome, frame)
        frame.keep_scales(outcome.point)
        return outcome

    def _point_of(self, ending: Ending, problem: Problem) -> Assessment:
        point = self.points.last if ending.reason is Reason.OPTIMAL else self.points.best
        if point and not ending.point:  # there is none yet if a warm start was turned down
            return point
        return self._frame.assess_iterate(ending.point or Iterate(problem.x0, np.zeros(problem.m)))

    def _off_saddle(self, solution: AttemptOutcome) -> Assessment | None:
        if solution.termination.lower is None:
            return None
        point = self._frame.assess(solution.termination.lower, solution.point.y)
        self.points.keep_if_lowest(point)
        return point

    def _passed_below(self, solution: AttemptOutcome) -> Assessment | None:
        lowest, lead = self.points.lowest, solution.termination.least_lead
        if lowest and is_beaten(self._frame.criteria, solution.point, lowest, lead):
            return lowest
        return None
