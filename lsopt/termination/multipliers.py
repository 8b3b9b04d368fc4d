"""Multipliers that the first condition cannot see.

Where a constraint's terms are tiny, as at the tail of a state that decays, almost any multiplier
changes the Lagrangian by less than rounding. The method then leaves noise in it. A user reads
it in the model's own units, so it is fitted anew in those, and then checked.
"""

import numpy as np

from lsopt.arrays import Floats, larger, magnitude, maximum, minimum
from lsopt.core.problem import Problem
from lsopt.jit import kernel
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.termination.backward_error import backward_error
from lsopt.termination.criteria import Accuracy, worst
from lsopt.termination.linearisation import Linearisation, Setting, linearise
from lsopt.termination.projection import factor_least_length
from lsopt.termination.scales import LocalScales


def with_fitted_multipliers(
    setting: Setting, at: Linearisation, local: LocalScales, accuracy: Accuracy
) -> tuple[Linearisation, str]:
    """`at` itself, unless other multipliers do better in the user's units and pass the test too.

    With the tiny variable whose equation is still plainly wrong, in words; empty if there is none.
    """
    problem = setting.problem
    largest, errors = _errors_in_units(problem, at, local)
    if largest > accuracy.error and (fitted := _fitted(setting, at, local, accuracy)):
        after = _errors_in_units(problem, fitted, local)
        if after[0] < largest and not backward_error(problem, fitted, local, accuracy):
            at, (largest, errors) = fitted, after
    if largest <= accuracy.move:
        return at, ""
    text = "the gradient of the Lagrangian is nonzero in {}, by {:.1e} of its own terms"
    return at, text.format(worst(errors, problem.names.variable), largest)


def _errors_in_units(
    problem: Problem, at: Linearisation, local: LocalScales
) -> tuple[float, Floats]:
    """The stationarity of the first condition, with no scale below its unit; the largest first."""
    errors, objective = np.empty(problem.n), max(local.magnitude, local.scales.objective)
    largest = problem.x_space.max(_measure(at, local.units.variables, objective, errors))
    return largest if problem.whole_m() else 0.0, errors


def _fitted(
    setting: Setting, at: Linearisation, local: LocalScales, accuracy: Accuracy
) -> Linearisation | None:
    """The unseen multipliers of active constraints minimise ‖∇L‖ in units; the others vanish."""
    problem, pattern = setting.problem, setting.pattern
    is_unseen = np.abs(at.y) * local.scales.constraints <= accuracy.error * local.least_terms
    if not problem.c_space.any(is_unseen):
        return None
    y = np.where(is_unseen, 0.0, at.y)
    distance = np.minimum(at.x - problem.xl, problem.xu - at.x)
    reach = np.minimum(np.maximum(at.scale, local.units.variables), distance)
    residual = at.gradient + pattern.transposed_dot(at.jacobian, y)
    system = AugmentedSystem(problem.diagonal_pattern, pattern, setting.options.linear_solver)
    slack = np.minimum(at.constraints - problem.cl, problem.cu - at.constraints)
    counts = is_unseen & (slack <= accuracy.tol * local.units.constraints)
    try:
        weights = factor_least_length(system, at.jacobian * reach[pattern.indices], counts)
        y += weights * system.solve(-reach * residual, np.zeros(problem.m))[1]
    except InertiaError:
        return None
    return linearise(setting, at.x, y)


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
