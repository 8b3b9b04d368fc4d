"""The monitor of one attempt. Each of its parts has a file in this folder."""

import math
from collections.abc import Callable
from functools import partial

from lsopt.core.ending import Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Answer, Notice, Rescaling, Units
from lsopt.core.problem import Problem
from lsopt.core.space import UNSHARED
from lsopt.driver.attempt import Attempt
from lsopt.driver.frame import Frame
from lsopt.driver.journal import Journal
from lsopt.driver.monitor.examiner import Examiner
from lsopt.driver.monitor.pace import Pace
from lsopt.driver.monitor.points import Points
from lsopt.driver.monitor.revisits import Revisits
from lsopt.driver.monitor.stagnation import Stagnation
from lsopt.runtime import ranks
from lsopt.runtime.records import replace
from lsopt.termination.obstacles import obstacle
from lsopt.termination.optimality import Termination
from lsopt.termination.residuals import Assessment

UNDEFINED_STEPS = 3  # one or two long steps may overshoot in any model

# Whether another attempt would follow, if this one ended now for that reason.
HasSuccessor = Callable[[Reason], bool]


def _has_none(reason: Reason) -> bool:
    return False


class AttemptMonitor:
    """The iterations of all attempts count toward `max_iter`."""

    def __init__(
        self,
        attempt: Attempt,
        frame: Frame,
        points: Points,
        journal: Journal,
        max_iter: int,
        has_successor: HasSuccessor,
    ) -> None:
        assert attempt.method
        self._frame, self._points, self._journal = frame, points, journal
        self._max_iter, self._time_limit = max_iter, attempt.options.time_limit
        self._has_successor = has_successor
        self.usage = journal.usage
        self._examiner = Examiner(frame, journal)
        self._revisits = Revisits(frame, len(journal))
        functions = frame.problem.functions
        self._stagnation = Stagnation(attempt.method.patience, bool(functions.noise))
        self._pace = Pace(attempt.budget, attempt.method.patience, max_iter - len(journal))
        self.resumed: Iterate | None = None
        self._highest_objective = math.inf
        self._last_mu = 0.0
        self._run_began = len(journal)
        self._undefined_steps = 0
        self._expects_repeat = False  # the next iterate is the last one again, in other scales

    # What a method sees

    @property
    def ceiling(self) -> float:
        return self._frame.chain.forward_objective(self._highest_objective)

    def note(self, text: str | Notice) -> None:
        self._journal.note(text)

    def units(self) -> Units:
        return self._frame.units()

    def report(self, iterate: Iterate) -> Answer:
        is_repeat, self._expects_repeat = self._expects_repeat, False
        point = self._assess(iterate)
        if not is_repeat and self._revisits.is_due(point, len(self._journal)):
            point = self._in_new_scales(point)
        self._points.add(self._frame.criteria, point)
        self._last_mu = iterate.mu
        if not is_repeat:
            objective = self._frame.problem.sense * point.objective
            if asked := self._journal.record(objective, point.residuals, point.x, point.y, iterate):
                return Answer(asked)
        answer = self._examiner.answer(point)
        if answer.ending and self._frame.has_run_away(point):
            return Answer(Ending(Reason.DIVERGING))
        is_in_time = len(self._journal) - 1 <= self._max_iter
        if is_repeat or answer.ending and is_in_time:
            return answer
        if ending := self._limit() or self._divergence(point, iterate) or self._domain(iterate):
            return Answer(ending)
        scales = self._examiner.scales_to_adopt
        if answer.has_failed_test and scales and self._frame.allow_scales(scales):
            self._points.reassess_last(self._in_new_scales(point))
            self._points.reassess_kept(self._frame.criteria)
        if ending := self._lack_of_progress(point, iterate):
            return Answer(ending)
        if not iterate.is_restoration and self._revisits.call_for_rescaling():
            return Answer(Ending(Reason.NEW_SCALES))
        return answer

    def rescale(self) -> Rescaling:
        factors = self._frame.rescale()
        self._last_mu *= max(1.0, factors.objective)
        self._expects_repeat = True
        self._journal.remark("rescaled")
        return Rescaling(self._frame.started_at(self._last.x), factors)

    # What the runner sees

    @property
    def termination(self) -> Termination:
        return self._examiner.termination

    def resume_in_new_scales(self, has_successor: HasSuccessor) -> Problem:
        self.rescale()
        return self._resume_at(self._last, self._last_mu, has_successor)

    def resume_below(
        self, objective: float, point: Assessment, mu: float, has_successor: HasSuccessor
    ) -> Problem:
        self._highest_objective = objective
        self._points.forget_closest()
        self._stagnation.forget()
        self._pace.forget()
        return self._resume_at(point, mu, has_successor)

    def end_run(self) -> None:
        """Let go of the driver's history, so that no cycle keeps the solve's memory."""
        self._has_successor = _has_none

    def blames_scales(self) -> bool:
        """After a stall: whether the scales at the run's last point are far from the method's."""
        if len(self._journal) == self._run_began:
            return False
        last, origin = self._last, self._points.origin
        if not math.isfinite(last.objective) or origin.is_far(last):
            return False
        self._points.reassess_last(self._in_new_scales(last))
        return self._revisits.call_for_rescaling()

    @property
    def _last(self) -> Assessment:
        assert self._points.last
        return self._points.last

    def _resume_at(self, point: Assessment, mu: float, has_successor: HasSuccessor) -> Problem:
        """Have the next run of the method go on from a point that was reported before."""
        self.resumed = self._frame.chain.forward(Iterate(point.x, point.y, mu=mu))
        self._expects_repeat = point is self._points.last
        self._run_began = len(self._journal)
        self._has_successor = has_successor
        return replace(self._frame.chain.problem, x0=self.resumed.x, multipliers=None)

    def _assess(self, iterate: Iterate) -> Assessment:
        point = self._frame.assess_iterate(iterate)
        if not point.has_gradient and math.isfinite(point.objective) and UNSHARED.any(point.y):
            return self._frame.assess(point.x, 0 * point.y)  # a flat objective needs none
        return point

    def _in_new_scales(self, point: Assessment) -> Assessment:
        self._revisits.measure(point)
        return self._frame.assess(point.x, point.y)

    def _limit(self) -> Ending | None:
        if len(self._journal) > self._max_iter:
            return Ending(Reason.ITERATION_LIMIT)
        if ranks.any(self._journal.elapsed() >= self._time_limit):
            return Ending(Reason.TIME_LIMIT)
        return None

    def _divergence(self, point: Assessment, iterate: Iterate) -> Ending | None:
        origin = self._points.origin
        is_far = origin.is_far(point)
        if (is_far or origin.has_plunged(point)) and self._frame.keeps_falling(origin, point):
            return Ending(Reason.UNBOUNDED, point=iterate)
        return Ending(Reason.DIVERGING) if is_far else None

    def _domain(self, iterate: Iterate) -> Ending | None:
        self._undefined_steps += iterate.was_undefined
        if not (iterate.was_undefined and self._undefined_steps == UNDEFINED_STEPS):
            return None
        self._journal.note(Notice.UNDEFINED_BEYOND)
        return (
            Ending(Reason.UNDEFINED_STEPS) if self._has_successor(Reason.UNDEFINED_STEPS) else None
        )

    def _lack_of_progress(self, point: Assessment, iterate: Iterate) -> Ending | None:
        minimised = self._journal.history[-1]
        if minimised.objective != point.objective:
            minimised = minimised._replace(objective=point.objective)
        is_acceptable = partial(self._examiner.is_acceptable, self._last)
        ending = self._stagnation.ending(minimised, is_acceptable, self._obstacle)
        slow = self._pace.ending(minimised, iterate.correction)
        if not ending and slow and self._has_successor(slow.reason):
            return slow
        return ending

    def _obstacle(self, recent_gain: float) -> Ending | None:
        best = self._points.best
        return obstacle(self._frame.criteria, best, recent_gain) if best else None
