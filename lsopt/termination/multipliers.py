"""Multipliers that the first condition cannot see.

Where a constraint's terms are tiny, as at the tail of a state that decays, almost any multiplier
changes the Lagrangian by less than rounding. The method then leaves noise in it. A user reads
it in the model's own units, so it is fitted anew in those, and then checked.
"""

import numpy as np

from lsopt.arrays import Floats, Mask, larger, magnitude, maximum, minimum
from lsopt.core.problem import Problem
from lsopt.jit import kernel
from lsopt.linalg.system import RANK_REGULARISATION, AugmentedSystem, InertiaError
from lsopt.termination.backward_error import backward_error
from lsopt.termination.criteria import Accuracy, worst
from lsopt.termination.linearisation import Linearisation, Setting, linearise
from lsopt.termination.scales import LocalScales


def with_fitted_multipliers(
    setting: Setting, at: Linearisation, local: LocalScales, accuracy: Accuracy
) -> Linearisation:
    """`at` itself, unless other multipliers do better in the user's units and pass the test too."""
    problem = setting.problem

    if (error := _errors_in_units(problem, at, local)[0]) <= accuracy.error:
        return at
    is_unseen = np.abs(at.y) * local.scales.constraints <= accuracy.error * local.least_terms
    if not problem.c_space.any(is_unseen):
        return at
    try:
        fitted = linearise(setting, at.x, _least_squares(setting, at, local, is_unseen))
    except InertiaError:
        return at
    is_better = _errors_in_units(problem, fitted, local)[0] < error
    return fitted if is_better and not backward_error(problem, fitted, local, accuracy) else at


def unbalanced_variable(
    problem: Problem, at: Linearisation, local: LocalScales, accuracy: Accuracy
) -> str:
    """The tiny variable whose equation is plainly wrong, in words; empty if there is none."""
    largest, errors = _errors_in_units(problem, at, local)
    if largest <= accuracy.move:
        return ""
    name = worst(errors, problem.names.variable)
    return f"the gradient of the Lagrangian is nonzero in {name}, by {largest:.1e} of its own terms"


def _errors_in_units(
    problem: Problem, at: Linearisation, local: LocalScales
) -> tuple[float, Floats]:
    """The stationarity of the first condition, with no scale below its unit; the largest first."""
    errors, objective = np.empty(problem.n), max(local.magnitude, local.scales.objective)
    largest = problem.x_space.max(_measure(at, local.units.variables, objective, errors))
    return largest if problem.whole_m() else 0.0, errors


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
def _measure(at: Linearisation, units: Floats, objective: float, errors: Floats) -> float:
    largest = 0.0
    for j in range(at.bounds.n):
        reach = maximum(at.scale[j], units[j])
        gain = abs(at.lagrangian_gradient[j]) * minimum(reach, at.bound_distance[j])
        terms = at.gradient_terms[j] + magnitude(at.curvature[j]) * at.scale[j]
        errors[j] = gain / maximum(terms * reach, objective)
        largest = larger(largest, errors[j])
    return largest
