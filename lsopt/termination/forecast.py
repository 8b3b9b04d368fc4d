"""What one more Newton step would do. Unlike a residual, that does not depend on units."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import ROUNDING, UNRESOLVED, Floats, all_finite
from lsopt.core.iterate import Iterate
from lsopt.core.problem import Problem
from lsopt.linalg.system import InertiaError
from lsopt.runtime import ranks
from lsopt.termination.linearisation import Linearisation, NewtonFactors, Setting

SOLVE_TOLERANCE = 1e-5
ROWS_TOLERANCE = 1e-2  # looser, since a violation this small is partly rounding


class Forecast(NamedTuple):
    onto_constraints: Floats  # the part of the step that the rows' violation causes
    downhill: Floats  # the rest
    downhill_dy: Floats
    gain: float  # the size of the objective's change
    # The part of it that only the shift has limited. If this is not rounding, nothing bounds it.
    unlimited_gain: float

    @property
    def step(self) -> Floats:
        return self.onto_constraints + self.downhill


def forecast(setting: Setting, at: Linearisation, factors: NewtonFactors) -> Forecast:
    problem, scales = setting.problem, setting.scales
    n, pattern = problem.n, problem.functions.jacobian_pattern
    # An inequality keeps what the tolerance allows it.
    violation = problem.violation(at.rows) * (problem.cl == problem.cu)
    # Dependent rows contradict each other by their rounding, and no step can remove that.
    violation[
        np.abs(violation) <= UNRESOLVED * np.maximum(at.constraint_terms, scales.constraints)
    ] = 0.0
    onto_constraints, step, gain = np.zeros(n), np.zeros(n + problem.m), 0.0
    if ranks.any(violation):
        onto_constraints = factors.solve(np.zeros(n), -violation, ROWS_TOLERANCE)[:n]
    if ranks.any(at.reduced.any() or at.room.any()):
        step = factors.solve(-at.reduced, np.sign(at.y) * at.room, SOLVE_TOLERANCE)
        # The active rows' part of the slope is left out: along them, it is rounding alone.
        across = ranks.sum((at.y * pattern.dot(at.jacobian, step[:n])) @ (at.room == 0))
        gain = abs(ranks.dot(at.gradient, step[:n], pattern.shared) + across)
    gain += abs(ranks.dot(at.y, violation))
    if not (all_finite(onto_constraints + step[:n]) and math.isfinite(gain)):
        raise InertiaError
    unlimited = factors.shift * ranks.dot(at.stiffness, step[:n] ** 2, pattern.shared)
    # Along a level ray, rounding in the data leaves a slope.
    level = min(
        unlimited, gain, UNRESOLVED * ranks.dot(at.slopes, np.abs(step[:n]), pattern.shared)
    )
    return Forecast(onto_constraints, step[:n], step[n:], gain - level, unlimited - level)


def step_inside(problem: Problem, at: Linearisation, factors: NewtonFactors) -> Iterate | None:
    """Where the step leads that takes back the room of inequality rows; None if they hold."""
    violation, is_inequality = problem.violation(at.rows), problem.cl < problem.cu
    violation *= is_inequality & (at.y != 0)
    if not ranks.any(violation):
        return None
    # They are aimed at from inside, by more than the step's own error.
    beyond = 2 * ROWS_TOLERANCE * violation + ROUNDING * np.sign(violation) * at.constraint_terms
    try:
        step = factors.solve(np.zeros(problem.n), -violation - beyond, ROWS_TOLERANCE)
    except InertiaError:
        return None
    dx, dy = np.split(step, [problem.n])
    return Iterate(np.clip(at.x + dx, problem.xl, problem.xu), at.y + dy)
