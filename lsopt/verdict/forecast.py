"""What one more Newton step would do. Unlike a residual, that does not depend on units."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.core.arrays import ROUNDING, UNRESOLVED, Floats, all_finite
from lsopt.linalg.system import InertiaError
from lsopt.verdict.linearisation import Factors, Linearisation, Setting

SOLVE_TOLERANCE = 1e-5
ROWS_TOLERANCE = 1e-2  # looser, since a violation this small is partly rounding


class Forecast(NamedTuple):
    onto_rows: Floats  # the part of the step that the rows' violation causes
    downhill: Floats  # the rest
    onto_rows_dy: Floats
    downhill_dy: Floats
    gain: float  # the size of the objective's change
    # The part of it that only the shift has limited. If this is not rounding, nothing bounds it.
    unlimited_gain: float

    @property
    def step(self) -> Floats:
        return self.onto_rows + self.downhill


def forecast(setting: Setting, at: Linearisation, factors: Factors) -> Forecast:
    problem, sizes = setting.problem, setting.sizes
    n, pattern = problem.n, problem.functions.jacobian_pattern
    violation, is_equality = problem.violation(at.rows), problem.cl == problem.cu
    terms = pattern.dot(np.abs(at.jacobian), np.abs(at.x))
    # Dependent rows contradict each other by their rounding, and no step can remove that.
    violation[is_equality & (np.abs(violation) <= UNRESOLVED * np.maximum(terms, sizes.rows))] = 0.0
    violation[at.y == 0] *= is_equality[at.y == 0]
    onto_rows, step, gain = np.zeros(n + problem.m), np.zeros(n + problem.m), 0.0
    if violation.any():
        # An inequality is aimed at from inside, by more than the step's own error.
        beyond = ~is_equality * (
            2 * ROWS_TOLERANCE * violation + ROUNDING * np.sign(violation) * terms
        )
        onto_rows = factors.solve(np.zeros(n), -violation - beyond, ROWS_TOLERANCE)
    if at.reduced.any() or at.room.any():
        step = factors.solve(-at.reduced, np.sign(at.y) * at.room, SOLVE_TOLERANCE)
        # The equalities' part of the slope is left out: along them, it is rounding alone.
        across = float((at.y * pattern.dot(at.jacobian, step[:n])) @ (at.room == 0))
        gain = abs(float(at.gradient @ step[:n]) + across)
    # An inequality keeps what the tolerance allows it beside its own terms.
    allowed = ~is_equality * setting.options.acceptable_tol * terms
    gain += abs(float(at.y @ (violation * (np.abs(violation) > allowed))))
    if not (all_finite(onto_rows + step) and math.isfinite(gain)):
        raise InertiaError
    unlimited = factors.shift * float(at.stiffness @ step[:n] ** 2)
    return Forecast(onto_rows[:n], step[:n], onto_rows[n:], step[n:], gain, unlimited)
