"""The residuals of the KKT conditions, each relative to its scale.

They come from x and y alone, on the user's own model. docs/results.md defines them.
"""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import ROUNDING, Floats, maximum, peak, zeros
from lsopt.core.sparsity import Rows
from lsopt.jit import helper, kernel
from lsopt.result import Residuals
from lsopt.termination.criteria import Criteria, Side

# Rounding beyond this share of a constraint's unit or bound would show, so the solve first tries to
# do better. Only `precision_limit` excuses it.
UNSEEN_ROUNDING = 1e-7
# The complementarity products add up over all bounds, so their sum may be this many times tol.
SUM_ALLOWANCE = 1e3
# The gradient of the Lagrangian is relative to its terms, but huge multipliers must not excuse
# anything: the terms count up to this many times the objective's largest scaled derivative.
MULTIPLIER_EXCUSE = 1e4


class Assessment(NamedTuple):
    x: Floats
    y: Floats
    objective: float  # of the minimised form
    residuals: Residuals
    gradient: Floats
    lagrangian_gradient: Floats
    variable_error: Floats
    constraint_violation: Floats
    objective_terms: float  # to first order, Σ |∇f x|. A constant is no part of them.
    has_gradient: bool
    largest_x: float


class Noise(NamedTuple):
    """What is taken off the gradient of the Lagrangian, and off each constraint's violation."""

    variables: Floats
    constraints: Floats


class _Values(NamedTuple):
    """Of the variables, or of the constraints."""

    value: Floats
    multiplier: Floats  # the gradient of the Lagrangian, for variables
    noise: Floats
    error: Floats


def assess(criteria: Criteria, x: Floats, y: Floats, noise: Noise | None = None) -> Assessment:
    x, y = np.ascontiguousarray(x), np.ascontiguousarray(y)
    problem, scale = criteria.problem, criteria.scales.objective
    functions, space, n, m = problem.functions, problem.x_space, len(x), len(y)
    if criteria.may_evaluate_objective(x):
        objective, values, gradient, entries = functions.first_order(x)
        if problem.maximize:
            objective, gradient = -objective, -gradient
    else:
        objective, gradient = math.nan, np.zeros(n)
        values, entries = functions.constraints(x), functions.jacobian(x)
    noise = noise or Noise(zeros(n), zeros(m))
    at_x = _Values(x, np.empty(n), noise.variables, np.empty(n))
    at_c = _Values(values, y, noise.constraints, np.empty(m))

    found = _measure_objective(n, space.copies, criteria.variables, gradient, at_x)
    terms, nonzeros, steepest, largest_x = space.reduce(found, 2)
    limits = scale, MULTIPLIER_EXCUSE * max(scale, steepest)
    jacobian = functions.jacobian_pattern.for_kernels, entries
    sides = criteria.variables, criteria.constraints, criteria.largest_constraint_scales
    violation, stationarity, promised = _measure_constraints(*sides, at_x, at_c, *jacobian, *limits)
    space.assemble(at_x.multiplier)
    space.assemble(at_x.error)
    of_bounds = _measure_variables(n, criteria.variables, at_x, *limits, stationarity, promised)
    promised, stationarity, violation = space.reduce((*of_bounds, violation), 1)
    complementarity = promised / (SUM_ALLOWANCE * max(scale, abs(objective)))
    if not math.isfinite(objective):
        stationarity = complementarity = math.inf
    return Assessment(
        x=x,
        y=y,
        objective=objective,
        residuals=Residuals(violation, stationarity, complementarity),
        gradient=gradient,
        lagrangian_gradient=at_x.multiplier,
        variable_error=at_x.error,
        constraint_violation=at_c.error,
        objective_terms=terms,
        has_gradient=nonzeros > 0,
        largest_x=largest_x,
    )


@helper
def _worse(a: float, b: float) -> float:
    return math.inf if b != b else max(a, b)


@helper
def _slack(side: Side, value: float, k: int, downward: bool) -> float:
    """The distance to the bound that could hold a multiplier of this sign."""
    slack = value - side.lower[k] if downward else side.upper[k] - value
    return float(max(0.0, slack - ROUNDING * abs(value)))


@kernel
def _measure_objective(
    n: int, copies: int, side: Side, gradient: Floats, x: _Values
) -> tuple[float, float, float, float]:
    """Its terms, its nonzero derivatives, the largest scaled one, and the largest variable.

    Also begins x.multiplier with this rank's part of ∇f, and x.error with its magnitudes.
    """
    terms, nonzeros, steepest = 0.0, 0.0, 0.0
    for j in range(n):
        x.multiplier[j] = gradient[j] if j >= copies else 0.0
        x.error[j] = abs(x.multiplier[j])
        terms += abs(x.multiplier[j] * x.value[j])
        nonzeros += gradient[j] != 0.0
        if side.lower[j] < side.upper[j]:
            steepest = maximum(steepest, abs(gradient[j] * side.scale[j]))
    return terms, nonzeros, steepest, peak(n, x.value)


@kernel
def _measure_constraints(
    variables: Side,
    side: Side,
    largest_scale: Floats,
    x: _Values,
    c: _Values,
    pattern: Rows,
    jacobian: Floats,
    least_terms: float,
    most_terms: float,
) -> tuple[float, float, float]:
    """The violation, their part of the stationarity, and their complementarity products.

    Also adds Jᵀy to x.multiplier, and the magnitudes of those terms to x.error.
    """
    violation, stationarity, promised = 0.0, 0.0, 0.0
    for i in range(pattern.height):
        y = c.multiplier[i]
        steepest, terms = 0.0, 0.0
        for k in range(pattern.start[i], pattern.start[i + 1]):
            j = pattern.column[k]
            if y != 0.0:
                x.multiplier[j] += y * jacobian[k]
                x.error[j] += abs(y * jacobian[k])
            if variables.lower[j] < variables.upper[j]:
                steepest = max(steepest, abs(jacobian[k]) * variables.scale[j])
                terms += abs(jacobian[k] * x.value[j])
        nearest = min(max(c.value[i], side.lower[i]), side.upper[i])
        terms = max(terms, abs(nearest))
        excess = abs(c.value[i] - nearest) - c.noise[i]
        excess -= min(ROUNDING * terms, UNSEEN_ROUNDING * max(largest_scale[i], abs(nearest)))
        scale = min(max(side.scale[i], terms), largest_scale[i])
        is_bounded = side.lower[i] > -math.inf or side.upper[i] < math.inf
        c.error[i] = _worse(0.0, excess / scale) if is_bounded else 0.0
        violation = max(violation, c.error[i])
        if side.lower[i] < side.upper[i] and y != 0.0:
            slack = max(0.0, _slack(side, c.value[i], i, y < 0.0) - c.noise[i] - ROUNDING * terms)
            gain = abs(y) * min(slack, max(steepest, terms))
            own_terms = abs(y) * min(steepest, largest_scale[i])
            against = min(max(least_terms * side.share[i], own_terms), most_terms)
            stationarity = _worse(stationarity, gain / against)
            promised += gain
    return violation, stationarity, promised


@kernel
def _measure_variables(
    n: int,
    side: Side,
    x: _Values,
    least_terms: float,
    most_terms: float,
    stationarity: float,
    promised: float,
) -> tuple[float, float]:
    """The complementarity products and the stationarity, with the variables' part added.

    x.error arrives as |∇f| + |J|ᵀ|y|, the terms of the gradient of the Lagrangian.
    """
    largest = 0.0
    for j in range(n):
        terms, scale = x.error[j], side.scale[j]
        x.error[j] = 0.0
        if side.lower[j] < side.upper[j]:
            residual = _worse(0.0, abs(x.multiplier[j]) - x.noise[j])
            slack = _slack(side, x.value[j], j, x.multiplier[j] > 0.0)
            against = min(max(least_terms * side.share[j], terms * scale), most_terms)
            x.error[j] = _worse(0.0, residual * min(scale, slack) / against)
            stationarity = max(stationarity, x.error[j])
            gain = max(0.0, residual - ROUNDING * terms) * min(slack, max(scale, abs(x.value[j])))
            largest = max(largest, gain)
            if slack < scale:
                promised += gain
    return _worse(largest, promised), stationarity
