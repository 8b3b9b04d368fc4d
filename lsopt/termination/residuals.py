"""The residuals of the optimality conditions, each relative to its size.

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

# Rounding beyond this share of a row's unit or bound would show, so the solve first tries to do
# better. Only `precision_limit` excuses it.
UNSEEN_ROUNDING = 1e-7
# The multipliers' promises add up over all bounds, so their sum may be this many times tol.
SUM_ALLOWANCE = 1e3
# A reduced gradient is relative to its terms, but huge multipliers must not excuse anything: the
# terms count up to this many times the objective's steepest slope.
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
    """What is taken off each reduced gradient, and off each row's violation."""

    variables: Floats
    rows: Floats


class _Side(NamedTuple):
    """The variables, or the rows."""

    value: Floats
    lower: Floats
    upper: Floats
    size: Floats
    multiplier: Floats  # the reduced gradient, for variables
    noise: Floats
    error: Floats
    share: Floats  # of the objective's size, that its block has


def assess(criteria: Criteria, x: Floats, y: Floats, noise: Noise | None = None) -> Assessment:
    problem, scales = criteria.problem, criteria.scales
    functions, objective, gradient = problem.functions, math.nan, np.zeros(problem.n)
    if criteria.may_evaluate_objective(x):
        objective = problem.sense * functions.objective(x)
        gradient = problem.sense * functions.gradient(x)
    steepest = max_norm((gradient * scales.variables)[problem.xl < problem.xu])
    limits = scales.objective, MULTIPLIER_EXCUSE * max(scales.objective, steepest)
    noise, out, shared = noise or _no_noise(problem), np.empty(3), problem.shared
    reduced = ranks.once(gradient.copy(), shared)
    box, row_box, shares = (problem.xl, problem.xu), (problem.cl, problem.cu), criteria.shares
    terms = np.abs(reduced)
    variables = _Side(x, *box, scales.variables, reduced, noise.variables, terms, shares[0])
    values, row_errors = functions.constraints(x), np.empty(problem.m)
    rows = _Side(values, *row_box, scales.constraints, y, noise.rows, row_errors, shares[1])
    jacobian = functions.jacobian_pattern.for_kernels, functions.jacobian(x)
    _measure_rows(variables, rows, *jacobian, criteria.largest_constraint_scales, *limits, out)
    for parts in reduced, terms:
        ranks.assemble(parts, shared)
    _measure_variables(problem.n, variables, *limits, out)
    ranks.assemble(out, 2, np.maximum)[2] = ranks.sum(out[2])
    out[2] /= SUM_ALLOWANCE * max(scales.objective, abs(objective))
    if not math.isfinite(objective):
        out[1:] = math.inf
    residuals = Residuals(*out.tolist())
    return Assessment(x, y, objective, residuals, gradient, reduced, variables.error, rows.error)


def _no_noise(problem: Problem) -> Noise:
    return Noise(np.zeros(problem.n), np.zeros(problem.m))


@helper
def _worse(a: float, b: float) -> float:
    return math.inf if b != b else max(a, b)


@helper
def _room(side: _Side, k: int, downward: bool) -> float:
    """The distance to the bound that could hold a multiplier of this sign."""
    value = side.value[k]
    room = value - side.lower[k] if downward else side.upper[k] - value
    return float(max(0.0, room - ROUNDING * abs(value)))


@kernel
def _measure_rows(
    x: _Side,
    c: _Side,
    pattern: Rows,
    jacobian: Floats,
    largest_size: Floats,
    least_terms: float,
    most_terms: float,
    out: Floats,
) -> None:
    """Also adds Jᵀy to x.multiplier, and the sizes of those terms to x.error."""
    violation, stationarity, promised = 0.0, 0.0, 0.0
    for i in range(pattern.height):
        y, steepest, terms = c.multiplier[i], 0.0, 0.0
        for k in range(pattern.start[i], pattern.start[i + 1]):
            j = pattern.column[k]
            if y != 0.0:
                x.multiplier[j] += y * jacobian[k]
                x.error[j] += abs(y * jacobian[k])
            if x.lower[j] < x.upper[j]:
                steepest = max(steepest, abs(jacobian[k]) * x.size[j])
                terms += abs(jacobian[k] * x.value[j])
        nearest = min(max(c.value[i], c.lower[i]), c.upper[i])
        terms = max(terms, abs(nearest))
        excess = abs(c.value[i] - nearest) - c.noise[i]
        excess -= min(ROUNDING * terms, UNSEEN_ROUNDING * max(largest_size[i], abs(nearest)))
        size = min(max(c.size[i], terms), largest_size[i])
        is_bounded = c.lower[i] > -math.inf or c.upper[i] < math.inf
        c.error[i] = _worse(0.0, excess / size) if is_bounded else 0.0
        violation = max(violation, c.error[i])
        if c.lower[i] < c.upper[i] and y != 0.0:
            room = max(0.0, _room(c, i, y < 0.0) - c.noise[i] - ROUNDING * terms)
            gain = abs(y) * min(room, max(steepest, terms))
            own_terms = abs(y) * min(steepest, largest_size[i])
            against = min(max(least_terms * c.share[i], own_terms), most_terms)
            stationarity = _worse(stationarity, gain / against)
            promised += gain
    out[0], out[1], out[2] = violation, stationarity, promised


@kernel
def _measure_variables(
    n: int, x: _Side, least_terms: float, most_terms: float, out: Floats
) -> None:
    """x.error arrives as the sum of the sizes of each reduced gradient's terms."""
    stationarity, promised, largest = out[1], out[2], 0.0
    for j in range(n):
        terms, size, x.error[j] = x.error[j], x.size[j], 0.0
        if x.lower[j] < x.upper[j]:
            slope = _worse(0.0, abs(x.multiplier[j]) - x.noise[j])
            room = _room(x, j, x.multiplier[j] > 0.0)
            against = min(max(least_terms * x.share[j], terms * size), most_terms)
            x.error[j] = _worse(0.0, slope * min(size, room) / against)
            stationarity = max(stationarity, x.error[j])
            gain = max(0.0, slope - ROUNDING * terms) * min(room, max(size, abs(x.value[j])))
            largest = max(largest, gain)
            if room < size:
                promised += gain
    out[1], out[2] = stationarity, _worse(largest, promised)
