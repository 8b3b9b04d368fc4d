"""The second condition: the Newton step is small, in the objective and in each variable.

That is Deuflhard's error-oriented test. Unlike a residual, it does not depend on the units of the
constraints, or on how they are combined.
"""

import numpy as np

from lsopt.arrays import EPSILON, UNRESOLVED, Mask
from lsopt.core.problem import Problem
from lsopt.core.scales import LEAST_OBJECTIVE, magnitudes
from lsopt.runtime import ranks
from lsopt.termination.criteria import Accuracy, worst
from lsopt.termination.decrement import NewtonStep
from lsopt.termination.fading import at_zero
from lsopt.termination.linearisation import Linearisation, Setting
from lsopt.termination.scales import LocalScales

VANISHING = 2.0  # on the way to a minimum of zero, |gᵀΔx| is at least f; this leaves a margin


def magnitude_of(problem: Problem, at: Linearisation, local: LocalScales, gain: float) -> float:
    """The objective's magnitude. It exceeds |f| only if the step would take f to zero."""
    terms = ranks.sum(np.abs(at.gradient * at.x), problem.shared)
    terms += local.magnitude / LEAST_OBJECTIVE  # its variation, where the objective is small
    owed = ranks.dot(np.abs(at.y), np.abs(problem.violation(at.constraints)))
    # A negative objective can rise to zero only by the removal of a violation.
    change = gain if at.objective > 0 else owed
    is_vanishing = abs(at.objective) <= VANISHING * change + UNRESOLVED * terms
    return local.magnitude if is_vanishing else min(local.magnitude, abs(at.objective))


def visible_gain(
    problem: Problem, at: Linearisation, magnitude: float, accuracy: Accuracy
) -> float:
    """The least change of the objective that counts, for the lightest block of a weighted sum.

    Slacks and steps within rounding do not count.
    """
    value = np.abs(at.x)
    of_bounds = np.abs(at.lagrangian_gradient) * np.minimum(at.bound_distance, UNRESOLVED * value)
    of_steps = magnitudes(at.hessian.diagonal()) * (UNRESOLVED * value) ** 2
    rounding = ranks.sum(of_bounds + of_steps, problem.shared) + EPSILON * abs(at.objective)
    rounding += ranks.dot(np.abs(at.y), np.minimum(at.slack, UNRESOLVED * at.constraint_terms))
    return accuracy.error * magnitude * problem.least_share + rounding


def owed_to_violation(problem: Problem, at: Linearisation) -> float:
    """Σ |y| |violation| over the inequalities: what taking back their relaxation would cost."""
    excess = np.abs(problem.violation(at.constraints)) - UNRESOLVED * at.constraint_terms
    return ranks.dot(np.abs(at.y), np.maximum(excess, 0.0) * (problem.cl < problem.cu))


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
    own = np.minimum(np.abs(at.x), problem.xu - problem.xl)
    moves = np.abs(step) / np.where(local.is_small, at.scale, own)
    if ranks.max(moves) <= accuracy.move:
        is_trace = _stops_short_of_zero(setting, at, newton, local, accuracy.move)
        moves = np.where(is_trace, np.abs(newton.downhill / at.x), 0.0)
    if not (longest := ranks.max(moves)) > accuracy.move:
        return ""
    name = worst(moves, problem.names.variable)
    return f"a Newton step would still move {name} by {longest:.1e} of its scale"


def _stops_short_of_zero(
    setting: Setting, at: Linearisation, newton: NewtonStep, local: LocalScales, share: float
) -> Mask:
    """The small variables whose derivative changes sign on the way to zero, as for x log x.

    Their answer is a trace amount, so their scale is their value.
    """
    problem, value = setting.problem, np.abs(at.x)
    shrinks = local.is_small & (np.abs(newton.step) > share * value)
    # Where the constraints alone drive a variable to zero, no multipliers need exist there.
    descends = shrinks & (np.abs(newton.downhill) > np.abs(newton.onto_constraints))
    if problem.added_roots is not None:  # the user's own constraints are checked afterwards
        descends &= ~_neighbours(problem, problem.added_roots)
    zero = at_zero(problem, at.x, shrinks)
    descends &= zero != at.x
    if not (ranks.any(descends) and setting.may_evaluate(zero)):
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
