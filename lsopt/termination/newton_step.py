"""The second condition: the Newton step is small, in the objective and in each variable.

That is Deuflhard's error-oriented test. Unlike a residual, it does not depend on the units of the
constraints, or on how they are combined.
"""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, UNRESOLVED, Floats, Mask, larger, magnitude, maximum, minimum
from lsopt.core.problem import Problem
from lsopt.core.scales import LEAST_OBJECTIVE
from lsopt.jit import kernel
from lsopt.termination.criteria import Accuracy, worst
from lsopt.termination.decrement import NewtonStep
from lsopt.termination.fading import at_zero
from lsopt.termination.linearisation import Linearisation, Setting
from lsopt.termination.scales import LocalScales

VANISHING = 2.0  # on the way to a minimum of zero, |gᵀΔx| is at least f; this leaves a margin


class ObjectiveParts(NamedTuple):
    """What the objective is made of at a point."""

    terms: float  # Σ |∇f x|
    owed: float  # Σ |y| |violation|
    owed_by_inequalities: float  # beyond rounding: what taking back their relaxation would cost
    rounding: float  # what slacks and steps within rounding are worth


def objective_parts(problem: Problem, at: Linearisation) -> ObjectiveParts:
    return ObjectiveParts(*problem.x_space.reduce(_sum_parts(at), 4))


@kernel
def _sum_parts(at: Linearisation) -> tuple[float, float, float, float]:
    terms, owed, by_inequalities, rounding = 0.0, 0.0, 0.0, 0.0
    for j in range(at.copies, at.bounds.n):
        lost = UNRESOLVED * abs(at.x[j])
        terms += abs(at.gradient[j] * at.x[j])
        rounding += abs(at.lagrangian_gradient[j]) * minimum(at.bound_distance[j], lost)
        rounding += magnitude(at.curvature[j]) * lost**2
    for i in range(at.bounds.m):
        weight, lost = abs(at.y[i]), UNRESOLVED * at.constraint_terms[i]
        owed += weight * abs(at.violation[i])
        rounding += weight * minimum(at.slack[i], lost)
        if at.bounds.cl[i] < at.bounds.cu[i]:
            by_inequalities += weight * maximum(abs(at.violation[i]) - lost, 0.0)
    return terms, owed, by_inequalities, rounding


def magnitude_of(
    at: Linearisation, parts: ObjectiveParts, local: LocalScales, gain: float
) -> float:
    """The objective's magnitude. It exceeds |f| only if the step would take f to zero."""
    terms = parts.terms + local.magnitude / LEAST_OBJECTIVE  # its variation, where it is small
    # A negative objective can rise to zero only by the removal of a violation.
    change = gain if at.objective > 0 else parts.owed
    is_vanishing = abs(at.objective) <= VANISHING * change + UNRESOLVED * terms
    return local.magnitude if is_vanishing else min(local.magnitude, abs(at.objective))


def visible_gain(
    problem: Problem, at: Linearisation, parts: ObjectiveParts, magnitude: float, accuracy: Accuracy
) -> float:
    """The least change of the objective that counts, for the lightest block of a weighted sum."""
    rounding = parts.rounding + EPSILON * abs(at.objective)
    return accuracy.error * magnitude * problem.least_share + rounding


def moving_variable(
    setting: Setting, at: Linearisation, newton: NewtonStep, local: LocalScales, accuracy: Accuracy
) -> str:
    """The variable that the step moves too far, in words; empty if there is none."""
    problem = setting.problem
    flat_gain = accuracy.flat * local.magnitude * problem.least_share
    if newton.unlimited_decrement > flat_gain:
        return "the objective still falls along a direction with no curvature to end it"
    # Along a flat valley any point will do, so only the step onto the constraints counts.
    step = newton.onto_constraints if newton.decrement <= flat_gain else newton.step
    moves, space = np.empty(problem.n), problem.x_space
    longest = space.max(_measure_moves(at, local.is_small, step, moves))
    if longest <= accuracy.move:
        is_trace = _stops_short_of_zero(setting, at, newton, local, accuracy.move)
        if not space.any(is_trace):
            return ""
        moves = np.where(is_trace, np.abs(newton.downhill / at.x), 0.0)
        longest = space.max(moves)
    if not longest > accuracy.move:
        return ""
    name = worst(moves, problem.names.variable)
    return f"a Newton step would still move {name} by {longest:.1e} of its scale"


@kernel
def _measure_moves(at: Linearisation, is_small: Mask, step: Floats, moves: Floats) -> float:
    """Each beside its variable, or the scale of a small one. Returns the longest."""
    longest = 0.0
    for j in range(at.bounds.n):
        own = minimum(abs(at.x[j]), at.bounds.xu[j] - at.bounds.xl[j])
        moves[j] = abs(step[j]) / (at.scale[j] if is_small[j] else own)
        longest = larger(longest, moves[j])
    return longest


def _stops_short_of_zero(
    setting: Setting, at: Linearisation, newton: NewtonStep, local: LocalScales, share: float
) -> Mask:
    """The small variables whose derivative changes sign on the way to zero, as for x log x.

    Their answer is a trace amount, so their scale is their value.
    """
    problem = setting.problem
    shrinks = local.is_small & (np.abs(newton.step) > share * np.abs(at.x))
    if not problem.x_space.any(shrinks):
        return shrinks
    # Where the constraints alone drive a variable to zero, no multipliers need exist there.
    descends = shrinks & (np.abs(newton.downhill) > np.abs(newton.onto_constraints))
    if problem.added_roots is not None:  # the user's own constraints are checked afterwards
        descends &= ~_neighbours(problem, problem.added_roots)
    zero = at_zero(problem, at.x, shrinks)
    descends &= zero != at.x
    if not (problem.x_space.any(descends) and setting.may_evaluate(zero)):
        return descends & False
    functions, pattern = problem.functions, setting.pattern
    gradient, jacobian = functions.gradient(zero), functions.jacobian(zero)
    lagrangian_gradient = gradient + pattern.transposed_dot(jacobian, at.y)
    terms = np.abs(gradient) + pattern.transposed_dot(np.abs(jacobian), np.abs(at.y))
    inward = np.sign(zero - at.x)
    least = problem.least_share * local.least_terms / local.reach
    rises_there = inward * lagrangian_gradient > share * np.maximum(terms, least)
    falls_here = -inward * at.lagrangian_gradient > share**2 * at.gradient_terms
    return np.asarray(descends & rises_there & falls_here)


def _neighbours(problem: Problem, variables: Mask) -> Mask:
    """The variables that share a constraint with one of these."""
    pattern = problem.functions.jacobian_pattern
    return problem.variables_in(pattern.dot(np.ones(pattern.nnz), variables.astype(float)) > 0)
