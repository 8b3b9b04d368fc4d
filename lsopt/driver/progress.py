"""The iteration driver of every method: limits, callbacks, the log and the best point."""

import math

import numpy as np

from lsopt.arrays import Mask
from lsopt.driver.divergence import NEARBY, Divergence
from lsopt.driver.log import ITERATIONS, Log
from lsopt.driver.obstacles import obstacle
from lsopt.driver.output_file import Detail
from lsopt.driver.presolve import Presolved
from lsopt.driver.request import Request
from lsopt.driver.residuals import Assessment
from lsopt.driver.stagnation import Stagnation
from lsopt.driver.verdict import Judge, Verdict
from lsopt.options import Options
from lsopt.result import Iterate, Record, Rescaled, Status, Stop, Units
from lsopt.scaling import Scaling

FIRST_REVISIT = 10  # the sizes are measured again after this many iterations, then twice as many
# A doubted attempt is examined in every iteration at first, then after this share more of them.
ALWAYS_EXAMINED, REEXAMINE_AFTER = 50, 0.1
# Further steps for a solution whose conditions hold only thanks to scaling or to rounding.
POLISHING_STEPS = 8
NEW_SIZES = 10.0  # residuals from before a change of sizes by this factor cannot be compared


class Progress:
    def __init__(
        self,
        presolved: Presolved,
        scaling: Scaling,
        judge: Judge,
        options: Options,
        request: Request,
        log: Log,
    ) -> None:
        self._presolved, self._scaling, self.judge = presolved, scaling, judge
        self._options, self._request, self._log = options, request, log
        self.usage, self.notes = request.usage, request.notes
        self.history = request.history
        self.best: Assessment | None = None  # feasible with the least objective, or least violated
        self.lowest: Assessment | None = None  # of the points that are feasible to tol
        self.nearby: Assessment | None = None  # the best point before any variable ran away
        self.closest: Assessment | None = None  # to the optimality conditions
        self.last: Assessment | None = None
        self.resumed: Iterate | None = None
        self.highest_objective, self.last_mu = math.inf, 0.0
        self.is_doubted, self.verdict = False, Verdict("")
        self._repeats = False

    def begin(self, max_iter: int, stagnation: Stagnation) -> None:
        """Start an attempt. The iterations of all attempts count toward `max_iter`."""
        self._max_iter, self._stagnation = max_iter, stagnation
        self._units: Units | None = None
        if self.history:
            self._request.restarts.append(len(self.history))
            self._scaling.restart()
            self.judge.gauge.sizes = self._presolved.full_sizes(self._scaling.strict_sizes)
        self._run_began, self._polishing_left = len(self.history), POLISHING_STEPS
        self._first_iteration, self._next_revisit = len(self.history), FIRST_REVISIT
        self.resumed, self.closest, self.highest_objective, self._next_exam = (
            None,
            None,
            math.inf,
            0,
        )
        self.is_doubted = self._repeats = self._may_have_drifted = False

    def resume_at(self, point: Assessment, mu: float) -> Iterate:
        """Have the next run of a method go on from a point that was reported before."""
        reduced = self._presolved.reduced(point.x, point.y)
        self.resumed = self._scaling.scaled.scaled(reduced)._replace(mu=mu)
        self._repeats, self._next_exam = point is self.last, 0
        self._run_began = len(self.history)
        return reduced

    @property
    def ceiling(self) -> float:
        return self.highest_objective / self._scaling.scaled.sizes.objective

    @property
    def may_resume(self) -> bool:
        """Whether this run has reported a new point, at which the sizes can be measured."""
        if not self.last or len(self.history) == self._run_began:
            return False
        return math.isfinite(self.last.objective) and not self.divergence.is_far(self.last)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self._log.line(text)

    def units(self) -> Units:
        self._units = self._units or self._measure_units()
        return self._units

    def _measure_units(self) -> Units:
        sizes, theirs = self._scaling.strict_sizes, self._scaling.scaled.sizes
        rows = np.minimum(sizes.rows, self.judge.gauge.largest_row_sizes[self._presolved.rows])
        objective = min(sizes.objective, self._scaling.given.objective)
        return Units(objective / theirs.objective, rows / theirs.rows)

    def assess(self, iterate: Iterate) -> Assessment:
        x, y, *_ = self._scaling.scaled.unscaled(iterate)
        x, y = self._presolved.full_point(x), self._presolved.full_multipliers(y)
        return self.judge.gauge.assess(x, y)

    def report(self, iterate: Iterate) -> bool:
        point, revisited = self.assess(iterate), False
        if point.y.any() and math.isfinite(point.objective) and not point.gradient.any():
            point = self.judge.gauge.assess(point.x, 0 * point.y)  # a flat objective needs none
        if self._sizes_are_due(point):
            point, revisited = self.revisit_sizes(point), True
        if self.last and self.judge.meets_tol(self.last.residuals) and not self.is_doubted:
            self.closest = None  # the method went on, so that was a saddle
        self.last, self.last_mu = point, iterate.mu
        self._remember(point)
        repeats, self._repeats = self._repeats, False
        record = self.history[-1] if repeats else self._record(point, iterate)
        if self._is_optimal(point) and record.iteration <= self._max_iter:
            return True
        if repeats:
            return False
        if record.iteration >= self._max_iter:
            raise Stop(Status.iteration_limit)
        if self._request.elapsed() >= self._options.time_limit:
            raise Stop(Status.time_limit)
        self._check_divergence(point, iterate)
        if self.is_doubted and self.verdict.too_large is not None and self.verdict.too_large.any():
            self.last, revisited = self.revisit_sizes(point, self.verdict.too_large), True
        minimised = record._replace(objective=point.objective)
        if reason := self._stagnation.reason(minimised, iterate.is_detour, self._is_acceptable):
            raise Stop(Status.stalled, reason)
        self._may_have_drifted |= revisited
        if self._may_have_drifted and not iterate.is_detour and (change := self.rescale()):
            raise change
        return False

    def _record(self, point: Assessment, iterate: Iterate) -> Record:
        objective, seconds = self.judge.problem.sense * point.objective, self._request.elapsed()
        record = Record(len(self.history), objective, *point.residuals, iterate.step, seconds)
        self.history.append(record)
        self._request.details.append(Detail(iterate.mu, iterate.shift, iterate.is_detour))
        self._log.iteration(record, iterate.detail)
        stop_asked = self._request.callback and self._request.callback(record, point.x)
        if self._request.interrupted:
            raise Stop(Status.interrupted)
        if stop_asked:
            raise Stop(Status.stopped)
        return record

    def _is_optimal(self, point: Assessment) -> bool:
        self.is_doubted = self.judge.meets_tol(point.residuals)
        if not self.is_doubted or len(self.history) < self._next_exam:
            return False
        self.verdict = self.judge.examine(point, self.judge.tol)
        may_polish = self._polishing_left and len(self.history) <= self._max_iter
        if (
            not self.verdict.doubt
            and may_polish
            and not (self.judge.looks_exact(point) and self.judge.looks_stationary(point))
        ):
            self._polishing_left -= 1
            self.verdict = Verdict("a residual would show in the model's own units")
        self.is_doubted = bool(self.verdict.doubt)
        if self.is_doubted:
            self._log.line(f"      not yet: {self.verdict.doubt}", ITERATIONS)
            done = len(self.history) - self._first_iteration
            self._next_exam = len(self.history) + int(
                REEXAMINE_AFTER * max(0, done - ALWAYS_EXAMINED)
            )
        return not self.is_doubted

    def _is_acceptable(self) -> bool:
        assert self.last
        if not self.judge.meets_acceptable_tol(self.last.residuals):
            return False
        if not self.judge.looks_exact(self.last):
            return False
        if self.judge.examine(self.last, self.judge.acceptable_tol).doubt:
            return False
        return self.judge.meets_acceptable_tol(self.judge.gauge.strictly(self.last))

    def _sizes_are_due(self, point: Assessment) -> bool:
        if not math.isfinite(point.objective) or self._repeats:
            return False
        if len(self.history) - self._first_iteration >= self._next_revisit:
            self._next_revisit *= 2
            return True
        # A size that came from a steep start must not be what lets the residuals pass.
        gauge, columns = self.judge.gauge, self._presolved.columns
        if gauge.sizes.objective > gauge.units.objective and self.judge.meets_tol(point.residuals):
            return True
        outgrown = self._scaling.is_outgrown(point.x[columns], point.gradient[columns])
        return outgrown or not self._scaling.is_complete

    def revisit_sizes(self, point: Assessment, smaller: Mask | None = None) -> Assessment:
        """Measure the sizes at this point, and assess it by them."""
        gauge, before = self.judge.gauge, self._scaling.sizes
        with self.usage.aside("scaling"):
            self._scaling.revisit(point.x[self._presolved.columns], smaller)
        self._units = None
        gauge.sizes = self._presolved.full_sizes(self._scaling.strict_sizes)
        if self._scaling.sizes.ratio_to(before) > NEW_SIZES:
            self._stagnation.forget()
            self.closest = None
        return gauge.assess(point.x, point.y)

    def rescale(self) -> Rescaled | None:
        """Give the method the present sizes, if its own have drifted from them."""
        before, self._may_have_drifted = self._scaling.scaled.sizes, False
        if not self._scaling.rescale_if_drifted():
            return None
        assert self.last
        scaled, self._units, self._repeats = self._scaling.scaled, None, True
        factors = before.over(scaled.sizes)
        self.last_mu *= max(1.0, factors.objective)
        self._log.line("      rescaled", ITERATIONS)
        return Rescaled(scaled.problem(self.last.x[self._presolved.columns], None), *factors)

    def pass_by(self, point: Assessment) -> None:
        """Keep in mind a point that no solution may be worse than."""
        is_feasible = point.residuals.violation <= self.judge.feasibility
        if is_feasible and point.objective < (self.lowest.objective if self.lowest else math.inf):
            self.lowest = point

    def _remember(self, point: Assessment) -> None:
        def rank(p: Assessment) -> tuple[bool, float, float]:
            violation = 0.0 if self.judge.is_feasible(p.residuals) else p.residuals.violation
            known = math.isfinite(p.objective)
            return not known, violation, p.objective if known else 0.0

        if self.best is None or not math.isfinite(self.best.objective):
            self.divergence = Divergence(self.judge.gauge, point)
        if self.best is None or rank(point) <= rank(self.best):
            self.best = point
            if not (self.nearby and self.judge.is_feasible(self.nearby.residuals)):
                self.nearby = point if not self.divergence.is_far(point, NEARBY) else self.nearby
        if self.closest is None or point.residuals.worst <= self.closest.residuals.worst:
            self.closest = point
        self.pass_by(point)

    def _check_divergence(self, point: Assessment, iterate: Iterate) -> None:
        far = self.divergence.is_far(point)
        if far or self.divergence.has_plunged(point):
            if self.divergence.is_unbounded(point):
                raise Stop(Status.unbounded, point=iterate)
            if far:
                raise Stop(Status.stalled, "the iterates diverge")

    def candidates(self) -> list[Assessment]:
        """The points of this attempt that may be solutions after all."""
        points = [self.closest] if self.closest is self.last else [self.closest, self.last]
        return [point for point in points if point]

    def obstacle(self, recent_gain: float = 0.0) -> str:
        return obstacle(self.judge.gauge, self.best, recent_gain) if self.best else ""
