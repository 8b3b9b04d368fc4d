"""The third condition, where the derivatives have died away, as those of exp(-x) do.

They cannot tell a plateau from a minimum. So the way from the start is searched for lower ground,
and then that from zero, since the start itself may be on the plateau.
"""

import numpy as np

from lsopt.arrays import Floats, Mask, maximum, minimum
from lsopt.jit import kernel
from lsopt.termination.fading import NEAR_ZERO
from lsopt.termination.linearisation import Linearisation, Setting
from lsopt.termination.scales import LocalScales
from lsopt.termination.trials import TrialsAt

SHARES = 0.75, *(0.5**k for k in range(1, 31)), 0.0  # of the way


def on_plateau(setting: Setting, at: Linearisation, local: LocalScales, tol: float) -> Mask:
    """The variables whose terms in the objective and in every active constraint are below `tol`."""
    problem = setting.problem
    is_flat = np.zeros(problem.n, np.bool_)
    if problem.has_objective:
        in_constraints = np.zeros(problem.n)
        _sum_active_terms(at, local.scales.constraints, in_constraints)
        problem.x_space.assemble(in_constraints)
        mean_term = local.magnitude / problem.whole_n()
        _find_flat(at, local.units.variables, in_constraints, mean_term, tol, is_flat)
    return is_flat


@kernel
def _sum_active_terms(at: Linearisation, scales: Floats, effects: Floats) -> None:
    b, rows = at.bounds, at.rows
    for i in range(b.m):
        distance = minimum(at.constraints[i] - b.cl[i], b.cu[i] - at.constraints[i])
        if distance <= NEAR_ZERO * scales[i]:
            for k in range(rows.start[i], rows.start[i + 1]):
                effects[rows.column[k]] += abs(at.jacobian[k]) / scales[i]


@kernel
def _find_flat(
    at: Linearisation, units: Floats, effects: Floats, mean_term: float, tol: float, is_flat: Mask
) -> None:
    for j in range(at.bounds.n):
        reach = maximum(at.scale[j], units[j])
        in_objective = abs(at.gradient[j]) + abs(at.curvature[j]) * reach
        is_flat[j] = (in_objective / mean_term + effects[j]) * reach < tol


def off_plateau(
    setting: Setting, at: Linearisation, is_flat: Mask, trials_at: TrialsAt
) -> Floats | None:
    """A feasible point that is lower, if one is found."""
    problem = setting.problem
    if not problem.x_space.any(is_flat):
        return None
    for end in problem.x0, np.zeros(problem.n):
        end = np.where(is_flat, np.clip(end, problem.xl, problem.xu), at.x)
        if problem.x_space.any(end != at.x):
            points = (end + share * (at.x - end) for share in SHARES)
            if (lower := trials_at(at).best_of(points, is_flat)) is not None:
                return lower
    return None


def idle_variables(
    setting: Setting, at: Linearisation, local: LocalScales, is_flat: Mask, tol: float
) -> Mask:
    """Those that no longer matter. A flat minimum has no derivatives either, so they are moved."""
    problem, functions = setting.problem, setting.problem.functions
    if not problem.x_space.any(is_flat):
        return is_flat
    is_inside = np.minimum(at.x - problem.xl, problem.xu - at.x) > NEAR_ZERO * at.scale
    is_idle = is_flat & is_inside
    moved = at.x + is_idle * NEAR_ZERO * at.scale
    if not (problem.x_space.any(is_idle) and setting.may_evaluate(moved)):
        return is_idle & False
    change = abs(functions.objective(moved) - at.objective) / local.magnitude
    constraint_changes = np.abs(functions.constraints(moved) - at.constraints)
    constraints_stay = problem.c_space.all(constraint_changes <= tol * local.scales.constraints)
    return np.asarray(is_idle & bool(change <= tol and constraints_stay))
