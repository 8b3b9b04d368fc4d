"""The third condition, where an active constraint's gradient vanishes, as at the apex of a cone.

Large multipliers make such a point stationary whether or not it is a minimum, and the constraint's
linearisation says nothing of the feasible directions. So the step that the rest of the model asks
for is taken, and projected onto the constraints.
"""

import numpy as np

from lsopt.arrays import Floats, Mask, finite_part, max_norm, scattered
from lsopt.core.scales import ORDINARY
from lsopt.runtime import ranks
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
    if not ranks.any(is_degenerate):
        return None
    takes_part = problem.variables_in(is_degenerate)
    gradient = at.gradient + pattern.transposed_dot(at.jacobian, at.y * ~is_degenerate)
    gradient *= at.scale * takes_part
    if not (steepest := max_norm(gradient)):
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
    problem, functions, pattern = setting.problem, setting.problem.functions, setting.pattern
    reach = pattern.dot(np.abs(at.jacobian), at.scale)
    has_multiplier = np.abs(at.y) * reach > move * setting.scales.objective
    is_active = ~functions.linear_constraints & has_multiplier
    if not ranks.any(is_active):
        return is_active
    step = move * at.scale * scattered(problem.n, shared=problem.shared)
    moved = np.clip(np.where(at.x + step < problem.xu, at.x + step, at.x - step), problem.xl, None)
    change = np.abs(finite_part(functions.jacobian(moved) - at.jacobian))
    # The distances, in scales, to where the gradient vanishes and to where the constraint holds.
    radius = move * reach / pattern.dot(change, at.scale)
    distance = np.abs(problem.violation(at.constraints)) / reach
    return np.asarray(is_active & (radius < np.minimum(move, move**2 + ORDINARY * distance)))
