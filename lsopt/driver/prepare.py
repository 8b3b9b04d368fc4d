"""Check a user's problem, and reformulate it where the method allows."""

import math

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats
from lsopt.core.problem import Problem, ScalingFactors
from lsopt.core.scales import Scales
from lsopt.errors import ModelError, with_missing_data
from lsopt.methods.interior.form import NEARLY_ALL
from lsopt.options import Options
from lsopt.runtime.records import replace
from lsopt.structure.convexity import is_convex
from lsopt.termination.criteria import Tolerances, largest_constraint_scales


def _tidy_bounds(lower: Floats, upper: Floats, options: Options) -> tuple[Floats, Floats]:
    """Modellers write 1e20 for "no bound", and 0.1 * 3 <= x <= 0.3 for an equality."""
    ranged = lower < upper
    touching = (lower > upper) & (lower - upper <= UNRESOLVED * np.abs(upper))
    lower = np.where(
        ranged & (lower <= options.nlp_lower_bound_inf),
        -np.inf,
        np.where(touching & np.isfinite(upper), upper, lower),
    )
    return lower, np.where(ranged & (upper >= options.nlp_upper_bound_inf), np.inf, upper)


def validated(problem: Problem, options: Options) -> Problem:
    names = problem.names
    free = [j for j in problem.integers if problem.xl[j] != problem.xu[j]]
    if free and not options.relax_integers:
        listed = ", ".join(names.variable(j) for j in free[:5]) + (", ..." if len(free) > 5 else "")
        raise ModelError(
            f"cnsqp solves continuous models, but these variables are integer or binary: {listed}. "
            "Fix them, or set the option relax_integers=yes to treat them as continuous."
        )
    for what, name, bad in (
        ("starting value", names.variable, ~np.isfinite(problem.x0)),
        ("bound", names.variable, np.isnan(problem.xl) | np.isnan(problem.xu)),
        ("bound", names.constraint, np.isnan(problem.cl) | np.isnan(problem.cu)),
    ):
        if bad.any():
            text = f"the {what} of {name(int(bad.argmax()))} is not a finite number"
            raise ModelError(with_missing_data(text, names.missing_data()))
    xl, xu = _tidy_bounds(problem.xl, problem.xu, options)
    cl, cu = _tidy_bounds(problem.cl, problem.cu, options)
    is_placeholder = (problem.x0 == 0) & ((xl > 0) | (xu < 0))  # as from initialize=0
    has_start = problem.given_starts() & ~is_placeholder
    return replace(problem, xl=xl, xu=xu, cl=cl, cu=cu, has_start=has_start)


def without_placeholders(problem: Problem) -> Problem:
    """With nearly all variables at zero, a convex model with constraints has no start to lose."""
    zeros = problem.x_space.count(problem.given_starts() & (problem.x0 == 0))
    if not (zeros > NEARLY_ALL * problem.whole_n() and problem.whole_m()):
        return problem
    if not is_convex(problem, np.ones(problem.m, np.bool_), with_objective=True):
        return problem
    return replace(problem, has_start=problem.given_starts() & (problem.x0 != 0))


def with_objective_factor(problem: Problem, options: Options) -> Problem:
    """A negative obj_scaling_factor is Ipopt's way to maximise."""
    factor = options.obj_scaling_factor
    if factor == 1:
        return problem
    scaling = problem.scaling_factors or ScalingFactors(1.0, np.ones(problem.n), np.ones(problem.m))
    scaling = scaling._replace(objective=scaling.objective * abs(factor))
    return replace(problem, maximize=problem.maximize != (factor < 0), scaling_factors=scaling)


def given_scales(problem: Problem, options: Options) -> Scales:
    """What the user's scaling factors say; 1 where there is none."""
    if not problem.scaling_factors or options.scaling not in ("auto", "user"):
        return Scales.ones(problem.n, problem.m)
    objective, variables, constraints = problem.scaling_factors
    return Scales(1 / objective, 1 / variables, 1 / constraints)


def holds_as_written(problem: Problem, x: Floats, options: Options) -> bool:
    """A root magnifies its argument's error, so a restatement's solution may violate the model."""
    functions, scales = (
        problem.functions,
        largest_constraint_scales(problem, given_scales(problem, options)),
    )
    violation = problem.c_space.max_norm(problem.violation(functions.constraints(x)) / scales)
    allowed = Tolerances.of(options, problem).acceptable_violation
    return violation <= allowed and math.isfinite(functions.objective(x))
