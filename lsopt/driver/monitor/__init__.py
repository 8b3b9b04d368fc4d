"""The monitor of one attempt. Each of its parts has a file in this folder."""

import math
from functools import partial

from lsopt.core.monitor import Answer, Iterate, Rescaling, Stop, Units
from lsopt.driver.attempts import Attempt
from lsopt.driver.frame import Frame
from lsopt.driver.journal import Journal
from lsopt.driver.monitor.examiner import Examiner
from lsopt.driver.monitor.points import Points
from lsopt.driver.monitor.revisits import Revisits
from lsopt.driver.monitor.stagnation import Limits, Stagnation
from lsopt.parts.start import UNDEFINED_BEYOND
from lsopt.result import Status
from lsopt.runtime import ranks
from lsopt.verdict.obstacles import obstacle
from lsopt.verdict.optimality import Verdict
from lsopt.verdict.residuals import Assessment

UNDEFINED_STEPS = 3  # one or two long steps may overshoot in any model


class AttemptMonitor:
    """The iterations of all attempts count toward `max_iter`."""

    def __init__(
        self, attempt: Attempt, frame: Frame, points: Points, journal: Journal, max_iter: int
    ) -> None:
        self._frame, self._points, self._journal = frame, points, journal
        self._max_iter, self._time_limit = max_iter, attempt.options.time_limit
        self.usage, problem = journal.usage, frame.problem
        self._examiner = Examiner(frame, journal)
        self._revisits = Revisits(frame, len(journal))
        patience, is_differenced = attempt.method.patience, bool(problem.functions.noise)
        limits = Limits(
            patience, attempt.budget, attempt.impatient, is_differenced, attempt.has_rival
        )
        self._stagnation = Stagnation(limits, self._obstacle)
        self.resumed: Iterate | None = None
        self._highest_objective, self._last_mu = math.inf, 0.0
        self._run_began = len(journal)
        self._undefined_steps, self._may_turn_feasible = 0, attempt.may_turn_feasible
        self._expects_repeat = False  # the next iterate is the last one again, in other sizes

    # What a method sees

    @property
    def ceiling(self) -> float:
        return self._frame.chain.forward_objective(self._highest_objective)

    def note(self, text: str) -> None:
        self._journal.note(text)

    def units(self) -> Units:
        return self._frame.units()

    def report(self, iterate: Iterate) -> Answer:
        is_repeat, self._expects_repeat = self._expects_repeat, False
        point = self._assess(iterate)
        if not is_repeat and self._revisits.is_due(point, len(self._journal)):
            point = self._in_new_sizes(point)
        self._points.add(self._frame.criteria, point)
        self._last_mu = iterate.mu
        if not is_repeat:
            objective = self._frame.problem.sense * point.objective
            self._journal.record(objective, point.residuals, point.x, iterate)
        answer = self._examiner.answer(point)
        if answer is Answer.DONE and self._frame.has_run_away(point):
            raise Stop(Status.stalled, "the iterates diverge")
        is_in_time = len(self._journal) - 1 <= self._max_iter
        if is_repeat or answer is Answer.DONE and is_in_time:
            return answer
        self._check_limits()
        self._check_divergence(point, iterate)
        self._check_domain(iterate)
        scales = self._examiner.scales_to_adopt
        if Answer.NOT_YET in answer and scales and self._frame.allow_scales(scales):
            self._points.reassess_last(self._in_new_sizes(point))
            self._points.reassess_kept(self._frame.criteria)
        self._check_stagnation(point, iterate)
        if not iterate.is_detour and self._revisits.call_for_rescaling():
            return answer | Answer.RESCALE
        return answer

    def rescale(self) -> Rescaling:
        factors = self._frame.rescale()
        self._last_mu *= max(1.0, factors.objective)
        self._expects_repeat = True
        self._journal.remark("rescaled")
        return Rescaling(self._frame.started_at(self._last.x), factors)

    # What the loop sees

    @property
    def verdict(self) -> Verdict:
        return self._examiner.verdict

    def resume_in_new_sizes(self) -> None:
        self.rescale()
        self._resume_at(self._last, self._last_mu)

    def resume_below(self, objective: float, point: Assessment, mu: float) -> None:
        self._highest_objective = objective
        self._points.forget_closest()
        self._stagnation.forget()
        self._resume_at(point, mu)

    def blames_sizes(self) -> bool:
        """After a stall: whether the sizes at the run's last point are far from the method's."""
        if len(self._journal) == self._run_began:
            return False
        last, origin = self._last, self._points.origin
        if not math.isfinite(last.objective) or origin.is_far(last):
            return False
        self._points.reassess_last(self._in_new_sizes(last))
        return self._revisits.call_for_rescaling()

    @property
    def _last(self) -> Assessment:
        assert self._points.last
        return self._points.last

    def _resume_at(self, point: Assessment, mu: float) -> None:
        """Have the next run of the method go on from a point that was reported before."""
        self.resumed = self._frame.chain.forward(Iterate(point.x, point.y, mu=mu))
        self._expects_repeat, self._run_began = point is self._points.last, len(self._journal)

    def _assess(self, iterate: Iterate) -> Assessment:
        point = self._frame.assess_iterate(iterate)
        if not ranks.any(point.gradient) and math.isfinite(point.objective) and ranks.any(point.y):
            return self._frame.assess(point.x, 0 * point.y)  # a flat objective needs none
        return point

    def _in_new_sizes(self, point: Assessment) -> Assessment:
        self._revisits.measure(point)
        return self._frame.assess(point.x, point.y)

    def _check_limits(self) -> None:
        if len(self._journal) > self._max_iter:
            raise Stop(Status.iteration_limit)
        if ranks.any(self._journal.elapsed() >= self._time_limit):
            raise Stop(Status.time_limit)

    def _check_divergence(self, point: Assessment, iterate: Iterate) -> None:
        origin = self._points.origin
        is_far = origin.is_far(point)
        if (is_far or origin.has_plunged(point)) and self._frame.keeps_falling(origin, point):
            raise Stop(Status.unbounded, point=iterate)
        if is_far:
            raise Stop(Status.stalled, "the iterates diverge")

    def _check_domain(self, iterate: Iterate) -> None:
        self._undefined_steps += iterate.was_undefined
        if self._undefined_steps == UNDEFINED_STEPS:
            self._journal.note(UNDEFINED_BEYOND)
            if self._may_turn_feasible:
                raise Stop(Status.stalled, UNDEFINED_BEYOND)

    def _check_stagnation(self, point: Assessment, iterate: Iterate) -> None:
        minimised = self._journal.history[-1]._replace(objective=point.objective)
        is_acceptable = partial(self._examiner.is_acceptable, self._last)
        if reason := self._stagnation.reason(minimised, iterate.is_detour, is_acceptable):
            raise Stop(Status.stalled, reason)

    def _obstacle(self, recent_gain: float) -> str:
        best = self._points.best
        return obstacle(self._frame.criteria, best, recent_gain) if best else ""
