"""The scales of the objective and the constraints, from how they change as the variables move."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, clipped, magnitude
from lsopt.core.problem import Bounds, Problem
from lsopt.core.scales import ORDINARY, Scales
from lsopt.core.sparsity import Rows
from lsopt.jit import helper, kernel

PROBE = 0.1  # derivatives are taken again this many scales away, since x may be stationary
FLAT = 1e-150  # a function that changes less has no scale to speak of


class ScaleRange(NamedTuple):
    """By function, with the objective last. Any scale in this range suits the point."""

    least: Floats
    most: Floats
    change: Floats  # when every variable moves by its scale


class _Changes(NamedTuple):
    """Of one function, as the variables move by their scales."""

    total: float
    undefined: float  # how many of its derivatives could not be used
    steepest: float  # by one variable, to first order
    sharpest: float  # and to second order


def function_scales(
    problem: Problem, x: Floats, variables: Floats, units: Scales, objective_at: int
) -> tuple[ScaleRange, bool]:
    """With whether all derivatives could be used.

    `objective_at` says at how many points the objective may be evaluated: 0, 1 (x) or 2.
    """
    functions, bounds, space = problem.functions, problem.bounds, problem.x_space

    def derivatives(at: Floats, with_objective: bool) -> tuple[Floats, Floats]:
        if with_objective:
            return functions.derivatives(at)
        return np.full(bounds.n, np.nan), functions.jacobian(at)

    _fill_probe(bounds, x, variables, probe := np.empty(bounds.n))
    there = derivatives(probe, objective_at > 1)
    here = derivatives(x, objective_at > 0)
    parts = _changes_of_objective(space.copies, bounds.n, variables, here[0], there[0])
    objective = _Changes(*space.reduce(parts, 2))
    found = ScaleRange(np.empty(bounds.m + 1), np.empty(bounds.m + 1), np.empty(bounds.m + 1))
    given = bounds, functions.jacobian_pattern.for_kernels, functions.constraints(x)
    undefined = _fill_ranges(*given, variables, here[1], there[1], objective, units, found)
    return found, not space.any(undefined + objective.undefined)


@kernel
def _fill_probe(b: Bounds, x: Floats, scale: Floats, probe: Floats) -> None:
    for j in range(b.n):
        step = PROBE * scale[j] * math.cos(j)
        step = step if b.xl[j] < x[j] + step < b.xu[j] else -step
        probe[j] = clipped(x[j] + step, b.xl[j], b.xu[j])


@helper
def _with_term(changes: _Changes, here: float, there: float) -> _Changes:
    """For one variable's scaled derivatives."""
    slope, curvature = magnitude(here), magnitude((there - here) / PROBE)
    return _Changes(
        changes.total + slope + curvature,
        changes.undefined + (not math.isfinite(here)),
        max(changes.steepest, slope),
        max(changes.sharpest, curvature),
    )


@kernel
def _changes_of_objective(
    first: int, n: int, scale: Floats, here: Floats, there: Floats
) -> tuple[float, float, float, float]:
    changes = _Changes(0.0, 0.0, 0.0, 0.0)
    for j in range(first, n):
        changes = _with_term(changes, here[j] * scale[j], there[j] * scale[j])
    return changes.total, changes.undefined, changes.steepest, changes.sharpest


@helper
def _scale_for(derivative: float, change: float, unit: float) -> float:
    """The user's unit stands, unless the function hardly changes by it, or is very steep."""
    if derivative > ORDINARY * unit:
        return derivative / ORDINARY
    return change if FLAT < change < unit / ORDINARY else unit


@helper
def _set_range(out: ScaleRange, i: int, changes: _Changes, unit: float) -> None:
    out.least[i] = _scale_for(changes.steepest, changes.total, unit)
    out.most[i] = _scale_for(changes.steepest + changes.sharpest, changes.total, unit)
    out.change[i] = changes.total if changes.total > FLAT else unit


@kernel
def _fill_ranges(
    b: Bounds,
    rows: Rows,
    values: Floats,
    scale: Floats,
    here: Floats,
    there: Floats,
    objective: _Changes,
    units: Scales,
    out: ScaleRange,
) -> float:
    """Returns how many entries of the Jacobian are undefined."""
    undefined = 0.0
    for i in range(b.m):
        violation = magnitude(values[i] - clipped(values[i], b.cl[i], b.cu[i]))
        changes = _Changes(violation, 0.0, 0.0, 0.0)
        for k in range(rows.start[i], rows.start[i + 1]):
            move = scale[rows.column[k]]
            changes = _with_term(changes, here[k] * move, there[k] * move)
        _set_range(out, i, changes, units.constraints[i])
        undefined += changes.undefined
    _set_range(out, b.m, objective, units.objective)
    return undefined
