"""The findings that take a short solve of their own: whom to blame, and what is left free."""

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.core.problem import Names, Problem
from lsopt.driver.journal import Journal
from lsopt.driver.loop import run_smooth
from lsopt.driver.run import Run
from lsopt.explain import diagnosis
from lsopt.explain.blame import culprits
from lsopt.explain.decomposition import decomposition, square_part
from lsopt.explain.singularity import null_direction
from lsopt.options import Options
from lsopt.result import Finding, Status
from lsopt.runtime import ranks
from lsopt.runtime.records import replace
from lsopt.transform.chain import Chain
from lsopt.transform.linearised import linearised

LINEARISED_BUDGET, NEARBY_BUDGET = 150, 20  # iterations
STEPS = 0.1, -0.1, 0.01, -0.01  # from a solution toward another, in scales
_LIMITS = Status.iteration_limit, Status.time_limit
_VIOLATED = Status.infeasible, Status.stalled, *_LIMITS


def with_causes(run: Run, problem: Problem, options: Options, journal: Journal) -> Run:
    if run.status.success:
        explain = _left_free if run.may_move and problem.is_simulation else None
    else:
        is_violated = run.status is Status.infeasible or (
            run.status in _VIOLATED and not run.residuals.violation <= options.acceptable_tol
        )
        has_other_cause = any(finding.kind == "derivative" for finding in run.findings)
        explain = _to_blame if is_violated and not has_other_cause else None
    if not explain or problem.complementarity or ranks.size() > 1:
        return run
    with journal.usage.aside("diagnosis"):
        return run._replace(findings=run.findings + explain(run, problem, options, journal))


def _short_run(problem: Problem, budget: int, options: Options, journal: Journal) -> Run:
    short = Options(
        max_iter=budget,
        time_limit=options.time_limit,
        linear_solver=options.linear_solver,
        hessian=options.hessian,
        presolve=False,
    )
    problem = replace(problem, multipliers=None, names=Names(), cache={})
    return run_smooth(Chain(problem), short, journal.silent())


def _to_blame(run: Run, problem: Problem, options: Options, journal: Journal) -> list[Finding]:
    if run.status in _LIMITS:
        return culprits(problem, run.x, np.zeros(problem.m))
    if run.status is Status.infeasible:
        y = run.y if run.y.any() else _of_constant_constraints(problem, run.x)
        return culprits(problem, run.x, y)
    # A stall has no certificate, but its linearisation may have one.
    linear = _short_run(linearised(problem, run.x), LINEARISED_BUDGET, options, journal)
    if linear.status is not Status.infeasible:
        return culprits(problem, run.x, np.zeros(problem.m))
    bounds = diagnosis.binding_bounds(problem, run.x, linear.y, run.scales.variables)
    return bounds + culprits(problem, run.x, linear.y)


def _of_constant_constraints(problem: Problem, x: Floats) -> Floats:
    """The multipliers that prove a violation which no variable can change."""
    pattern = problem.functions.jacobian_pattern
    can_change = problem.functions.jacobian(x) * (problem.xl < problem.xu)[pattern.indices]
    violation = np.nan_to_num(problem.violation(problem.functions.constraints(x)))
    return violation * (pattern.row_maxima(can_change) == 0)


def _left_free(run: Run, problem: Problem, options: Options, journal: Journal) -> list[Finding]:
    """It takes two kinds of evidence.

    The Jacobian must be singular beyond doubt, since an ill-conditioned system has many points that
    pass for solutions. And there must be a second solution, as singular as the first,
    since a singular root may be isolated.
    """
    whole = square_part(problem)
    dependent = diagnosis.dependent_rows(problem, run.x)
    is_short = whole.unknowns > whole.equations or decomposition(problem, whole).under.unknowns
    if not (whole.equations and (dependent or is_short)):
        return []
    scales = np.maximum(run.scales.variables, np.abs(run.x))
    direction, weights = null_direction(problem, run.x, whole)
    if not direction.any():
        return []
    direction /= max_norm(direction / scales)
    for step in STEPS:
        start = np.clip(run.x + step * direction, problem.xl, problem.xu)
        if max_norm((start - run.x) / scales) < abs(step) / 2:
            continue
        moved = replace(problem, x0=start, has_start=start == start, has_objective=False)
        other = _short_run(moved, NEARBY_BUDGET, options, journal)
        is_distinct = other.status.success and max_norm((other.x - run.x) / scales) >= abs(step) / 2
        if is_distinct and (is_short or diagnosis.dependent_rows(problem, other.x)):
            weights *= (weights > diagnosis.IN_NULL_SPACE) & (other.x != run.x)
            detail = f"This solution is not isolated, and the model has {whole.in_words()}"
            count = Finding("count", "", float(whole.unknowns - whole.equations), detail)
            free = diagnosis.free_variables(problem, run.x, weights, diagnosis.MOST_FOUND)
            return [count, *free, *dependent]
    return []
