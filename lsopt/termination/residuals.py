"""The residuals of the KKT conditions, each relative to its scale.

They come from x and y alone, on the user's own model. docs/results.md defines them.
"""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import ROUNDING, Floats, max_norm
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Rows
from lsopt.jit import helper, kernel
from lsopt.result import Residuals
from lsopt.runtime import ranks
from lsopt.termination.criteria import Criteria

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

    @property
    def objective_terms(self) -> float:
        """To first order. A constant is no part of them."""
        return ranks.sum(np.abs(self.gradient * self.x))


class Noise(NamedTuple):
    """What is taken off the gradient of the Lagrangian, and off each constraint's violation."""

    variables: Floats
    constraints: Floats


class _Side(NamedTuple):
    """The variables, or the constraints."""

    value: Floats
    lower: Floats
    upper: Floats
    scale: Floats
    multiplier: Floats  # the gradient of the Lagrangian, for variables
    noise: Floats
    error: Floats
    share: Floats  # of the objective's scale, that its block has


def assess(criteria: Criteria, x: Floats, y: Floats, noise: Noise | None = None) -> Assessment:
    problem, scales = criteria.problem, criteria.scales
    functions, shared = problem.functions, problem.shared
    objective = math.nan
    gradient = np.zeros(problem.n)
    if criteria.may_evaluate_objective(x):
        objective = problem.sense * functions.objective(x)
        gradient = problem.sense * functions.gradient(x)
    steepest = max_norm((gradient * scales.variables)[problem.xl < problem.xu])
    limits = scales.objective, MULTIPLIER_EXCUSE * max(scales.objective, steepest)
    noise = noise or _no_noise(problem)

    lagrangian_gradient = ranks.once(gradient.copy(), shared)
    terms = np.abs(lagrangian_gradient)
    variable_shares, constraint_shares = criteria.shares
    variables = _Side(
        value=x,
        lower=problem.xl,
        upper=problem.xu,
        scale=scales.variables,
        multiplier=lagrangian_gradient,
        noise=noise.variables,
        error=terms,
        share=variable_shares,
    )
    constraints = _Side(
        value=functions.constraints(x),
        lower=problem.cl,
        upper=problem.cu,
        scale=scales.constraints,
        multiplier=y,
        noise=noise.constraints,
        error=np.empty(problem.m),
        share=constraint_shares,
    )

    out = np.empty(3)  # violation, stationarity, complementarity
    jacobian = functions.jacobian_pattern.for_kernels, functions.jacobian(x)
    _measure_constraints(
        variables, constraints, *jacobian, criteria.largest_constraint_scales, *limits, out
    )
    for parts in lagrangian_gradient, terms:
        ranks.assemble(parts, shared)
    _measure_variables(problem.n, variables, *limits, out)
    # Across ranks, complementarity is a sum, and the other two are maxima.
    out[2] = ranks.sum(out[2])
    ranks.assemble(out, 2, np.maximum)
    out[2] /= SUM_ALLOWANCE * max(scales.objective, abs(objective))
    if not math.isfinite(objective):
        out[1:] = math.inf
    residuals = Residuals(*out.tolist())
    return Assessment(
        x,
        y,
        objective,
        residuals,
        gradient,
        lagrangian_gradient,
        variables.error,
        constraints.error,
    )


def _no_noise(problem: Problem) -> Noise:
    return Noise(np.zeros(problem.n), np.zeros(problem.m))


@helper
def _worse(a: float, b: float) -> float:
    return math.inf if b != b else max(a, b)


@helper
def _slack(side: _Side, k: int, downward: bool) -> float:
    """The distance to the bound that could hold a multiplier of this sign."""
    value = side.value[k]
    slack = value - side.lower[k] if downward else side.upper[k] - value
    return float(max(0.0, slack - ROUNDING * abs(value)))


@kernel
def _measure_constraints(
    x: _Side,
    c: _Side,
    pattern: Rows,
    jacobian: Floats,
    largest_scale: Floats,
    least_terms: float,
    most_terms: float,
    out: Floats,
) -> None:
    """Also adds Jᵀy to x.multiplier, and the magnitudes of those terms to x.error."""
    violation, stationarity, promised = 0.0, 0.0, 0.0
    for i in range(pattern.height):
        y = c.multiplier[i]
        steepest, terms = 0.0, 0.0
        for k in range(pattern.start[i], pattern.start[i + 1]):
            j = pattern.column[k]
            if y != 0.0:
                x.multiplier[j] += y * jacobian[k]
                x.error[j] += abs(y * jacobian[k])
            if x.lower[j] < x.upper[j]:
                steepest = max(steepest, abs(jacobian[k]) * x.scale[j])
                terms += abs(jacobian[k] * x.value[j])
        nearest = min(max(c.value[i], c.lower[i]), c.upper[i])
        terms = max(terms, abs(nearest))
        excess = abs(c.value[i] - nearest) - c.noise[i]
        excess -= min(ROUNDING * terms, UNSEEN_ROUNDING * max(largest_scale[i], abs(nearest)))
        scale = min(max(c.scale[i], terms), largest_scale[i])
        is_bounded = c.lower[i] > -math.inf or c.upper[i] < math.inf
        c.error[i] = _worse(0.0, excess / scale) if is_bounded else 0.0
        violation = max(violation, c.error[i])
        if c.lower[i] < c.upper[i] and y != 0.0:
            slack = max(0.0, _slack(c, i, y < 0.0) - c.noise[i] - ROUNDING * terms)
            gain = abs(y) * min(slack, max(steepest, terms))
            own_terms = abs(y) * min(steepest, largest_scale[i])
            against = min(max(least_terms * c.share[i], own_terms), most_terms)
            stationarity = _worse(stationarity, gain / against)
            promised += gain
    out[0], out[1], out[2] = violation, stationarity, promised


@kernel
def _measure_variables(
    n: int, x: _Side, least_terms: float, most_terms: float, out: Floats
) -> None:
    """x.error arrives as |∇f| + |J|ᵀ|y|, the terms of the gradient of the Lagrangian."""
    stationarity, promised = out[1], out[2]
    largest = 0.0
    for j in range(n):
        terms, scale = x.error[j], x.scale[j]
        x.error[j] = 0.0
        if x.lower[j] < x.upper[j]:
            residual = _worse(0.0, abs(x.multiplier[j]) - x.noise[j])
            slack = _slack(x, j, x.multiplier[j] > 0.0)
            against = min(max(least_terms * x.share[j], terms * scale), most_terms)
            x.error[j] = _worse(0.0, residual * min(scale, slack) / against)
            stationarity = max(stationarity, x.error[j])
            gain = max(0.0, residual - ROUNDING * terms) * min(slack, max(scale, abs(x.value[j])))
            largest = max(largest, gain)
            if slack < scale:
                promised += gain
    out[1], out[2] = stationarity, _worse(largest, promised)
