"""One formulation of a smooth model: lifted, presolved, and with its attempts so far."""

import math

import numpy as np

from lsopt.arrays import Floats, Mask, finite_part
from lsopt.core.ending import Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Notice
from lsopt.core.problem import Lift, Problem
from lsopt.driver.attempt import Attempt
from lsopt.driver.cut_off import CUT_OFF, restored
from lsopt.driver.frame import Frame
from lsopt.driver.journal import Journal
from lsopt.driver.monitor import HasSuccessor
from lsopt.driver.outcome import NO_BETTER, AttemptOutcome, conclude
from lsopt.driver.prepare import without_placeholders
from lsopt.driver.run import Run, brought_back
from lsopt.driver.runner import Runner
from lsopt.explain import diagnosis
from lsopt.methods import Method, Route, Takes
from lsopt.methods.registry import declared, keeps_feasible, route, takes_restatements
from lsopt.options import Options
from lsopt.result import Status
from lsopt.runtime import ranks
from lsopt.structure.cone_search import cones_in
from lsopt.termination.divergence import is_surely_feasible
from lsopt.termination.residuals import Assessment
from lsopt.transform.chain import Chain
from lsopt.transform.lifted import Lifted, lifted_for
from lsopt.transform.presolve.reductions import Reduction


class Formulation:
    """`chain` leads from the user's problem to the model, which has the same variables.

    `lifted` adds variables to that, and `reduction` presolves the result. Only an original
    formulation is restated after a failure.
    """

    def __init__(
        self,
        chain: Chain,
        reduction: Chain,
        options: Options,
        journal: Journal,
        lifted: Lifted | None = None,
        is_original: bool = False,
    ) -> None:
        self.chain, self.model, self.unreduced = chain, chain.problem, reduction.source
        self.options, self.journal, self.is_original = options, journal, is_original
        self._lifting = Chain(self.model, lifted) if lifted else Chain(self.model)
        self._to_unreduced = chain.then(self._lifting)
        self._reduction = reduction
        self.frame = Frame(without_placeholders(reduction.problem), options, journal.usage)
        self.free = self.frame.unscaled.problem  # without fixed variables
        self._runner = Runner(self.frame, options, journal)
        self.points = self._runner.points
        self._route: Route | None = None
        self._outcomes: list[AttemptOutcome] = []
        self._endings: set[tuple[Method | None, Reason]] = set()

    @property
    def route(self) -> Route:
        self._route = self._route or route(self.free, self.options)
        return self._route

    @property
    def objective_scale(self) -> float:
        scales = self.frame.criteria.scales
        return scales.objective

    @property
    def may_turn_feasible(self) -> bool:
        options = self.options
        may_retry = options.is_auto and options.retries > 0 and not options.feasible
        return may_retry and self.is_original and ranks.size() == 1

    def run(self, attempt: Attempt, has_successor: HasSuccessor) -> AttemptOutcome:
        def yields(reason: Reason) -> bool:
            if reason is Reason.UNDEFINED_STEPS and not self._turns_feasible_early():
                return False
            return has_successor(reason)

        outcome = self._runner.run(attempt, yields) if attempt.method else self._after_presolve()
        if outcome.status is Status.unbounded:
            outcome = self._at_feasible_point(outcome)
        self._outcomes.append(outcome)
        self._endings.add((attempt.method, outcome.reason))
        is_lifted_solution = outcome.status.success and self.frame.problem.n > self.model.n
        if is_lifted_solution and self.may_turn_feasible and self._ends_beyond_domain():
            return self.reject(Reason.UNDEFINED_SOLUTION)
        return outcome

    def has_ended(self, method: Method, reason: Reason) -> bool:
        return (method, reason) in self._endings

    def reject(self, reason: Reason) -> AttemptOutcome:
        """The last attempt's answer does not count."""
        self._outcomes[-1] = AttemptOutcome(Ending(reason), self._outcomes[-1].point)
        return self._outcomes[-1]

    def _after_presolve(self) -> AttemptOutcome:
        frame, start = self.frame, self._runner.start
        if findings := diagnosis.contradictions(
            frame.unscaled.constant_constraints, start.x, frame.criteria
        ):
            return AttemptOutcome(Ending(Reason.GLOBALLY_INFEASIBLE), start, findings=findings)
        if self.free.whole_n():
            return AttemptOutcome(Ending(Reason.PRESOLVED), start)
        point = frame.assess_iterate(Iterate(np.zeros(0), np.zeros(0)))
        is_defined = np.isfinite(point.residuals.worst)
        return AttemptOutcome(
            Ending(Reason.OPTIMAL if is_defined else Reason.UNDEFINED_START), point
        )

    def _at_feasible_point(self, unbounded: AttemptOutcome) -> AttemptOutcome:
        """Far out, rounding hides a conflict. Such values would also spoil the next solve."""
        points = self.points
        unbounded = unbounded._replace(findings=diagnosis.runaways(unbounded.point, points.origin))
        for point in (points.nearby, points.best):
            if point and is_surely_feasible(self.frame.criteria, point):
                return unbounded._replace(point=points.nearby or point)
        return unbounded._replace(ending=Ending(Reason.UNBOUNDED_IF_FEASIBLE))

    def _turns_feasible_early(self) -> bool:
        """A feasible method meets nonlinear equalities slowly, so with those it comes last."""
        model = self.model
        return self.may_turn_feasible and bool(
            model.functions.linear_constraints[model.cl == model.cu].all()
        )

    def was_undefined_beyond(self) -> bool:
        """Whether the model was undefined beyond an inequality, on the way or at the start."""
        if self.outcome().status is Status.evaluation_error:
            return self._ends_beyond_domain()
        return Notice.UNDEFINED_BEYOND in self.journal.notices

    def _ends_beyond_domain(self) -> bool:
        model, x = self.model, self.x()
        violation = model.violation(model.functions.constraints(x))[model.cl < model.cu]
        return bool((np.abs(violation) > 0).any()) and not math.isfinite(
            model.functions.objective(x)
        )

    def outcome(self) -> AttemptOutcome:
        """What the attempts so far amount to."""
        return conclude(self._outcomes, self.points)

    def x(self) -> Floats:
        """That outcome's point, in the model's variables."""
        x = self._reduction.back_point(self.outcome().point.x)
        return self._lifting.back_point(x)

    def conflict(self) -> Mask | None:
        """The model's constraints that were proved not to hold together."""
        outcome = self.outcome()
        if outcome.status is not Status.infeasible:
            return None
        proof = self._unreduced_point(outcome)
        return np.asarray(self._to_unreduced.back(Iterate(proof.x, proof.y)).y != 0)

    def result(self, outcome: AttemptOutcome | None = None) -> Run:
        """With the diagnosis."""
        outcome, frame = self._final(outcome or self.outcome()), self.frame
        point, findings = self._unreduced_point(outcome), list(outcome.findings)
        is_named = findings and outcome.status is Status.infeasible  # by presolve
        if self.journal.explains and not is_named:
            findings += diagnosis.explain(outcome.status, point, self.unreduced, frame.criteria)
        outcome = outcome._replace(point=point, findings=findings)
        scales = self._reduction.back_scales(frame.criteria.scales)
        return brought_back(self._to_unreduced, frame, outcome, scales, self._runner.method)

    def _final(self, outcome: AttemptOutcome) -> AttemptOutcome:
        frame, points, status = self.frame, self.points, outcome.status
        if (
            status in CUT_OFF
            and keeps_feasible(self.options)
            and (point := restored(frame, points))
        ):
            self.journal.note("Moved the last iterate onto the nonlinear equalities.")
            return outcome._replace(point=point)
        if status.success and (idle := outcome.termination.idle) is not None:
            findings = diagnosis.idle_variables(frame.problem, outcome.point.x, idle)
            return outcome._replace(findings=findings)
        # A point that is feasible shows the conflict to be within the tolerance.
        if status is Status.infeasible and points.best and points.lowest:
            if is_surely_feasible(frame.criteria, points.lowest):
                return AttemptOutcome(Ending(Reason.NO_STEP, NO_BETTER), points.best)
        return outcome

    def _unreduced_point(self, outcome: AttemptOutcome) -> Assessment:
        """With the multipliers of the constraints that became bounds, and of cones as written."""
        point, functions = outcome.point, self.unreduced.functions
        if outcome.status is Status.infeasible and outcome.findings:  # a contradiction has none
            return point
        weight = 0.0 if outcome.status is Status.infeasible else 1.0
        y = self._reduction.back_multipliers(point.y, point.x, weight)
        if self.unreduced.c_space.all(y is point.y or y == point.y):
            return point
        jacobian = finite_part(functions.jacobian(point.x))
        of_constraints = functions.jacobian_pattern.transposed_dot(jacobian, y)
        return point._replace(y=y, lagrangian_gradient=point.gradient + of_constraints)


def presolved(
    chain: Chain,
    options: Options,
    journal: Journal,
    also: Lift = Lift.NORMS,
    is_original: bool = False,
) -> Formulation:
    """The chain's problem, restated as far as the method allows."""
    lifted = _lifted(chain.problem, options, journal, also)
    with journal.usage.aside("presolve"):
        reduction = _reduced(lifted.problem if lifted else chain.problem, options, journal)
    return Formulation(chain, reduction, options, journal, lifted, is_original)


def _lifted(model: Problem, options: Options, journal: Journal, also: Lift) -> Lifted | None:
    takes, lifted = declared(options).takes, None
    if Takes.RESTATEMENTS in takes:
        lifted = lifted_for(model, also)
    elif Takes.LINEAR_LIFTING in takes:
        lifted = lifted_for(model, only_linear=True)
    if not lifted:
        return None
    problem = lifted.problem
    added, roots = problem.whole_n() - model.whole_n(), problem.x_space.count(problem.added_roots)
    if added > roots:
        journal.note(f"Added {added - roots} variables for wide sums or for abs, max and min.")
    if roots and also & Lift.ROOTS:
        journal.note(f"Added {roots} variables for square roots.")
    elif roots:
        journal.note(f"Added {roots} variables for Euclidean norms, which become cones.")
    return lifted


def _reduced(problem: Problem, options: Options, journal: Journal) -> Chain:
    """Presolve comes first, since the bounds that it makes may give a cone its sign."""
    may_restate = takes_restatements(options)
    reduction = Reduction(problem, options.presolve and may_restate)
    if not (may_restate and (cones := cones_in(reduction.problem))):
        return Chain(problem, reduction)
    count = problem.c_space.size(len(cones.rows))
    journal.note(f"Restated {count} second-order cones, x*x <= u*v, in a convex form.")
    return Chain(problem, reduction, cones)
