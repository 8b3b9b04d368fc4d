"""From a point that is close to the rows to one that is on them."""

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask, all_finite, finite_part
from lsopt.linalg.system import RANK_REGULARISATION, AugmentedSystem, InertiaError
from lsopt.runtime import ranks
from lsopt.termination.linearisation import Setting

MAX_STEPS = 20


def projected(
    setting: Setting, x: Floats, held: Mask, levels: Floats | None = None
) -> Floats | None:
    """By Newton steps of least relative length, in the variables that are not held.

    None if they fail. The first step also aims each row at its level, unless that is NaN.
    """
    problem, scales = setting.problem, setting.scales
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    system = AugmentedSystem(problem.diagonal_pattern, pattern, setting.options.linear_solver)
    is_equality, zeros = problem.cl == problem.cu, np.zeros(problem.n)
    is_bounded = np.isfinite(problem.cl) | np.isfinite(problem.cu)
    for _ in range(MAX_STEPS if problem.whole_m() else 1):
        scale, rows = np.maximum(scales.variables, np.abs(x)), functions.constraints(x)
        jacobian = finite_part(functions.jacobian(x)) * scale[pattern.indices]
        rounding = UNRESOLVED * pattern.dot(np.abs(jacobian), (~held).astype(float))
        miss = np.where(is_bounded, problem.violation(rows), 0.0)
        if not all_finite(miss):
            break
        if levels is None and not ranks.any(np.abs(miss) > rounding) and setting.may_evaluate(x):
            return x
        # An inequality is aimed at from inside, so that it holds as written.
        miss += ~is_equality * np.sign(miss) * rounding
        counts = is_equality | (miss != 0)
        if levels is not None:
            miss, counts = (
                np.where(np.isnan(levels), miss, rows - levels),
                counts | ~np.isnan(levels),
            )
        jacobian *= ~held[pattern.indices]
        steepest = pattern.row_maxima(jacobian)
        weights = np.where(counts & (steepest > 0), 1 / steepest, 0.0)
        dual = np.where(weights > 0, RANK_REGULARISATION, 1.0)
        try:
            if not system.factor(zeros, jacobian * weights[pattern.rows], 1 + zeros, dual):
                break
            target = x + scale * system.solve(zeros, -miss * weights)[0]
        except InertiaError:
            break
        x, levels = np.clip(target, problem.xl, problem.xu), None
        held = held | (x != target)
    return None
