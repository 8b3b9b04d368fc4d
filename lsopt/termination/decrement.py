"""One more Newton step, and its decrement. Unlike a residual, they do not depend on units."""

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
VIOLATION_TOLERANCE = 1e-2  # looser, since a violation this small is partly rounding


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
    problem, scales = setting.problem, setting.scales
    n, pattern = problem.n, problem.functions.jacobian_pattern
    # An inequality keeps what the tolerance allows it.
    violation = problem.violation(at.constraints) * (problem.cl == problem.cu)
    # Dependent constraints contradict each other by their rounding, and no step can remove that.
    rounding = UNRESOLVED * np.maximum(at.constraint_terms, scales.constraints)
    violation[np.abs(violation) <= rounding] = 0.0
    onto_constraints = np.zeros(n)
    step = np.zeros(n + problem.m)
    decrement = 0.0
    if ranks.any(violation):
        onto_constraints = factors.solve(np.zeros(n), -violation, VIOLATION_TOLERANCE)[:n]
    if ranks.any(at.lagrangian_gradient.any() or at.slack.any()):
        step = factors.solve(-at.lagrangian_gradient, np.sign(at.y) * at.slack, SOLVE_TOLERANCE)
        # Adding yᵀJΔx for the active constraints cancels their part of gᵀΔx, which is rounding.
        across = ranks.sum((at.y * pattern.dot(at.jacobian, step[:n])) @ (at.slack == 0))
        decrement = abs(ranks.dot(at.gradient, step[:n], pattern.shared) + across)
    decrement += abs(ranks.dot(at.y, violation))
    if not (all_finite(onto_constraints + step[:n]) and math.isfinite(decrement)):
        raise InertiaError
    unlimited = factors.delta * ranks.dot(at.diagonal_scale, step[:n] ** 2, pattern.shared)
    # Along a level ray, rounding in the data leaves a slope.
    terms = ranks.dot(at.gradient_terms, np.abs(step[:n]), pattern.shared)
    level = min(unlimited, decrement, UNRESOLVED * terms)
    return NewtonStep(onto_constraints, step[:n], step[n:], decrement - level, unlimited - level)


def step_inside(problem: Problem, at: Linearisation, factors: NewtonFactors) -> Iterate | None:
    """Where the step leads that takes back the relaxation of inequalities; None if they hold."""
    is_inequality = problem.cl < problem.cu
    violation = problem.violation(at.constraints)
    violation *= is_inequality & (at.y != 0)
    if not ranks.any(violation):
        return None
    # They are aimed at from inside, by more than the step's own error.
    rounding = ROUNDING * np.sign(violation) * at.constraint_terms
    beyond = 2 * VIOLATION_TOLERANCE * violation + rounding
    try:
        step = factors.solve(np.zeros(problem.n), -violation - beyond, VIOLATION_TOLERANCE)
    except InertiaError:
        return None
    dx, dy = np.split(step, [problem.n])
    return Iterate(np.clip(at.x + dx, problem.xl, problem.xu), at.y + dy)
