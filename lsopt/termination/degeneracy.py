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
INSIDE = 0.25  # share of the length by which a trial keeps off the bounds, where slopes may vanish


def off_degenerate_point(
    setting: Setting, at: Linearisation, move: float, trials_at: TrialsAt
) -> Floats | None:
    """A feasible point that is lower, if one is found."""
    problem, pattern = setting.problem, setting.pattern
    is_degenerate = _degenerate_rows(setting, at, move)
    if not ranks.any(is_degenerate):
        return None
    takes_part = problem.variables_in(is_degenerate)
    slopes = at.gradient + pattern.transposed_dot(at.jacobian, at.y * ~is_degenerate)
    slopes *= at.scale * takes_part
    if not (steepest := max_norm(slopes)):
        return None
    reach = np.minimum(at.scale, problem.xu - problem.xl) * takes_part
    trials = trials_at(at)
    for length in LENGTHS:
        margin = INSIDE * length * reach
        trial = at.x - length * reach * slopes / steepest
        trial = np.clip(trial, problem.xl + margin, problem.xu - margin)
        if (lower := trials.projection_of(trial, trials.held & ~takes_part)) is not None:
            return lower
    return None


def _degenerate_rows(setting: Setting, at: Linearisation, move: float) -> Mask:
    """Those that balance a visible slope, and whose gradient vanishes within a `move`.

    A short link of a chain is like that too, but it holds far more closely than it is long.
    """
    problem, functions, pattern = setting.problem, setting.problem.functions, setting.pattern
    reach = pattern.dot(np.abs(at.jacobian), at.scale)
    is_active = ~functions.linear_constraints & (
        np.abs(at.y) * reach > move * setting.scales.objective
    )
    if not ranks.any(is_active):
        return is_active
    step = move * at.scale * scattered(problem.n, shared=problem.shared)
    moved = np.clip(np.where(at.x + step < problem.xu, at.x + step, at.x - step), problem.xl, None)
    change = np.abs(finite_part(functions.jacobian(moved) - at.jacobian))
    # The distances, in scales, to where the gradient vanishes and to where the constraint holds.
    radius = move * reach / pattern.dot(change, at.scale)
    distance = np.abs(problem.violation(at.rows)) / reach
    return np.asarray(is_active & (radius < np.minimum(move, move**2 + ORDINARY * distance)))
