"""The first condition: each KKT equation holds, beside the magnitudes of its own terms.

That is the componentwise backward error of Oettli and Prager (1964). Where all the terms of an
equation vanish, a scale stands in for them, as in Arioli, Demmel and Duff (1989).
"""

import numpy as np

from lsopt.arrays import EPSILON, ROUNDING, Floats, max_norm, scattered
from lsopt.core.problem import Problem
from lsopt.core.scales import ORDINARY, magnitudes
from lsopt.runtime import ranks
from lsopt.termination.criteria import Accuracy, Criteria, worst
from lsopt.termination.linearisation import Linearisation
from lsopt.termination.scales import LocalScales


def backward_error(
    problem: Problem, at: Linearisation, local: LocalScales, accuracy: Accuracy
) -> str:
    """The equation that fails, in words; empty if all hold."""
    names = problem.names
    text = "{}, by {:.1e} of its own terms"
    errors = feasibility(problem, at, local)
    if (error := ranks.max(errors)) > accuracy.violation:
        return text.format(f"{worst(errors, names.constraint)} is violated", error)
    errors = _stationarity(problem, at, local)
    if (error := ranks.max(errors)) > accuracy.error:
        name = worst(errors, names.variable)
        return text.format(f"the gradient of the Lagrangian is nonzero in {name}", error)
    errors = _rounding_of_multipliers(at, local)
    if ranks.max(errors) > accuracy.move:
        name = worst(errors, names.variable)
        return f"the multipliers are so large that their rounding hides the gradient in {name}"
    errors = _complementarity(at, local)
    if (error := ranks.max(errors)) > accuracy.error:
        name = worst(errors, names.constraint)
        return text.format(f"{name} has both a slack and a multiplier", error)
    return ""


def plain_violation(criteria: Criteria, x: Floats, accuracy: Accuracy) -> str:
    """The same, for `constr_viol_tol`, which holds with and without the user's scaling factors."""
    problem, tolerances = criteria.problem, criteria.tolerances
    functions = problem.functions
    pattern = functions.jacobian_pattern
    values = functions.constraints(x)
    nearest = np.clip(values, problem.cl, problem.cu)
    # An inequality is relaxed in proportion to its bound.
    unit = np.where(problem.cl < problem.cu, np.maximum(1.0, np.abs(nearest)), 1.0)
    if problem.scaling_factors:
        unit = unit / np.maximum(1.0, problem.scaling_factors.constraints)
    excess = np.abs(values - nearest) - tolerances.plain_violation * unit
    if not ranks.any(excess > 0):
        return ""
    terms = pattern.dot(np.abs(functions.jacobian(x)), np.abs(x)) + np.abs(nearest)
    excess -= accuracy.rounding * terms
    if not ranks.any(excess > 0):
        return ""
    return f"{worst(excess, problem.names.constraint)} is violated by more than constr_viol_tol"


def feasibility(problem: Problem, at: Linearisation, local: LocalScales) -> Floats:
    """|violation| / (|J| s + |b|)."""
    return np.abs(problem.violation(at.constraints)) / local.scales.constraints


def _stationarity(problem: Problem, at: Linearisation, local: LocalScales) -> Floats:
    """|∇L| min(s, distance to the bound that can hold it) / ((|∇f| + |J|ᵀ|y|) s + |H| s²)."""
    scale, unit = at.scale, local.units.variables
    objective = max(local.magnitude, local.scales.objective)
    # Multipliers of dependent constraints can grow without limit, and must not excuse a residual.
    steepest = max(objective, max_norm(at.gradient * scale))
    curvature = magnitudes(at.hessian.diagonal())
    if at.product:
        curvature = magnitudes(at.product(scale * scattered(problem.n))) / scale
    terms = np.minimum(at.gradient_terms * scale, ORDINARY * steepest) + curvature * scale**2
    # Terms that come from the barrier alone vanish with mu, so the denominator has a floor. A
    # linear cost does not vanish, so the floor of a variable with one is at most its own terms.
    has_bound = at.bound_distance < np.inf
    least = np.where(has_bound, 1.0, np.minimum(1.0, scale / unit)) * local.least_terms
    has_cost = (at.gradient != 0) & (curvature == 0)
    least = np.where(has_cost, np.minimum(least, at.gradient_terms * unit), least)
    residual = np.maximum(np.abs(at.lagrangian_gradient), EPSILON * at.gradient_terms)
    # No bound can be said to hold a derivative whose sign is lost in rounding.
    is_rounding = np.abs(at.lagrangian_gradient) <= ROUNDING * at.gradient_terms
    distance = np.where(is_rounding, np.inf, at.bound_distance)
    gain = residual * np.minimum(distance, scale) - EPSILON * objective
    return gain / np.maximum(terms, least)


def _rounding_of_multipliers(at: Linearisation, local: LocalScales) -> Floats:
    """ε |J|ᵀ|y| s / max(|∇f| s). Dependent constraints allow any y, but such a one says nothing."""
    steepest = max(local.magnitude, local.scales.objective, max_norm(at.gradient * at.scale))
    return EPSILON * at.gradient_terms * at.scale / steepest


def _complementarity(at: Linearisation, local: LocalScales) -> Floats:
    """|y| slack / (|y| (|J| s + |b|))."""
    weight, terms = np.abs(at.y), local.scales.constraints
    return weight * np.minimum(at.slack, terms) / np.maximum(weight * terms, local.least_terms)
