"""The first condition: each KKT equation holds, beside the magnitudes of its own terms.

That is the componentwise backward error of Oettli and Prager (1964). Where all the terms of an
equation vanish, a scale stands in for them, as in Arioli, Demmel and Duff (1989).
"""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import (
    EPSILON,
    ROUNDING,
    Floats,
    clip,
    clipped,
    larger,
    magnitude,
    maximum,
    minimum,
    scattered,
)
from lsopt.core.problem import Bounds, Problem
from lsopt.core.scales import ORDINARY
from lsopt.jit import helper, kernel
from lsopt.termination.criteria import Accuracy, Criteria, worst
from lsopt.termination.linearisation import Linearisation
from lsopt.termination.scales import LocalScales


class _Errors(NamedTuple):
    feasibility: Floats
    stationarity: Floats
    rounding_of_multipliers: Floats
    complementarity: Floats


class _ObjectiveScales(NamedTuple):
    whole: float
    steepest: float  # the same, or the largest scaled derivative
    least_terms: float  # what stands in for terms that all vanish


def backward_error(
    problem: Problem, at: Linearisation, local: LocalScales, accuracy: Accuracy
) -> str:
    """The equation that fails, in words; empty if all hold."""
    n, m, names, space = problem.n, problem.m, problem.names, problem.x_space
    whole = max(local.magnitude, local.scales.objective)
    steepest = max(whole, space.max_norm(at.gradient * at.scale))
    curvature = at.curvature
    if at.product:
        curvature = at.product(at.scale * scattered(n)) / at.scale
    errors = _Errors(np.empty(m), np.empty(n), np.empty(n), np.empty(m))
    objective = _ObjectiveScales(whole, steepest, local.least_terms)
    largest = space.reduce(_measure(at, local, objective, curvature, errors), 0)

    text = "{}, by {:.1e} of its own terms"
    if largest[0] > accuracy.violation:
        return text.format(f"{worst(errors.feasibility, names.constraint)} is violated", largest[0])
    if largest[1] > accuracy.error:
        name = worst(errors.stationarity, names.variable)
        return text.format(f"the gradient of the Lagrangian is nonzero in {name}", largest[1])
    if largest[2] > accuracy.move:
        name = worst(errors.rounding_of_multipliers, names.variable)
        return f"the multipliers are so large that their rounding hides the gradient in {name}"
    if largest[3] > accuracy.error:
        name = worst(errors.complementarity, names.constraint)
        return text.format(f"{name} has both a slack and a multiplier", largest[3])
    return ""


def plain_violation(criteria: Criteria, x: Floats, accuracy: Accuracy) -> str:
    """The same, for `constr_viol_tol`, which holds with and without the user's scaling factors."""
    problem, tolerances = criteria.problem, criteria.tolerances
    functions, space = problem.functions, problem.c_space
    values, excess = functions.constraints(x), np.empty(problem.m)
    factors = problem.scaling_factors.constraints if problem.scaling_factors else np.ones(problem.m)
    allowed = tolerances.plain_violation
    if not space.max(_exceed(problem.bounds, values, factors, allowed, excess)) > 0:
        return ""
    terms = functions.jacobian_pattern.dot(np.abs(functions.jacobian(x)), np.abs(x))
    excess -= accuracy.rounding * (terms + np.abs(clip(values, problem.cl, problem.cu)))
    if not space.any(excess > 0):
        return ""
    return f"{worst(excess, problem.names.constraint)} is violated by more than constr_viol_tol"


@kernel
def _exceed(b: Bounds, values: Floats, factors: Floats, allowed: float, excess: Floats) -> float:
    """Returns the largest excess."""
    largest = 0.0
    for i in range(b.m):
        nearest = clipped(values[i], b.cl[i], b.cu[i])
        # An inequality is relaxed in proportion to its bound.
        unit = maximum(1.0, abs(nearest)) if b.cl[i] < b.cu[i] else 1.0
        excess[i] = abs(values[i] - nearest) - allowed * (unit / maximum(1.0, factors[i]))
        largest = larger(largest, excess[i])
    return largest


def feasibility(at: Linearisation, local: LocalScales) -> Floats:
    """|violation| / (|J| s + |b|)."""
    return np.abs(at.violation) / local.scales.constraints


@helper
def _stationarity(
    at: Linearisation, j: int, unit: float, curvature: float, objective: _ObjectiveScales
) -> float:
    """|∇L| min(s, distance to the bound that can hold it) / ((|∇f| + |J|ᵀ|y|) s + |H| s²)."""
    scale, gradient_terms = at.scale[j], at.gradient_terms[j]
    # Multipliers of dependent constraints can grow without limit, and must not excuse a residual.
    terms = minimum(gradient_terms * scale, ORDINARY * objective.steepest) + curvature * scale**2
    # Terms that come from the barrier alone vanish with mu, so the denominator has a floor. A
    # linear cost does not vanish, so the floor of a variable with one is at most its own terms.
    has_bound = at.bound_distance[j] < math.inf
    least = (1.0 if has_bound else minimum(1.0, scale / unit)) * objective.least_terms
    if at.gradient[j] != 0.0 and curvature == 0.0:
        least = minimum(least, gradient_terms * unit)
    residual = maximum(abs(at.lagrangian_gradient[j]), EPSILON * gradient_terms)
    # No bound can be said to hold a derivative whose sign is lost in rounding.
    is_rounding = abs(at.lagrangian_gradient[j]) <= ROUNDING * gradient_terms
    distance = math.inf if is_rounding else at.bound_distance[j]
    gain = residual * minimum(distance, scale) - EPSILON * objective.whole
    return gain / maximum(terms, least)


@helper
def _rounding_of_multipliers(at: Linearisation, j: int, objective: _ObjectiveScales) -> float:
    """ε |J|ᵀ|y| s / max(|∇f| s). Dependent constraints allow any y, but such a one says nothing."""
    return float(EPSILON * at.gradient_terms[j] * at.scale[j] / objective.steepest)


@helper
def _complementarity(at: Linearisation, i: int, terms: float, least_terms: float) -> float:
    """|y| slack / (|y| (|J| s + |b|))."""
    weight = abs(at.y[i])
    return float(weight * minimum(at.slack[i], terms) / maximum(weight * terms, least_terms))


@kernel
def _measure(
    at: Linearisation,
    local: LocalScales,
    objective: _ObjectiveScales,
    curvature: Floats,
    errors: _Errors,
) -> tuple[float, float, float, float]:
    """Returns the largest error of each kind."""
    violation, stationarity, rounding, complementarity = 0.0, 0.0, 0.0, 0.0
    for i in range(at.bounds.m):
        terms = local.scales.constraints[i]
        errors.feasibility[i] = abs(at.violation[i]) / terms
        errors.complementarity[i] = _complementarity(at, i, terms, objective.least_terms)
        violation = larger(violation, errors.feasibility[i])
        complementarity = larger(complementarity, errors.complementarity[i])
    for j in range(at.bounds.n):
        unit = local.units.variables[j]
        errors.stationarity[j] = _stationarity(at, j, unit, magnitude(curvature[j]), objective)
        errors.rounding_of_multipliers[j] = _rounding_of_multipliers(at, j, objective)
        stationarity = larger(stationarity, errors.stationarity[j])
        rounding = larger(rounding, errors.rounding_of_multipliers[j])
    return violation, stationarity, rounding, complementarity
