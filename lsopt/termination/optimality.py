"""The termination test: whether a point with small residuals is a solution."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Usage
from lsopt.core.scales import Scales
from lsopt.core.transformation import Transformation
from lsopt.options import Options
from lsopt.termination.backward_error import backward_error, feasibility, plain_violation
from lsopt.termination.criteria import Accuracy, Criteria
from lsopt.termination.curvature import off_saddle
from lsopt.termination.decrement import has_free_direction, newton_step, step_inside
from lsopt.termination.degeneracy import off_degenerate_point
from lsopt.termination.factors import NewtonFactors, with_factors
from lsopt.termination.linearisation import Linearisation, Setting, before_scales, in_scales
from lsopt.termination.multipliers import with_fitted_multipliers
from lsopt.termination.newton_step import (
    magnitude_of,
    moving_variable,
    objective_parts,
    visible_gain,
)
from lsopt.termination.obstacles import spoiling_noise
from lsopt.termination.plateau import idle_variables, off_plateau, on_plateau
from lsopt.termination.residuals import Assessment, assess
from lsopt.termination.scales import LocalScales, scales_at
from lsopt.termination.trials import Trials

BETTER = 10.0  # a passed point counts against a solution if it is lower by this many visible gains
CANCELLATION = 1e-7  # and by this share of the objective's scale, which terms that cancel can fake
_SINGULAR = "the KKT system is too singular to confirm the point"


class Termination(NamedTuple):
    failure: str  # why one of the first two conditions fails; empty if both hold
    objective_error: float = math.inf  # an estimate
    scales: Scales | None = None  # those of the test
    is_too_relaxed: bool = False  # the violation of inequalities is enough to fail the test
    least_lead: float = math.inf  # by which another point must be lower to refute this one
    lower: Floats | None = None  # a feasible point that is lower, so the third condition fails
    inside: Iterate | None = None  # where one more step leads, if it exceeds an inequality
    idle: Mask | None = None  # the variables that no function depends on any more, if any
    y: Floats | None = None  # multipliers that serve better than the method's
    may_move: bool = False  # the linearised equations of a simulation leave a direction free


class MethodView(NamedTuple):
    """The test is computed on the problem as the method has it, to share its symbolic analysis."""

    chain: Transformation  # from the problem that is judged
    options: Options
    usage: Usage


def examine(
    criteria: Criteria, view: MethodView, point: Assessment, accuracy: Accuracy
) -> Termination:
    judged = criteria.problem
    # A difference of zero is no evidence, if the objective's digits are too few to show one.
    if judged.functions.noise and not judged.x_space.all(point.gradient):
        if failure := spoiling_noise(criteria, point):
            return Termination(failure)
    if failure := plain_violation(criteria, point.x, accuracy):
        return Termination(failure)
    chain, problem = view.chain, view.chain.problem
    x, y = chain.forward_point(point.x), chain.forward_multipliers(point.y)

    def may_evaluate(x: Floats) -> bool:
        is_guarded = criteria.guarded_constraints is not None
        return not is_guarded or criteria.may_evaluate_objective(chain.back_point(x))

    at = before_scales(problem, view.options, x, y)
    local = scales_at(problem, at, chain.forward_scales(criteria.units), accuracy, may_evaluate)
    setting = Setting(problem, local.scales, view.options, view.usage, may_evaluate)
    at = in_scales(setting, at)

    def with_step(factors: NewtonFactors) -> Termination:
        return _judge_step(chain, setting, at, factors, local, accuracy)

    if failure := backward_error(problem, at, local, accuracy):
        termination = Termination(failure)
    else:
        termination = with_factors(setting, at, with_step) or Termination(_SINGULAR)
    if not termination.failure:
        return termination
    is_too_relaxed = _is_too_relaxed(setting, at, local, accuracy)
    return termination._replace(
        scales=chain.back_scales(local.scales), is_too_relaxed=is_too_relaxed
    )


def _is_too_relaxed(
    setting: Setting, at: Linearisation, local: LocalScales, accuracy: Accuracy
) -> bool:
    problem = setting.problem
    errors = feasibility(at, local)[problem.cl < problem.cu]
    parts = objective_parts(problem, at)
    owed = parts.owed_by_inequalities
    magnitude = magnitude_of(at, parts, local, owed)
    owes_much = 2 * owed > visible_gain(problem, at, parts, magnitude, accuracy)
    return problem.c_space.any(errors > accuracy.violation) or owes_much


def _judge_step(
    chain: Transformation,
    setting: Setting,
    at: Linearisation,
    factors: NewtonFactors,
    local: LocalScales,
    accuracy: Accuracy,
) -> Termination:
    """The second and the third condition."""
    problem, tol = setting.problem, accuracy.tol
    newton = newton_step(setting, at, factors)
    parts = objective_parts(problem, at)
    gain = newton.decrement + parts.owed_by_inequalities
    local = local._replace(magnitude=magnitude_of(at, parts, local, gain))
    visible = visible_gain(problem, at, parts, local.magnitude, accuracy)
    error = chain.back_objective(gain)
    if gain > visible:
        return Termination(f"a Newton step would still change the objective by {error:.1e}", error)
    if failure := moving_variable(setting, at, newton, local, accuracy):
        return Termination(failure, error)

    least_gain = setting.options.tol * min(local.magnitude, local.scales.objective)
    trials_at = partial(Trials, setting, tol=tol, least_gain=least_gain + 2 * gain)
    is_flat = on_plateau(setting, at, local, tol)
    lower = off_plateau(setting, at, is_flat, trials_at)
    if lower is None:
        lower = off_saddle(setting, at, factors, local.is_small, trials_at)
    if lower is None:
        lower = off_degenerate_point(setting, at, accuracy.move, trials_at)
    if lower is not None:
        return Termination("", error, lower=chain.back_point(lower))

    lead = chain.back_objective(BETTER * visible + CANCELLATION * local.scales.objective)
    fitted, failure = with_fitted_multipliers(setting, at, local, accuracy)
    if failure:
        return Termination(failure, error)
    y = None if fitted is at else chain.back_multipliers(fitted.y, at.x, 1.0)
    inside = step_inside(problem, fitted, factors)
    is_idle = idle_variables(setting, at, local, is_flat, tol)
    idle = chain.back_gradient(is_idle.astype(float)) != 0 if problem.x_space.any(is_idle) else None
    inside = inside and chain.back(inside)
    may_move = problem.is_simulation and has_free_direction(setting, at, factors)
    return Termination("", error, least_lead=lead, inside=inside, idle=idle, y=y, may_move=may_move)


def is_beaten(criteria: Criteria, point: Assessment, passed: Assessment, least_lead: float) -> bool:
    """The third condition, for a point that the solve has passed.

    What that point owes to its violation, or to rounding, does not count.
    """
    if not passed.objective < point.objective - least_lead:
        return False
    problem = criteria.problem
    passed = assess(criteria, passed.x, passed.y)
    values = problem.functions.constraints(passed.x)
    owed = problem.c_space.dot(BETTER * np.abs(point.y), np.abs(problem.violation(values)))
    owed += UNRESOLVED * passed.objective_terms
    lead = point.objective - passed.objective - owed
    is_feasible = passed.residuals.violation <= criteria.tolerances.violation
    return bool(is_feasible and lead > least_lead)
