"""One more Newton step, and its decrement. Unlike a residual, they do not depend on units."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import ROUNDING, UNRESOLVED, Floats, clip, maximum, scattered
from lsopt.core.iterate import Iterate
from lsopt.core.problem import Problem
from lsopt.jit import kernel
from lsopt.linalg.system import InertiaError
from lsopt.termination.factors import NewtonFactors
from lsopt.termination.linearisation import Linearisation, Setting

SOLVE_TOLERANCE = 1e-5
VIOLATION_TOLERANCE = 1e-2  # looser, since a violation this small is partly rounding
FREE_SHARE = 1e-4  # of a random move; less is what an inexact solve leaves


class NewtonStep(NamedTuple):
    onto_constraints: Floats  # the part of the step that the violation causes
    downhill: Floats  # the rest
    downhill_dy: Floats
    decrement: float  # the Newton decrement, |gᵀΔx|: the predicted change of the objective
    # The part of it that only the inertia correction has limited. If this is more than rounding,
    # no curvature ends the objective's fall.
    unlimited_decrement: float

    @property
    def step(self) -> Floats:
        return self.onto_constraints + self.downhill


def newton_step(setting: Setting, at: Linearisation, factors: NewtonFactors) -> NewtonStep:
    problem = setting.problem
    n, m, space = problem.n, problem.m, problem.x_space
    removal, bottom = np.empty(m), np.empty(m)
    found = _fill_rhs(at, setting.scales.constraints, removal, bottom)
    owed, violated, unsettled = space.reduce(found, 3)
    onto_constraints, step = np.zeros(n), np.zeros(n + m)
    if violated:
        onto_constraints = factors.solve(onto_constraints, removal, VIOLATION_TOLERANCE)[:n]
    if unsettled:
        step = factors.solve(-at.lagrangian_gradient, bottom, SOLVE_TOLERANCE)
    slope, weighted, terms, undefined = space.reduce(_measure_step(at, onto_constraints, step), 4)
    decrement = abs(slope) + abs(owed)
    if undefined or not math.isfinite(decrement):
        raise InertiaError
    unlimited = factors.delta * weighted
    # Along a level ray, rounding in the data leaves a slope.
    level = min(unlimited, decrement, UNRESOLVED * terms)
    return NewtonStep(onto_constraints, step[:n], step[n:], decrement - level, unlimited - level)


@kernel
def _fill_rhs(
    at: Linearisation, scales: Floats, removal: Floats, bottom: Floats
) -> tuple[float, float, float]:
    """The lower right-hand sides, of the step onto the constraints and of the rest.

    Returns yᵀ violation, and how many entries each of the two steps has to remove.
    """
    owed, violated, unsettled = 0.0, 0.0, 0.0
    for i in range(at.bounds.m):
        # An inequality keeps what the tolerance allows it.
        violation = at.violation[i] * (at.bounds.cl[i] == at.bounds.cu[i])
        # Dependent constraints contradict each other by their rounding, which no step removes.
        if abs(violation) <= UNRESOLVED * maximum(at.constraint_terms[i], scales[i]):
            violation = 0.0
        removal[i] = -violation
        bottom[i] = np.sign(at.y[i]) * at.slack[i]
        owed += at.y[i] * violation
        violated += violation != 0.0
        unsettled += at.slack[i] != 0.0
    for j in range(at.bounds.n):
        unsettled += at.lagrangian_gradient[j] != 0.0
    return owed, violated, unsettled


@kernel
def _measure_step(
    at: Linearisation, onto_constraints: Floats, step: Floats
) -> tuple[float, float, float, float]:
    """gᵀΔx, Δx² in the metric of the inertia correction, the terms of gᵀΔx, and the NaNs."""
    slope, weighted, terms, undefined = 0.0, 0.0, 0.0, 0.0
    for j in range(at.copies, at.bounds.n):
        slope += at.gradient[j] * step[j]
        weighted += at.diagonal_scale[j] * step[j] ** 2
        terms += at.gradient_terms[j] * abs(step[j])
        undefined += not math.isfinite(onto_constraints[j] + step[j])
    # Adding yᵀJΔx for the active constraints cancels their part of gᵀΔx, which is rounding.
    across, rows = 0.0, at.rows
    for i in range(rows.height):
        change = 0.0
        for k in range(rows.start[i], rows.start[i + 1]):
            change += at.jacobian[k] * step[rows.column[k]]
        across += at.y[i] * change * (at.slack[i] == 0.0)
    return slope + across, weighted, terms, undefined


def step_inside(problem: Problem, at: Linearisation, factors: NewtonFactors) -> Iterate | None:
    """Where the step leads that takes back the relaxation of inequalities; None if they hold."""
    violation = at.violation * ((problem.cl < problem.cu) & (at.y != 0))
    if not problem.c_space.any(violation):
        return None
    # They are aimed at from inside, by more than the step's own error.
    rounding = ROUNDING * np.sign(violation) * at.constraint_terms
    beyond = 2 * VIOLATION_TOLERANCE * violation + rounding
    try:
        step = factors.solve(np.zeros(problem.n), -violation - beyond, VIOLATION_TOLERANCE)
    except InertiaError:
        return None
    dx, dy = step[: problem.n], step[problem.n :]
    return Iterate(clip(at.x + dx, problem.xl, problem.xu), at.y + dy)


def has_free_direction(setting: Setting, at: Linearisation, factors: NewtonFactors) -> bool:
    """Without an objective, these factors project a move onto the linearised equalities."""
    problem = setting.problem
    weights = at.primal + factors.delta * at.diagonal_scale + np.abs(at.curvature)
    top = weights * at.scale * scattered(problem.n)
    try:
        move = factors.solve(top, np.zeros(problem.m), SOLVE_TOLERANCE)[: problem.n]
    except InertiaError:
        return True
    return problem.x_space.max_norm(move / at.scale) > FREE_SHARE
