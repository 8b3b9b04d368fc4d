"""Check a user's problem, and reformulate it where the method allows."""

import math

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask
from lsopt.core.problem import Bounds, Problem, ScalingFactors
from lsopt.core.scales import Scales
from lsopt.errors import ModelError, with_missing_data
from lsopt.jit import helper, kernel
from lsopt.methods.interior.form import NEARLY_ALL
from lsopt.options import Options
from lsopt.runtime.records import replace
from lsopt.structure.convexity import is_convex
from lsopt.termination.criteria import Tolerances, largest_constraint_scales


def validated(problem: Problem, options: Options) -> Problem:
    n, m = problem.n, problem.m
    tidy, has_start = Bounds(n, m, *map(np.empty, (n, n, m, m))), problem.given_starts().copy()
    given = Bounds(n, m, *[np.ascontiguousarray(side, np.float64) for side in problem.bounds[2:]])
    x0 = np.ascontiguousarray(problem.x0, np.float64)
    infinite = options.nlp_lower_bound_inf, options.nlp_upper_bound_inf
    if _tidy(given, x0, *infinite, tidy, has_start):
        _refuse_undefined(problem)
    _, _, xl, xu, cl, cu = tidy
    return replace(problem, x0=x0, xl=xl, xu=xu, cl=cl, cu=cu, has_start=has_start)


def _refuse_undefined(problem: Problem) -> None:
    names = problem.names
    for what, name, bad in (
        ("starting value", names.variable, ~np.isfinite(problem.x0)),
        ("bound", names.variable, np.isnan(problem.xl) | np.isnan(problem.xu)),
        ("bound", names.constraint, np.isnan(problem.cl) | np.isnan(problem.cu)),
    ):
        if bad.any():
            text = f"the {what} of {name(int(bad.argmax()))} is not a finite number"
            raise ModelError(with_missing_data(text, names.missing_data()))


@helper
def _tidy_pair(lower: float, upper: float, lowest: float, highest: float) -> tuple[float, float]:
    """Modellers write 1e20 for "no bound", and 0.1 * 3 <= x <= 0.3 for an equality."""
    if lower < upper:
        return -math.inf if lower <= lowest else lower, math.inf if upper >= highest else upper
    is_touching = lower - upper <= UNRESOLVED * abs(upper) and math.isfinite(upper)
    return upper if is_touching else lower, upper


@kernel
def _tidy(b: Bounds, x: Floats, lowest: float, highest: float, out: Bounds, has_start: Mask) -> int:
    """Returns how many entries are undefined."""
    undefined = 0
    for j in range(b.n):
        undefined += math.isnan(b.xl[j]) or math.isnan(b.xu[j]) or not math.isfinite(x[j])
        out.xl[j], out.xu[j] = _tidy_pair(b.xl[j], b.xu[j], lowest, highest)
        if x[j] == 0.0 and (out.xl[j] > 0.0 or out.xu[j] < 0.0):  # as from initialize=0
            has_start[j] = False
    for i in range(b.m):
        undefined += math.isnan(b.cl[i]) or math.isnan(b.cu[i])
        out.cl[i], out.cu[i] = _tidy_pair(b.cl[i], b.cu[i], lowest, highest)
    return undefined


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
