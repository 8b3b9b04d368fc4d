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
    names, text = problem.names, "{}, by {:.1e} of its own terms"
    errors = feasibility(problem, at, local)
    if (error := ranks.max(errors)) > accuracy.violation:
        return text.format(f"{worst(errors, names.constraint)} is violated", error)
    errors = _stationarity(problem, at, local)
    if (error := ranks.max(errors)) > accuracy.error:
        return text.format(f"the Lagrangian has a slope in {worst(errors, names.variable)}", error)
    errors = _complementarity(at, local)
    if (error := ranks.max(errors)) > accuracy.error:
        return text.format(
            f"{worst(errors, names.constraint)} has both a slack and a multiplier", error
        )
    return ""


def plain_violation(criteria: Criteria, x: Floats, accuracy: Accuracy) -> str:
    """The same, for `constr_viol_tol`, which holds with and without the user's scaling factors."""
    problem, tolerances = criteria.problem, criteria.tolerances
    functions = problem.functions
    values, pattern = functions.constraints(x), functions.jacobian_pattern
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
    return np.abs(problem.violation(at.rows)) / local.scales.constraints


def _stationarity(problem: Problem, at: Linearisation, local: LocalScales) -> Floats:
    """|∇L| min(s, distance to the bound that can hold it) / ((|∇f| + |J|ᵀ|y|) s + |H| s²)."""
    scale, unit = at.scale, local.units.variables
    objective = max(local.magnitude, local.scales.objective)
    # Multipliers of dependent constraints can grow without limit, and must not excuse a slope.
    steepest = max(objective, max_norm(at.gradient * scale))
    curvature = magnitudes(at.hessian.diagonal())
    if at.product:
        curvature = magnitudes(at.product(scale * scattered(problem.n))) / scale
    terms = np.minimum(at.slopes * scale, ORDINARY * steepest) + curvature * scale**2
    # Terms that only a barrier makes vanish with it. A linear cost is a term that stays.
    least = np.where(at.gap < np.inf, 1.0, np.minimum(1.0, scale / unit)) * local.least_terms
    has_cost = (at.gradient != 0) & (curvature == 0)
    least = np.where(has_cost, np.minimum(least, at.slopes * unit), least)
    slope = np.maximum(np.abs(at.reduced), EPSILON * at.slopes)
    # No bound can be said to hold a derivative whose sign is lost in rounding.
    gap = np.where(np.abs(at.reduced) <= ROUNDING * at.slopes, np.inf, at.gap)
    gain = slope * np.minimum(gap, scale) - EPSILON * objective
    return gain / np.maximum(terms, least)


def _complementarity(at: Linearisation, local: LocalScales) -> Floats:
    """|y| slack / (|y| (|J| s + |b|))."""
    weight, terms = np.abs(at.y), local.scales.constraints
    return weight * np.minimum(at.room, terms) / np.maximum(weight * terms, local.least_terms)
