"""Whether a point with small residuals is a solution: tests 2 to 7 of this package's list."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask
from lsopt.core.monitor import Iterate, Usage
from lsopt.core.sizes import LEAST_OBJECTIVE, ORDINARY, Sizes
from lsopt.core.transformation import Transformation
from lsopt.options import Options
from lsopt.runtime import ranks
from lsopt.verdict import settled
from lsopt.verdict.criteria import Criteria
from lsopt.verdict.curvature import lower_point
from lsopt.verdict.forecast import forecast, step_inside
from lsopt.verdict.linearisation import Factors, Setting, linearise, with_factors
from lsopt.verdict.obstacles import spoiling_noise
from lsopt.verdict.residuals import Assessment, assess

BETTER = 10.0  # a passed point counts against a solution if it is lower by this many visible gains
CANCELLATION = 1e-7  # and by this share of its size, which terms that cancel can fake


class Verdict(NamedTuple):
    doubt: str  # why the point is not stationary; empty if it is
    objective_error: float = math.inf  # an estimate
    too_large: Mask | None = None  # of a method's variables: those whose sizes hide their answers
    lower: Floats | None = None  # a feasible point that shows it to be a saddle, and no solution
    inside: Iterate | None = None  # where one more step leads, if it exceeds an inequality row
    idle: Mask | None = None  # the variables that no function depends on any more


class MethodView(NamedTuple):
    """Newton's steps are taken on the problem as the method has it, and with its factors."""

    chain: Transformation  # from the problem that is judged
    sizes: Sizes  # of the chain's problem; about 1
    options: Options
    usage: Usage


def looks_exact(criteria: Criteria, point: Assessment) -> bool:
    """Whether the rows hold to constr_viol_tol with and without the user's scaling factors."""
    problem = criteria.problem
    values = problem.functions.constraints(point.x)
    nearest = np.clip(values, problem.cl, problem.cu)
    # An inequality is given room in proportion to its bound.
    size = np.where(problem.cl < problem.cu, np.maximum(1.0, np.abs(nearest)), 1.0)
    if problem.scales:
        size = size / np.maximum(1.0, problem.scales.rows)
    allowed = criteria.tolerances.plain_violation * size + UNRESOLVED * np.abs(nearest)
    return not ranks.any(np.abs(values - nearest) > allowed)


def is_error_excused(criteria: Criteria, point: Assessment, error: float) -> bool:
    """Whether it passes only for a constant in the objective, or for a size far above its value."""
    objective = max(min(abs(point.objective), point.objective_terms), criteria.units.objective)
    is_inflated = criteria.sizes.objective > ORDINARY * objective
    tolerances = criteria.tolerances
    return error > tolerances.tol * objective * (1.0 if is_inflated else settled.GAIN_PER_TOL)


def examine(criteria: Criteria, view: MethodView, point: Assessment, tol: float) -> Verdict:
    """Tests 2 to 6."""
    # A difference of zero is no evidence, if the objective's digits are too few to show one.
    if not ranks.all(point.gradient) and (doubt := spoiling_noise(criteria, point)):
        return Verdict(doubt)
    chain, iterate = view.chain, view.chain.forward(Iterate(point.x, point.y))

    def may_evaluate(x: Floats) -> bool:
        return criteria.may_evaluate_objective(chain.back_point(x))

    setting = Setting(chain.problem, view.sizes, view.options, view.usage, may_evaluate)
    at, units = linearise(setting, iterate.x, iterate.y), chain.forward_sizes(criteria.units)
    standard = settled.Standard(
        tol, chain.forward_objective(_objective_size(criteria, point)), units
    )
    visible = chain.forward_objective(_visible_gain(criteria, point, tol))

    def judge(factors: Factors) -> Verdict:
        ahead = forecast(setting, at, factors)
        error = chain.back_objective(ahead.gain)
        if ahead.gain > visible:
            return Verdict(f"a Newton step would still change the objective by {error:.1e}", error)
        if doubt := (
            settled.moving_variable(setting, at, ahead, standard)
            or settled.swollen_multipliers(at, standard)
            or settled.paying_violation(setting, at, standard)
            or settled.overshadowed(setting, at, standard)
            or settled.duality_gap(setting, at, standard)
        ):
            return Verdict(doubt, error)
        doubt, too_large = settled.small_variable(setting, at, ahead, standard)
        if doubt:
            return Verdict(doubt, error, too_large)
        least_gain = view.options.tol * min(standard.objective, view.sizes.objective)
        if (
            lower := lower_point(setting, at, factors, tol, least_gain + 2 * ahead.gain)
        ) is not None:
            return Verdict("", error, lower=chain.back_point(lower))
        inside = step_inside(setting.problem, at, factors)
        idle = chain.back_slopes(settled.idle_variables(setting, at, standard).astype(float)) != 0
        return Verdict("", error, inside=inside and chain.back(inside), idle=idle)

    singular = Verdict("the optimality conditions are too singular to confirm the point")
    return with_factors(setting, at, judge) or singular


def is_beaten(criteria: Criteria, point: Assessment, passed: Assessment, tol: float) -> bool:
    """Test 7. What the passed point owes to its violation, or to rounding, does not count."""
    visible = BETTER * _visible_gain(criteria, point, tol) + CANCELLATION * criteria.sizes.objective
    if not passed.objective < point.objective - visible:
        return False
    problem, passed = criteria.problem, assess(criteria, passed.x, passed.y)
    rows = problem.functions.constraints(passed.x)
    owed = ranks.dot(BETTER * np.abs(point.y), np.abs(problem.violation(rows)))
    owed += UNRESOLVED * passed.objective_terms
    lead = point.objective - passed.objective - owed
    is_feasible = passed.residuals.violation <= criteria.tolerances.violation
    return bool(is_feasible and lead > visible)


def _objective_size(criteria: Criteria, point: Assessment) -> float:
    least = LEAST_OBJECTIVE * min(criteria.sizes.objective, criteria.units.objective)
    return max(abs(point.objective), least)


def _visible_gain(criteria: Criteria, point: Assessment, tol: float) -> float:
    is_free = criteria.problem.xl < criteria.problem.xu
    terms = ranks.sum(np.abs(point.gradient * point.x)[is_free])
    return settled.GAIN_PER_TOL * tol * _objective_size(criteria, point) + UNRESOLVED * terms
