"""The loop over the attempts on one formulation of a model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.monitor import Answer, Iterate, Stop
from lsopt.core.problem import Problem
from lsopt.driver.attempts import Attempt, Start, first_attempts, in_own_units, retries
from lsopt.driver.frame import Frame
from lsopt.driver.journal import Journal
from lsopt.driver.monitor import AttemptMonitor
from lsopt.driver.monitor.points import Points
from lsopt.driver.outcome import (
    DOUBTFUL,
    Outcome,
    as_written,
    conclude,
    is_final,
    is_surely_infeasible,
    second_look,
    with_proof,
)
from lsopt.errors import is_own
from lsopt.options import Options
from lsopt.parts.start import UNDEFINED_BEYOND
from lsopt.result import Status
from lsopt.verdict.optimality import is_beaten
from lsopt.verdict.residuals import Assessment

PERTURBATION = 1e-2  # of a retry's start, as a share of each size
MAX_RETURNS = 10  # to a better point, in one attempt
RETURN_MU = 0.01  # the barrier may then cost this share of that point's lead
_PASSED = "A feasible point on the way was better; going on from there."
_SADDLE = "That is a saddle, a maximum or a plateau; going on from a lower point."


class Loop:
    def __init__(self, frame: Frame, options: Options, journal: Journal) -> None:
        self._frame, self._options, self._journal = frame, options, journal
        problem = self._problem = frame.problem
        self._unscaled = frame.unscaled.problem
        x = np.clip(problem.x0, problem.xl, np.maximum(problem.xl, problem.xu))
        self.start = frame.assess(x, np.zeros(problem.m))
        self.points = Points(frame.criteria, self.start)
        self.method, self._method_began = "presolve", 0

    def run(self, may_turn_feasible: bool = False) -> Outcome:
        if not self._unscaled.whole_n():
            return self._evaluate_only()
        outcomes, news = list[Outcome](), ""
        for attempt in self._attempts():
            if news:
                self._journal.note(news)
            try:
                outcome = self._attempt(replace(attempt, may_turn_feasible=may_turn_feasible))
            except (ArithmeticError, np.linalg.LinAlgError) as error:
                if not is_own(error):
                    raise
                stop = Stop(Status.stalled, f"the arithmetic broke down ({error!r})")
                outcome = Outcome(stop, self.points.best or self.start)
            outcomes.append(outcome)
            if outcome.status not in DOUBTFUL or is_surely_infeasible(outcome, self._frame):
                return outcome
            if outcome.stop.reason == UNDEFINED_BEYOND:
                return outcome
            if self._is_thorough(attempt) and is_final(outcome, self._frame, self.points):
                break
            news = _news(attempt, outcome.stop)
        return conclude(outcomes, self.points)

    def run_alone(self, attempt: Attempt) -> Outcome:
        """One run of a method that changes its problem as it goes, and so ends by its own rule."""
        stop = self._stop_of(attempt, self._begin(attempt), self._problem_for(attempt))
        assert stop
        if not stop.point:
            return Outcome(stop, self.points.last or self.start)
        outcome = Outcome(stop, self._frame.assess_iterate(stop.point))
        return with_proof(outcome, self._frame, self.points) if stop.status in DOUBTFUL else outcome

    def _evaluate_only(self) -> Outcome:
        point = self._frame.assess_iterate(Iterate(np.zeros(0), np.zeros(0)))
        is_defined = np.isfinite(point.residuals.worst)
        return Outcome(Stop(Status.optimal if is_defined else Status.evaluation_error), point)

    def _attempts(self) -> Iterator[Attempt]:
        """Each is planned only when its turn has come."""
        for attempt in first_attempts(self._unscaled, self._options):
            yield attempt
        if self._options.retries and self._frame.differs_from_units:
            yield in_own_units(attempt)
        yield from retries(self._unscaled, attempt, self.points.has_feasible)

    def _is_thorough(self, attempt: Attempt) -> bool:
        """Whether an obstacle that stopped this attempt would stop the others too."""
        if attempt.shortcut or attempt.start is Start.WARM:
            return False
        return attempt.options.method == "interior" or self._problem.functions.noise > 0

    def _begin(self, attempt: Attempt) -> AttemptMonitor:
        journal, limit = self._journal, self._options.max_iter
        journal.note(f"Method {attempt.title}: {attempt.reason}.")
        if len(journal):
            journal.mark_restart()
        if len(journal) or attempt.in_own_units:
            self._frame.restart(attempt.in_own_units)
        self.points.forget_closest()
        if self.method != attempt.options.method:
            self.method, self._method_began = attempt.options.method, len(journal)
        if limit < 0:  # the default limit counts each method's own iterations
            limit = self._method_began + attempt.method.max_iter
        return AttemptMonitor(attempt, self._frame, self.points, journal, limit)

    def _problem_for(self, attempt: Attempt) -> Problem:
        problem, best = self._problem, self.points.best
        x: Floats = problem.x0
        if attempt.start is Start.WARM:
            known = problem.multipliers
            return self._frame.started_at(x, np.zeros(problem.m) if known is None else known)
        if attempt.start is Start.BEST and best:
            x = best.x
        elif attempt.start is Start.PERTURBED:
            x = self._frame.perturbed_start(PERTURBATION)
        return self._frame.started_at(x)

    def _attempt(self, attempt: Attempt) -> Outcome:
        """It goes on from any feasible point that is found to beat its solution."""
        monitor = self._begin(attempt)
        outcome, returns = self._run(attempt, monitor), 0
        while lower := self._off_saddle(outcome) or self._passed_below(outcome):
            if (returns := returns + 1) > MAX_RETURNS:
                reason = "every solution found is worse than this point"
                return Outcome(Stop(Status.stalled, reason), lower)
            self._journal.note(_PASSED if outcome.verdict.lower is None else _SADDLE)
            reached, problem = outcome.point.objective, self._problem
            lead = self._frame.chain.forward_objective(reached - lower.objective)
            mu = RETURN_MU * lead / (problem.whole_n() + problem.whole_m())
            monitor.resume_below((reached + lower.objective) / 2, lower, mu)
            outcome = self._run(attempt, monitor)
        return as_written(outcome, self._frame) if outcome.status.success else outcome

    def _off_saddle(self, outcome: Outcome) -> Assessment | None:
        lower = outcome.verdict.lower
        if lower is None or not outcome.status.success:
            return None
        point = self._frame.assess(lower, outcome.point.y)
        self.points.keep_if_lowest(point)
        return point

    def _passed_below(self, outcome: Outcome) -> Assessment | None:
        lowest, lead = self.points.lowest, outcome.verdict.least_lead
        if not (outcome.status.success and lowest):
            return None
        return lowest if is_beaten(self._frame.criteria, outcome.point, lowest, lead) else None

    def _run(self, attempt: Attempt, monitor: AttemptMonitor) -> Outcome:
        """The method's run, which goes on from where it is whenever the sizes have changed."""
        while True:
            if monitor.resumed:
                scaled = self._frame.chain.problem
                problem = replace(scaled, x0=monitor.resumed.x, multipliers=None)
            else:
                problem = self._problem_for(attempt)
            if stop := self._stop_of(attempt, monitor, problem):
                outcome = self._outcome(stop, monitor, problem)
                is_stall = outcome.status is Status.stalled and stop.reason != UNDEFINED_BEYOND
                if not (is_stall and monitor.blames_sizes()):
                    return outcome
            monitor.resume_in_new_sizes()

    def _stop_of(self, attempt: Attempt, monitor: AttemptMonitor, problem: Problem) -> Stop | None:
        """None if the method has come back for new sizes."""
        try:
            answer = attempt.method.run(problem, attempt.options, monitor)
        except Stop as raised:
            return raised.with_traceback(None)
        except KeyboardInterrupt:
            if not self.points.best:
                raise
            return Stop(Status.interrupted)
        return Stop(Status.optimal) if answer is Answer.DONE else None

    def _outcome(self, stop: Stop, monitor: AttemptMonitor, problem: Problem) -> Outcome:
        points = self.points
        point = points.last if stop.status is Status.optimal else points.best
        if stop.point or not point:  # there is none yet if a warm start was turned down
            start = Iterate(problem.x0, np.zeros(problem.m))
            point = self._frame.assess_iterate(stop.point or start)
        outcome = Outcome(stop, point, monitor.verdict)
        if stop.status not in DOUBTFUL or stop.reason == UNDEFINED_BEYOND:
            return outcome
        return second_look(outcome, self._frame, points)


def _news(attempt: Attempt, stop: Stop) -> str:
    cause, name = stop.reason or "at a local minimum of the violation", stop.status.name
    return f"{name.capitalize()}: {cause}." + ("" if attempt.shortcut else " Trying again.")
