"""The scales of the objective and the constraints, from how they change as the variables move."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, gathered
from lsopt.core.problem import Problem
from lsopt.core.scales import ORDINARY, magnitudes

PROBE = 0.1  # derivatives are taken again this many scales away, since x may be stationary
FLAT = 1e-150  # a function that changes less has no scale to speak of


class ScaleRange(NamedTuple):
    """By function, with the objective last. Any scale in this range suits the point."""

    least: Floats
    most: Floats
    change: Floats  # when every variable moves by its scale
    defined: bool  # False if some derivative could not be used


def function_scales(
    problem: Problem, x: Floats, variables: Floats, units: Floats, objective_at: int
) -> ScaleRange:
    """`objective_at` says at how many points the objective may be evaluated: 0, 1 (x) or 2."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    by_entry = gathered(variables, pattern.indices)

    def derivatives(at: Floats, with_objective: bool) -> tuple[Floats, Floats]:
        gradient = functions.gradient(at) if with_objective else np.full(problem.n, np.nan)
        return functions.jacobian(at) * by_entry, gradient * variables

    def steepest_and_total(jacobian: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        jacobian, gradient = magnitudes(jacobian), magnitudes(gradient)
        steepest = np.append(pattern.row_maxima(jacobian), pattern.space.max(gradient))
        row_sums = pattern.dot(jacobian, np.ones(problem.n))
        return steepest, np.append(row_sums, pattern.space.sum(gradient))

    step = PROBE * variables * np.cos(np.arange(problem.n))
    step = np.where((x + step > problem.xl) & (x + step < problem.xu), step, -step)
    there = derivatives(np.clip(x + step, problem.xl, problem.xu), objective_at > 1)
    here = derivatives(x, objective_at > 0)
    values = functions.constraints(x)
    steepest, total = steepest_and_total(*here)
    curvatures = ((b - a) / PROBE for a, b in zip(here, there, strict=True))
    sharpest, total_curvature = steepest_and_total(*curvatures)
    violation = magnitudes(problem.violation(values))
    change = total + total_curvature + np.append(violation, 0.0)
    # The user's unit stands, unless the function hardly changes by it, or is very steep beside it.
    base = np.where((change < units / ORDINARY) & (change > FLAT), change, units)

    def scale_for(derivative: Floats) -> Floats:
        return np.maximum(base, np.where(derivative > ORDINARY * units, derivative / ORDINARY, 0.0))

    return ScaleRange(
        scale_for(steepest),
        scale_for(steepest + sharpest),
        np.where(change > FLAT, change, units),
        all(map(pattern.space.all_finite, here)),
    )
