"""The sizes of the objective and the rows, from what they do when variables move by their sizes."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, all_finite, gathered
from lsopt.core.problem import Problem
from lsopt.core.scales import ORDINARY, magnitudes
from lsopt.runtime import ranks

PROBE = 0.1  # slopes are taken again this share of each size away, since x may be stationary
FLAT = 1e-150  # a function that changes less has no size to speak of


class ScaleRange(NamedTuple):
    """By function, with the objective last. Any size in this range suits the point."""

    least: Floats
    most: Floats
    change: Floats  # when every variable moves by its size
    defined: bool  # False if some derivative could not be used


def function_scales(
    problem: Problem, x: Floats, variables: Floats, units: Floats, objective_at: int
) -> ScaleRange:
    """`objective_at` says at how many points the objective may be evaluated: 0, 1 (x) or 2."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    by_entry = gathered(variables, pattern.indices)

    def slopes(at: Floats, with_objective: bool) -> tuple[Floats, Floats]:
        gradient = functions.gradient(at) if with_objective else np.full(problem.n, np.nan)
        return functions.jacobian(at) * by_entry, gradient * variables

    def steepest_and_total(rows: Floats, objective: Floats) -> tuple[Floats, Floats]:
        rows, objective = magnitudes(rows), magnitudes(objective)
        steepest = np.append(pattern.row_maxima(rows), ranks.max(objective))
        return steepest, np.append(
            pattern.dot(rows, np.ones(problem.n)), ranks.sum(objective, pattern.shared)
        )

    step = PROBE * variables * np.cos(np.arange(problem.n))
    step = np.where((x + step > problem.xl) & (x + step < problem.xu), step, -step)
    there = slopes(np.clip(x + step, problem.xl, problem.xu), objective_at > 1)
    here, values = slopes(x, objective_at > 0), functions.constraints(x)
    steepest, total = steepest_and_total(*here)
    bends = ((b - a) / PROBE for a, b in zip(here, there, strict=True))
    sharpest, total_bend = steepest_and_total(*bends)
    violation = magnitudes(problem.violation(values))
    change = total + total_bend + np.append(violation, 0.0)
    # The user's unit stands, unless the function hardly changes by it, or is very steep beside it.
    base = np.where((change < units / ORDINARY) & (change > FLAT), change, units)

    def size_for(slope: Floats) -> Floats:
        return np.maximum(base, np.where(slope > ORDINARY * units, slope / ORDINARY, 0.0))

    return ScaleRange(
        size_for(steepest),
        size_for(steepest + sharpest),
        np.where(change > FLAT, change, units),
        all(map(all_finite, here)),
    )
