"""Multipliers that the termination test cannot see.

Where a constraint's terms are tiny, as at the tail of a state that decays, almost any multiplier
changes the Lagrangian by less than rounding. The method then leaves noise in it. A user reads
it in the model's own units, so it is fitted anew in those.
"""

import numpy as np

from lsopt.arrays import Floats, Mask, larger, maximum, minimum
from lsopt.jit import kernel
from lsopt.linalg.system import RANK_REGULARISATION, AugmentedSystem, InertiaError
from lsopt.termination.backward_error import backward_error
from lsopt.termination.criteria import Accuracy
from lsopt.termination.linearisation import Linearisation, Setting, linearise
from lsopt.termination.scales import LocalScales


def with_fitted_multipliers(
    setting: Setting, at: Linearisation, local: LocalScales, accuracy: Accuracy
) -> Linearisation:
    """`at` itself, unless other multipliers do better in the user's units and pass the test too."""
    problem = setting.problem

    def error_of(at: Linearisation) -> float:
        objective = max(local.magnitude, local.scales.objective)
        return problem.x_space.max(_error_in_units(at, local.units.variables, objective))

    if not problem.whole_m() or (error := error_of(at)) <= accuracy.error:
        return at
    is_unseen = np.abs(at.y) * local.scales.constraints <= accuracy.error * local.least_terms
    if not problem.c_space.any(is_unseen):
        return at
    try:
        fitted = linearise(setting, at.x, _least_squares(setting, at, local, is_unseen))
    except InertiaError:
        return at
    is_better = error_of(fitted) < error and not backward_error(problem, fitted, local, accuracy)
    return fitted if is_better else at


def _least_squares(
    setting: Setting, at: Linearisation, local: LocalScales, is_unseen: Mask
) -> Floats:
    """The unseen multipliers of equalities minimise ‖∇L‖ in units, and the others vanish."""
    problem, pattern = setting.problem, setting.pattern
    y = np.where(is_unseen, 0.0, at.y)
    distance = np.minimum(at.x - problem.xl, problem.xu - at.x)
    reach = np.minimum(np.maximum(at.scale, local.units.variables), distance)
    jacobian = at.jacobian * reach[pattern.indices]
    steepest = pattern.row_maxima(jacobian)
    weights = np.where(is_unseen & (problem.cl == problem.cu) & (steepest > 0), 1 / steepest, 0.0)
    dual = np.where(weights > 0, RANK_REGULARISATION, 1.0)
    system = AugmentedSystem(problem.diagonal_pattern, pattern, setting.options.linear_solver)
    zeros = np.zeros(problem.n)
    if not system.factor(zeros, jacobian * weights[pattern.rows], 1 + zeros, dual):
        raise InertiaError
    residual = at.gradient + pattern.transposed_dot(at.jacobian, y)
    return np.asarray(y + weights * system.solve(-reach * residual, np.zeros(problem.m))[1])


@kernel
def _error_in_units(at: Linearisation, units: Floats, objective: float) -> float:
    """As the stationarity of the first condition, but with no variable's scale below its unit."""
    largest = 0.0
    for j in range(at.bounds.n):
        reach = maximum(at.scale[j], units[j])
        gain = abs(at.lagrangian_gradient[j]) * minimum(reach, at.bound_distance[j])
        largest = larger(largest, gain / maximum(at.gradient_terms[j] * reach, objective))
    return largest
