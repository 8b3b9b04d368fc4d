"""The formulations of a smooth model that are tried: lifted or not, with presolve or without."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Mask, finite_part, max_norm
from lsopt.core.monitor import Iterate, Stop
from lsopt.core.problem import Lift, Problem
from lsopt.core.sizes import Sizes
from lsopt.core.solution import Solution
from lsopt.core.transformation import Transformation
from lsopt.driver.attempts import keeps_feasible
from lsopt.driver.cut_off import CUT_OFF, restored
from lsopt.driver.frame import Frame
from lsopt.driver.journal import Journal
from lsopt.driver.loop import Loop
from lsopt.driver.monitor.points import Points
from lsopt.driver.outcome import DOUBTFUL, NO_BETTER, Outcome
from lsopt.driver.prepare import given_sizes, without_placeholders
from lsopt.driver.rounded_data import as_rounding, below_floors, widening, without_floors
from lsopt.explain import diagnosis
from lsopt.methods.interior.square import is_square
from lsopt.options import Options
from lsopt.parts.cone_search import cones_in
from lsopt.parts.start import UNDEFINED_BEYOND
from lsopt.result import Finding, Residuals, Status
from lsopt.runtime import ranks
from lsopt.transform.chain import Chain
from lsopt.transform.feasibility import without_objective
from lsopt.transform.lifted import lifted_for
from lsopt.transform.reductions import Reduction
from lsopt.verdict.criteria import Tolerances, largest_row_sizes
from lsopt.verdict.divergence import is_surely_feasible
from lsopt.verdict.residuals import Assessment


class Run(NamedTuple):
    """How a formulation ended, in the user's variables and rows."""

    stop: Stop
    x: Floats
    y: Floats
    reduced_gradient: Floats
    objective: float  # the formulation's, minimised
    objective_error: float
    residuals: Residuals
    sizes: Sizes
    findings: list[Finding]
    method: str
    whole: Solution
    solved: Problem  # as presolve left it
    conflict: Mask | None = None  # the rows that were proven not to hold together

    @property
    def status(self) -> Status:
        return self.stop.status


def run_smooth(chain: Chain, options: Options, journal: Journal) -> Run:
    """`chain` leads from the user's problem to a smooth one with the same variables."""
    smooth = chain.problem
    if is_square(smooth) and not keeps_feasible(options) and (opened := without_floors(smooth)):
        run = run_smooth(chain.then(Transformation(smooth, opened)), options, journal)
        return _on_floors(run, smooth, options)
    run = _within_domain(chain, options, journal)
    if run.conflict is not None and (widened := widening(smooth, run.conflict, options)):
        journal.note("The conflict may be only rounding in the data. Trying again without it.")
        second = run_smooth(chain.then(Transformation(smooth, widened.problem)), options, journal)
        if findings := as_rounding(widened, run.conflict, second.x, options):
            return second._replace(findings=second.findings + findings)
        journal.note("It is more than rounding, so the conflict stands.")
    if run.status is Status.evaluation_error and _fixes_variables(run.whole.problem, run.solved):
        journal.note("The model is undefined where presolve fixed it. Trying without.")
        return _run(chain, replace(options, presolve=False), journal)
    if run.status in DOUBTFUL and _may_lift_roots(smooth, run.x, options):
        journal.note("A square root is at zero. Trying again with variables for the roots.")
        cold = chain.then(Transformation(smooth, replace(smooth, multipliers=None)))
        lifted = _run(cold, options, journal, Lift.ROOTS)
        if lifted.status.success and _holds(smooth, lifted.x, options):
            return lifted
    if run.status in DOUBTFUL and (relaxed := _with_kinks_relaxed(chain, options, journal)):
        return relaxed
    return run


def _with_kinks_relaxed(chain: Chain, options: Options, journal: Journal) -> Run | None:
    """With t ≥ |r| for each |r| in an equality. A minimum at which t = |r| is the model's too."""
    smooth = replace(chain.problem, multipliers=None)
    if not (options.retries and _is_general(options)):
        return None
    also = Lift.NORMS | Lift.EQUATED_KINKS
    if _added_rows(smooth, Lift.NORMS) == _added_rows(smooth, also):
        return None
    journal.note("An equality holds an abs, max or min. Trying again with inequalities for it.")
    cold = chain.then(Transformation(chain.problem, smooth))
    run = _run(cold, options, journal, also)
    if not (run.status.success and _holds(smooth, run.x, options)):
        return None
    error = abs(smooth.sense * smooth.functions.objective(run.x) - run.objective)
    scale = max(abs(run.objective), run.sizes.objective)
    return run if error <= options.acceptable_tol * scale else None


def _added_rows(problem: Problem, also: Lift) -> int:
    lifted = problem.lifted(problem, also)
    return ranks.count(lifted.m - problem.m if lifted else 0)


def _is_general(options: Options) -> bool:
    """Whether the interior-point method may run, which takes any restatement."""
    return options.method in ("auto", "interior") and not options.feasible


def _within_domain(chain: Chain, options: Options, journal: Journal) -> Run:
    """Where the model is undefined beyond a row, `auto` goes on with a method that stays inside.

    Such a method meets nonlinear equalities slowly, so with those it comes last.
    """
    smooth, may_turn = chain.problem, options.method == "auto" and options.retries > 0
    if options.feasible or not may_turn or ranks.size() > 1:
        return _run(chain, options, journal)
    is_early = smooth.functions.linear_rows[smooth.cl == smooth.cu].all()
    run = _run(chain, options, journal, may_turn_feasible=bool(is_early))
    has_failed = run.status in DOUBTFUL and journal.has_noted(UNDEFINED_BEYOND)
    if not (has_failed or _ends_undefined_beyond_row(smooth, run)):
        return run
    journal.note(UNDEFINED_BEYOND)
    inside = replace(options, feasible=True, warm_start="no")
    if options.hessian == "exact" and lifted_for(smooth, "auto"):
        journal.note("Using hessian=lbfgs: a feasible method has no variables for wide sums.")
        inside = replace(inside, hessian="lbfgs")
    second = _run(chain, inside, journal)
    if second.status not in (*DOUBTFUL, Status.evaluation_error):
        return second
    journal.note("The feasible method has failed too.")
    return _run(chain, options, journal) if run.stop.reason == UNDEFINED_BEYOND else run


def _ends_undefined_beyond_row(smooth: Problem, run: Run) -> bool:
    """At a start that could not be moved, or where only the lifted model is defined."""
    is_lifted_solution = run.status.success and run.solved.n > smooth.n
    if not (is_lifted_solution or run.status is Status.evaluation_error):
        return False
    miss = smooth.violation(smooth.functions.constraints(run.x))[smooth.cl < smooth.cu]
    return bool((np.abs(miss) > 0).any()) and not math.isfinite(smooth.functions.objective(run.x))


def _on_floors(run: Run, smooth: Problem, options: Options) -> Run:
    """Back within the bounds, unless a row such as a logarithm's would then be far out."""
    raised = np.maximum(run.x, smooth.xl)
    if not run.status.success:
        return run._replace(x=raised)
    x = raised if _holds(smooth, raised, options) else run.x
    return run._replace(x=x, findings=run.findings + below_floors(smooth, run.x))


def _run(
    chain: Chain,
    options: Options,
    journal: Journal,
    also: Lift = Lift.NORMS,
    may_turn_feasible: bool = False,
) -> Run:
    feasible = keeps_feasible(options)
    if not feasible:
        chain = _lifted(chain, options, journal, also if _is_general(options) else Lift.NOTHING)
    with journal.usage.aside("presolve"):
        reduction = _reduced(chain.problem, options, journal)
    frame = Frame(without_placeholders(reduction.problem), options, journal.usage)
    loop = Loop(frame, options, journal)
    findings = diagnosis.contradictions(frame.unscaled.constant_rows, loop.start.x, frame.criteria)
    if findings:
        run = brought_back(chain, frame, Outcome(Stop(Status.infeasible), loop.start), findings)
        return run._replace(conflict=run.y != 0)
    outcome, points = loop.run(may_turn_feasible), loop.points
    status, verdict = outcome.status, outcome.verdict
    if status is Status.unbounded:
        runaways = diagnosis.runaways(outcome.point, points.origin)
        outcome = _at_feasible_point(outcome, points, frame, options, journal)
        findings = runaways if outcome.status is Status.unbounded else []
    elif status is Status.stalled and not points.has_feasible:
        outcome = _with_linear_conflict(outcome, frame, options, journal)
    elif feasible and status in CUT_OFF and (point := restored(frame, points)):
        journal.note("Moved the last iterate onto the nonlinear equalities.")
        outcome = outcome._replace(point=point)
    elif status.success and verdict.idle is not None:
        findings = diagnosis.idle_variables(frame.problem, outcome.point.x, verdict.idle)
    conflict = None
    if outcome.status is Status.infeasible:
        proof = _before(reduction, outcome)
        conflict = chain.back(Iterate(proof.x, proof.y)).y != 0
        # A point that is feasible shows the conflict to be within the tolerance.
        if points.best and points.lowest and is_surely_feasible(frame.criteria, points.lowest):
            outcome = Outcome(Stop(Status.stalled, NO_BETTER), points.best)
    outcome = outcome._replace(point=_before(reduction, outcome))
    findings += diagnosis.explain(outcome.status, outcome.point, reduction.source, frame.criteria)
    run = brought_back(chain, frame, outcome, findings, loop.method)
    sizes = reduction.back_sizes(run.whole.sizes)
    whole = run.whole._replace(sizes=sizes)
    return run._replace(sizes=chain.back_sizes(sizes), whole=whole, conflict=conflict)


def _lifted(chain: Chain, options: Options, journal: Journal, also: Lift) -> Chain:
    if not (lifted := lifted_for(chain.problem, options.method, also)):
        return chain
    problem = lifted.problem
    added, roots = ranks.count(problem.n - lifted.source.n), ranks.count(problem.added_roots)
    if added > roots:
        journal.note(f"Added {added - roots} variables for wide sums or for abs, max and min.")
    if roots and also & Lift.ROOTS:
        journal.note(f"Added {roots} variables for square roots.")
    elif roots:
        journal.note(f"Added {roots} variables for Euclidean norms, which become cones.")
    return chain.then(lifted)


def _reduced(problem: Problem, options: Options, journal: Journal) -> Chain:
    """Presolve comes first, since the bounds that it makes may give a cone its sign."""
    reduction = Reduction(problem, options.presolve and _is_general(options))
    if not (_is_general(options) and (cones := cones_in(reduction.problem))):
        return Chain(problem, reduction)
    count = ranks.count(len(cones.rows))
    journal.note(f"Restated {count} second-order cones, x*x <= u*v, in a convex form.")
    return Chain(problem, reduction, cones)


def _at_feasible_point(
    unbounded: Outcome, points: Points, frame: Frame, options: Options, journal: Journal
) -> Outcome:
    """Far out, rounding hides a conflict. Such values would also spoil the next solve."""
    for point in (points.nearby, points.best):
        if point and is_surely_feasible(frame.criteria, point):
            return unbounded._replace(point=points.nearby or point)
    journal.note("The objective falls without limit, if the rows can hold. Trying those alone.")
    stop, found, _ = _rows_alone(frame, options, journal)
    return Outcome(unbounded.stop if stop.status.success else stop, found)


def _with_linear_conflict(
    stalled: Outcome, frame: Frame, options: Options, journal: Journal
) -> Outcome:
    """An objective that falls along a ray can draw every attempt away from the proof."""
    problem, functions = frame.problem, frame.problem.functions
    may_retry = options.retries and options.method in ("auto", "interior")
    if not (may_retry and problem.has_objective and ranks.all(functions.linear_rows)):
        return stalled
    journal.note("No feasible point was found. Trying the rows alone.")
    found = _rows_alone(frame, options, journal)
    return found if found.status is Status.infeasible else stalled


def _rows_alone(frame: Frame, options: Options, journal: Journal) -> Outcome:
    options = replace(options, method="interior", feasible=False, variant=Options.variant)
    rows_alone = Frame(without_objective(frame.problem), options, journal.usage)
    stop, found, _ = Loop(rows_alone, options, journal).run()
    return Outcome(stop, frame.assess(found.x, found.y))


def _before(reduction: Chain, outcome: Outcome) -> Assessment:
    """The point, with the multipliers of the rows that became bounds, and of cones as written."""
    point, functions = outcome.point, reduction.source.functions
    weight = 0.0 if outcome.status is Status.infeasible else 1.0
    y = reduction.back_multipliers(point.y, point.x, weight)
    if ranks.all(np.array_equal(y, point.y)):
        return point
    pull = functions.jacobian_pattern.transposed_dot(finite_part(functions.jacobian(point.x)), y)
    return point._replace(y=y, reduced_gradient=point.gradient + pull)


def brought_back(
    chain: Chain, frame: Frame, outcome: Outcome, findings: list[Finding], method: str = "presolve"
) -> Run:
    """`outcome` is of the chain's problem."""
    point, sizes = outcome.point, frame.criteria.sizes
    x, y, *_ = chain.back(Iterate(point.x, point.y))
    return Run(
        outcome.stop,
        x,
        y,
        chain.back_slopes(point.reduced_gradient),
        point.objective,
        outcome.verdict.objective_error,
        point.residuals,
        chain.back_sizes(sizes),
        findings,
        method,
        Solution(chain.problem, point.x, point.y, sizes),
        frame.problem,
    )


def _fixes_variables(before: Problem, after: Problem) -> bool:
    return ranks.any((before.xl < before.xu) & (after.xl == after.xu))


def _may_lift_roots(problem: Problem, x: Floats, options: Options) -> bool:
    if not (options.retries and _is_general(options)):
        return False
    return ranks.any(any(kink.operation == "sqrt" for kink in problem.functions.kinks(x)))


def _holds(problem: Problem, x: Floats, options: Options) -> bool:
    """A root magnifies its argument's error, so the rows as they were written are checked too."""
    functions, sizes = problem.functions, largest_row_sizes(problem, given_sizes(problem, options))
    violation = max_norm(problem.violation(functions.constraints(x)) / sizes)
    allowed = Tolerances.of(options, problem).acceptable_violation
    return violation <= allowed and math.isfinite(functions.objective(x))
