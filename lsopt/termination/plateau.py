"""The third condition, where the derivatives have died away, as those of exp(-x) do.

They cannot tell a plateau from a minimum. So the way from the start is searched for lower ground,
and then that from zero, since the start itself may be on the plateau.
"""

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.runtime import ranks
from lsopt.termination.fading import NEAR_ZERO
from lsopt.termination.linearisation import Linearisation, Setting
from lsopt.termination.scales import LocalScales
from lsopt.termination.trials import TrialsAt

SHARES = 0.75, *(0.5**k for k in range(1, 31)), 0.0  # of the way


def on_plateau(setting: Setting, at: Linearisation, local: LocalScales, tol: float) -> Mask:
    """The variables whose terms in the objective and in every active constraint are below `tol`."""
    problem, pattern = setting.problem, setting.pattern
    distance = np.minimum(at.constraints - problem.cl, problem.cu - at.constraints)
    is_active = distance <= NEAR_ZERO * local.scales.constraints
    weights = is_active / local.scales.constraints
    in_constraints = pattern.transposed_dot(np.abs(at.jacobian), weights)
    reach = np.maximum(at.scale, local.units.variables)
    in_objective = np.abs(at.gradient) + np.abs(at.hessian.diagonal()) * reach
    mean_term = local.magnitude / problem.whole_n()
    effect = (in_objective / mean_term + in_constraints) * reach
    return np.asarray((effect < tol) & problem.has_objective)


def off_plateau(
    setting: Setting, at: Linearisation, is_flat: Mask, trials_at: TrialsAt
) -> Floats | None:
    """A feasible point that is lower, if one is found."""
    problem = setting.problem
    if not ranks.any(is_flat):
        return None
    for end in problem.x0, np.zeros(problem.n):
        end = np.where(is_flat, np.clip(end, problem.xl, problem.xu), at.x)
        if ranks.any(end != at.x):
            points = (end + share * (at.x - end) for share in SHARES)
            if (lower := trials_at(at).best_of(points, is_flat)) is not None:
                return lower
    return None


def idle_variables(
    setting: Setting, at: Linearisation, local: LocalScales, is_flat: Mask, tol: float
) -> Mask:
    """Those that no longer matter. A flat minimum has no derivatives either, so they are moved."""
    problem, functions = setting.problem, setting.problem.functions
    is_inside = np.minimum(at.x - problem.xl, problem.xu - at.x) > NEAR_ZERO * at.scale
    is_idle = is_flat & is_inside
    moved = at.x + is_idle * NEAR_ZERO * at.scale
    if not (ranks.any(is_idle) and setting.may_evaluate(moved)):
        return is_idle & False
    change = abs(functions.objective(moved) - at.objective) / local.magnitude
    constraint_changes = np.abs(functions.constraints(moved) - at.constraints)
    constraints_stay = ranks.all(constraint_changes <= tol * local.scales.constraints)
    return np.asarray(is_idle & bool(change <= tol and constraints_stay))
