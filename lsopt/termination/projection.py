"""From a point that is close to the constraints to one that is on them."""

import math

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask, finite_part
from lsopt.linalg.system import RANK_REGULARISATION, AugmentedSystem, InertiaError
from lsopt.termination.linearisation import Setting

MAX_STEPS = 20
AT_REST = 0.01  # the relative change of a violation that Newton's steps will not remove


def projected(
    setting: Setting, x: Floats, is_fixed: Mask, levels: Floats | None = None
) -> Floats | None:
    """By Newton steps of least relative length, in the variables that are not fixed.

    None if they fail. The first step also aims each constraint at its level, unless that is NaN.
    """
    problem, scales = setting.problem, setting.scales
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    system = AugmentedSystem(problem.diagonal_pattern, pattern, setting.options.linear_solver)
    zeros = np.zeros(problem.n)
    is_equality = problem.cl == problem.cu
    is_bounded = np.isfinite(problem.cl) | np.isfinite(problem.cu)
    violation = math.nan
    for _ in range(MAX_STEPS if problem.whole_m() else 1):
        scale = np.maximum(scales.variables, np.abs(x))
        values = functions.constraints(x)
        jacobian = finite_part(functions.jacobian(x)) * scale[pattern.indices]
        rounding = UNRESOLVED * pattern.dot(np.abs(jacobian), (~is_fixed).astype(float))
        residual = np.where(is_bounded, problem.violation(values), 0.0)
        if not problem.c_space.all_finite(residual):
            break
        is_feasible = levels is None and not problem.c_space.any(np.abs(residual) > rounding)
        if is_feasible and setting.may_evaluate(x):
            return x
        previous = violation
        violation = problem.c_space.max_norm(residual * (np.abs(residual) > rounding))
        if abs(violation - previous) < AT_REST * previous:
            break
        # An inequality is aimed at from inside, so that it holds as written.
        residual += ~is_equality * np.sign(residual) * rounding
        counts = is_equality | (residual != 0)
        if levels is not None:
            residual = np.where(np.isnan(levels), residual, values - levels)
            counts = counts | ~np.isnan(levels)
        jacobian *= ~is_fixed[pattern.indices]
        try:
            weights = factor_least_length(system, jacobian, counts)
            target = x + scale * system.solve(zeros, -residual * weights)[0]
        except InertiaError:
            break
        x = np.clip(target, problem.xl, problem.xu)
        if levels is not None or problem.x_space.any(x != target):  # the next step is of a new kind
            levels, violation = None, math.nan
        is_fixed = is_fixed | (x != target)
    return None


def factor_least_length(system: AugmentedSystem, jacobian: Floats, counts: Mask) -> Floats:
    """For the shortest step onto the constraints that count, or their least-squares multipliers.

    Returns the weight that each constraint has in the system.
    """
    pattern, zeros = system.jacobian, np.zeros(system.n)
    steepest = pattern.row_maxima(jacobian)
    weights = np.where(counts & (steepest > 0), 1 / steepest, 0.0)
    dual = np.where(weights > 0, RANK_REGULARISATION, 1.0)
    if not system.factor(zeros, jacobian * weights[pattern.rows], 1 + zeros, dual):
        raise InertiaError
    return weights
