"""The third condition, where an active constraint's gradient vanishes, as at the apex of a cone.

Large multipliers make such a point stationary whether or not it is a minimum, and the constraint's
linearisation says nothing of the feasible directions. So the step that the rest of the model asks
for is taken, and projected onto the constraints.
"""

import numpy as np

from lsopt.arrays import Floats, Mask, magnitude, maximum, minimum
from lsopt.core.scales import ORDINARY
from lsopt.jit import kernel
from lsopt.termination.linearisation import Linearisation, Setting
from lsopt.termination.trials import TrialsAt

LENGTHS = 1e-1, 1e-3  # in scales
# A trial keeps this share of its length away from the bounds, where derivatives may vanish.
INSIDE = 0.25


def off_degenerate_point(
    setting: Setting, at: Linearisation, move: float, trials_at: TrialsAt
) -> Floats | None:
    """A feasible point that is lower, if one is found."""
    problem, pattern = setting.problem, setting.pattern
    is_degenerate = _degenerate_constraints(setting, at, move)
    if not problem.c_space.any(is_degenerate):
        return None
    takes_part = problem.variables_in(is_degenerate)
    gradient = at.gradient + pattern.transposed_dot(at.jacobian, at.y * ~is_degenerate)
    gradient *= at.scale * takes_part
    if not (steepest := problem.x_space.max_norm(gradient)):
        return None
    reach = np.minimum(at.scale, problem.xu - problem.xl) * takes_part
    trials = trials_at(at)
    for length in LENGTHS:
        margin = INSIDE * length * reach
        trial = at.x - length * reach * gradient / steepest
        trial = np.clip(trial, problem.xl + margin, problem.xu - margin)
        if (lower := trials.projection_of(trial, trials.active_bounds & ~takes_part)) is not None:
            return lower
    return None


def _degenerate_constraints(setting: Setting, at: Linearisation, move: float) -> Mask:
    """Those with a sizeable term in Jᵀy, and whose gradient vanishes within a `move`.

    The constraint on the length of a short link in a chain is like that too. It is left out
    because x is far closer to where it holds than to where its gradient vanishes.
    """
    problem, functions = setting.problem, setting.problem.functions
    reach, is_active = np.empty(problem.m), np.empty(problem.m, np.bool_)
    least_term = move * setting.scales.objective
    count = _find_curved_active(at, functions.linear_constraints, least_term, reach, is_active)
    if problem.c_space.any(count):
        moved = problem.x_space.scattered(problem.n)
        _move_aside(at, move, moved)
        _keep_degenerate(at, functions.jacobian(moved), reach, move, is_active)
    return is_active


@kernel
def _find_curved_active(
    at: Linearisation, is_linear: Mask, least_term: float, reach: Floats, is_active: Mask
) -> int:
    """Returns their number. `reach` gets |J| s."""
    count, rows = 0, at.rows
    for i in range(rows.height):
        reach[i] = 0.0
        for k in range(rows.start[i], rows.start[i + 1]):
            reach[i] += abs(at.jacobian[k]) * at.scale[rows.column[k]]
        is_active[i] = not is_linear[i] and abs(at.y[i]) * reach[i] > least_term
        count += is_active[i]
    return count


@kernel
def _move_aside(at: Linearisation, move: float, moved: Floats) -> None:
    """Upward where the bound allows. `moved` arrives with random numbers."""
    b = at.bounds
    for j in range(b.n):
        step = move * at.scale[j] * moved[j]
        moved[j] = maximum(at.x[j] + step if at.x[j] + step < b.xu[j] else at.x[j] - step, b.xl[j])


@kernel
def _keep_degenerate(
    at: Linearisation, jacobian: Floats, reach: Floats, move: float, is_active: Mask
) -> None:
    """By the Jacobian after the move."""
    rows = at.rows
    for i in range(rows.height):
        change = 0.0
        for k in range(rows.start[i], rows.start[i + 1]):
            change += magnitude(jacobian[k] - at.jacobian[k]) * at.scale[rows.column[k]]
        # The distances, in scales, to where the gradient vanishes and where the constraint holds.
        radius = move * reach[i] / change
        distance = abs(at.violation[i]) / reach[i]
        is_active[i] = is_active[i] and radius < minimum(move, move**2 + ORDINARY * distance)
