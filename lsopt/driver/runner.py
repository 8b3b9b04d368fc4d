"""The attempts on one formulation of a model."""

import numpy as np

from lsopt.arrays import Floats, finite_part
from lsopt.driver import diagnosis
from lsopt.driver.choice import Attempt, Passed, attempts, keeps_feasible
from lsopt.driver.divergence import STALLED_FAR
from lsopt.driver.log import Log
from lsopt.driver.outcome import Outcome, conclude, is_final, second_look
from lsopt.driver.prepare import given_sizes
from lsopt.driver.presolve import Presolved
from lsopt.driver.progress import Progress
from lsopt.driver.reductions import Reduction
from lsopt.driver.request import Request
from lsopt.driver.residuals import Assessment, Gauge
from lsopt.driver.stagnation import Limits, Stagnation
from lsopt.driver.verdict import Judge
from lsopt.methods import Method
from lsopt.methods.interior.square import onto_rows
from lsopt.options import Options
from lsopt.problem import Problem
from lsopt.result import Finding, Iterate, Rescaled, Status, Stop
from lsopt.scaling import Scaling

MAX_RETURNS = 3  # to a better point, in one attempt
RETURN_MU = 0.01  # the barrier may then cost this share of that point's lead


class Runner:
    def __init__(self, whole: Problem, options: Options, request: Request, log: Log) -> None:
        self.options, feasible = options, keeps_feasible(options)
        reduces = options.presolve and options.method in ("auto", "interior") and not feasible
        with request.usage.aside("presolve"):
            self.reduction = Reduction(whole, reduces)
        self.problem = self.reduction.problem
        self.presolved = presolved = Presolved(self.problem, request.usage)
        units = given_sizes(self.problem, options)
        with request.usage.aside("scaling"):
            given = presolved.reduced_sizes(units)
            self.scaling = Scaling(presolved.problem, given, options, feasible)
        self.gauge = Gauge(self.problem, presolved.full_sizes(self.scaling.strict_sizes), units)
        self.judge = Judge(presolved, self.scaling, self.gauge, options, request.usage)
        self.progress = Progress(presolved, self.scaling, self.judge, options, request, log)
        self.method, self._earlier = "presolve", 0
        if feasible:
            self.gauge.guarded_rows = presolved.rows

    def run(self) -> tuple[Outcome, list[Finding]]:
        """In terms of the problem before its reduction."""
        problem, progress = self.problem, self.progress
        start = np.clip(problem.x0, problem.xl, np.maximum(problem.xl, problem.xu))
        findings = diagnosis.contradictions(self.presolved.constant_rows, start, self.judge)
        first = self.gauge.assess(start, np.zeros(problem.m))
        if findings:
            return Outcome(Stop(Status.infeasible), first), findings
        progress.pass_by(first)
        outcome = self._solve() if self.presolved.problem.n else self._evaluate_only()
        if outcome.stop.status is Status.unbounded:
            findings = diagnosis.runaways(outcome.point, progress.divergence, problem)
            # Values that have run away would spoil the next solve of the repaired model.
            return self._restored(
                outcome._replace(point=progress.nearby or outcome.point)
            ), findings
        outcome = self._restored(outcome)
        original = self.reduction.original
        return outcome, diagnosis.explain(outcome.stop.status, outcome.point, original, self.judge)

    def run_alone(
        self, method: Method, reason: str, budget: float
    ) -> tuple[Outcome, list[Finding]]:
        """One run of a method that changes its problem as it goes, and so ends by its own rule."""
        progress, problem = self.progress, self.presolved.problem
        attempt = Attempt(problem, self.options, reason, budget, shortcut=method)
        progress.note(f"Method {attempt.title}: {reason}.")
        self._begin(attempt)
        stop = self._stop_of(attempt, self.scaling.scaled.problem(problem.x0, None))
        point = progress.assess(stop.point) if stop.point else progress.last
        point = point or self.gauge.assess(self.problem.x0, np.zeros(self.problem.m))
        return Outcome(stop, point), diagnosis.explain(stop.status, point, self.problem, self.judge)

    def full_point(self, scaled_x: Floats) -> Floats:
        return self.presolved.full_point(scaled_x * self.scaling.scaled.sizes.variables)

    def _restored(self, outcome: Outcome) -> Outcome:
        """With the multipliers of the rows that became bounds."""
        point, original = outcome.point, self.reduction.original
        with_objective = outcome.stop.status is not Status.infeasible
        y = self.reduction.multipliers(point.x, point.y, with_objective)
        if np.array_equal(y, point.y):
            return outcome
        functions = original.functions
        pull = functions.jacobian_pattern.transposed_dot(
            finite_part(functions.jacobian(point.x)), y
        )
        return outcome._replace(point=point._replace(y=y, reduced_gradient=point.gradient + pull))

    def _evaluate_only(self) -> Outcome:
        point = self.progress.assess(Iterate(np.zeros(0), np.zeros(0)))
        defined = np.isfinite(point.residuals.worst)
        return Outcome(Stop(Status.optimal if defined else Status.evaluation_error), point)

    def _solve(self) -> Outcome:
        progress, outcomes, news = self.progress, list[Outcome](), ""
        problem, sizes = self.presolved.problem, self.scaling.sizes.variables
        for attempt in attempts(problem, sizes, self.options, self._best):
            if news:
                progress.note(news)
            progress.note(f"Method {attempt.title}: {attempt.reason}.")
            outcomes.append(outcome := self._attempt(attempt))
            if (
                not outcome.is_doubtful
                or self._is_thorough(attempt)
                and is_final(outcome, progress)
            ):
                break
            cause = outcome.stop.reason or "at a local minimum of the violation"
            news = f"{outcome.stop.status.name.capitalize()}: {cause}."
            news += "" if attempt.shortcut else " Trying again."
        return conclude(outcomes, progress)

    def _is_thorough(self, attempt: Attempt) -> bool:
        """Whether an obstacle that stopped this attempt would stop the others too."""
        if attempt.shortcut or attempt.problem.multipliers is not None:
            return False
        return attempt.options.method == "interior" or self.problem.functions.noise > 0

    def _best(self) -> Passed:
        if not (best := self.progress.best):
            return Passed(self.presolved.problem.x0, False)
        return Passed(best.x[self.presolved.columns], self.judge.is_feasible(best.residuals))

    def _begin(self, attempt: Attempt) -> None:
        progress, method, limit = self.progress, attempt.method, self.options.max_iter
        if self.method != attempt.options.method:
            # The default limit counts each method's own iterations.
            self.method, self._earlier = attempt.options.method, len(progress.history)
        is_differenced = bool(self.problem.functions.noise)
        limits = Limits(
            method.patience, attempt.budget, attempt.impatient, is_differenced, attempt.has_rival
        )
        stagnation = Stagnation(limits, progress.obstacle)
        progress.begin(self._earlier + method.max_iter if limit < 0 else limit, stagnation)

    def _attempt(self, attempt: Attempt) -> Outcome:
        self._begin(attempt)
        progress, outcome = self.progress, self._run(attempt, attempt.problem.x0)
        for _ in range(MAX_RETURNS):
            if not (lower := self._passed_below(outcome)):
                return outcome
            progress.note("A feasible point on the way was better; going on from there.")
            gap = (outcome.point.objective - lower.objective) / self.scaling.scaled.sizes.objective
            start = progress.resume_at(lower, RETURN_MU * gap / (self.problem.n + self.problem.m))
            progress.highest_objective = (outcome.point.objective + lower.objective) / 2
            outcome = self._run(attempt, start.x)
        if lower := self._passed_below(outcome):
            return Outcome(
                Stop(Status.stalled, "every solution found is worse than this point"), lower
            )
        return outcome

    def _passed_below(self, outcome: Outcome) -> Assessment | None:
        lowest, status, judge = self.progress.lowest, outcome.stop.status, self.judge
        tol = judge.tol if status is Status.optimal else judge.acceptable_tol
        beaten = status.success and lowest and judge.is_beaten(outcome.point, lowest, tol)
        return lowest if beaten else None

    def _run(self, attempt: Attempt, x0: Floats) -> Outcome:
        """The method's run, which goes on from where it is whenever the sizes have changed."""
        progress, multipliers = self.progress, attempt.problem.multipliers
        while True:
            problem = self.scaling.scaled.problem(x0, None if progress.resumed else multipliers)
            try:
                outcome = self._outcome(self._stop_of(attempt, problem), problem)
                last = progress.last
                if outcome.stop.status is not Status.stalled or not last or not progress.may_resume:
                    return outcome
                progress.last = progress.revisit_sizes(last)
                if not progress.rescale():
                    return outcome
            except Rescaled:
                pass
            assert progress.last
            x0 = progress.resume_at(progress.last, progress.last_mu).x

    def _stop_of(self, attempt: Attempt, problem: Problem) -> Stop:
        try:
            attempt.method.run(problem, attempt.options, self.progress)
        except Stop as raised:
            return raised.with_traceback(None)
        except KeyboardInterrupt:
            if not self.progress.best:
                raise
            return Stop(Status.interrupted)
        return Stop(Status.optimal)

    def _far_feasible_point(self) -> Assessment | None:
        """Iterates that run along curved rows leave them; other variables may bring them back."""
        progress, problem, last = self.progress, self.presolved.problem, self.progress.last
        if not (last and problem.m and progress.divergence.is_far(last, STALLED_FAR)):
            return None
        movable = ~progress.divergence.runaways(last.x)[self.presolved.columns]
        if not movable.any():
            return None
        x = onto_rows(problem, last.x[self.presolved.columns], movable, self.options, progress)
        point = self.gauge.assess(self.presolved.full_point(x), last.y)
        return point if progress.divergence.is_unbounded(point) else None

    def _outcome(self, stop: Stop, problem: Problem) -> Outcome:
        progress = self.progress
        point = progress.last if stop.status is Status.optimal else progress.best
        if stop.point or not point:  # there is none yet if a warm start was turned down
            point = progress.assess(stop.point or Iterate(problem.x0, np.zeros(problem.m)))
        outcome = Outcome(stop, point, progress.verdict.objective_error)
        if outcome.is_doubtful and (far := self._far_feasible_point()):
            return Outcome(Stop(Status.unbounded), far)
        return second_look(outcome, progress) if outcome.is_doubtful and progress.best else outcome
