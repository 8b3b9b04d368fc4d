"""Which bounds and constraints are active at a solution, by the termination test's Newton step.

That step keeps the multiplier of an active bound and removes that of an inactive one, whatever the
units (Tapia's indicator). Where it halves both the slack and the multiplier, the bound is weak.
"""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Usage
from lsopt.core.solution import Solution
from lsopt.errors import ModelError
from lsopt.options import Options
from lsopt.termination.decrement import newton_step
from lsopt.termination.factors import with_factors
from lsopt.termination.linearisation import Setting, linearise
from lsopt.transform.chain import Chain
from lsopt.transform.fixed import WithoutFixed
from lsopt.transform.scaled import Scaled

CLEAR = 0.02  # the share of a multiplier that is kept must be this close to 0 or to 1
SINGULAR = "the KKT system is singular at this solution"


class ActiveSides(NamedTuple):
    """Of the variables' bounds, or of the constraints."""

    active: Mask
    at_lower: Mask
    weak: Mask


class Activity(NamedTuple):
    bounds: ActiveSides
    constraints: ActiveSides
    after_step: Iterate  # where the Newton step leads


def activity_at(solution: Solution) -> Activity:
    problem, x, y, scales = solution
    usage = Usage()
    free = WithoutFixed(problem, usage)
    chain = Chain(problem, free, Scaled(free.problem, free.forward_scales(scales)))
    setting = Setting(chain.problem, chain.forward_scales(scales), Options(), usage)
    kept, constraint_kept, after_step = _kept_shares(setting, chain.forward(Iterate(x, y)))
    functions = problem.functions
    gradient = problem.sense * functions.gradient(x)
    jt_y = functions.jacobian_pattern.transposed_dot(functions.jacobian(x), y)
    kept = free.back_gradient(kept)
    constraint_kept = free.back_multipliers(constraint_kept, x, 1.0)
    return Activity(
        _sides(x, problem.xl, problem.xu, gradient + jt_y, kept),
        _sides(functions.constraints(x), problem.cl, problem.cu, -y, constraint_kept),
        chain.back(after_step),
    )


def _kept_shares(setting: Setting, point: Iterate) -> tuple[Floats, Floats, Iterate]:
    """Of the bounds' multipliers and of the constraints', and where the step leads."""
    problem, pattern = setting.problem, setting.pattern
    if not problem.whole_n():
        return point.x, point.y, point
    at = linearise(setting, point.x, point.y)
    newton = with_factors(setting, at, lambda factors: newton_step(setting, at, factors))
    if not newton:
        raise ModelError(SINGULAR)
    # Exactly on a bound the step tells nothing: the multiplier must show beside its terms.
    least_multiplier = Options.acceptable_tol * at.diagonal_scale * at.scale
    kept = np.where(
        np.minimum(at.x - problem.xl, problem.xu - at.x) <= UNRESOLVED * np.abs(at.x),
        np.where(np.abs(at.lagrangian_gradient) > least_multiplier, 1.0, 0.5),
        np.abs(newton.downhill) / at.bound_distance,
    )
    steepest = pattern.row_maxima(at.jacobian / least_multiplier[pattern.indices])
    has_multiplier = np.abs(at.y) * steepest > 1
    slack = np.minimum(at.constraints - problem.cl, problem.cu - at.constraints)
    constraint_kept = np.where(
        slack <= Options.tol * at.constraint_terms,
        np.where(has_multiplier, 1.0, 0.5),
        np.where(at.y != 0, 1 + newton.downhill_dy / at.y, 0.0),
    )
    x = np.clip(at.x + newton.step, problem.xl, problem.xu)
    return kept, constraint_kept, Iterate(x, at.y + newton.downhill_dy)


def _sides(
    values: Floats, lower: Floats, upper: Floats, multiplier: Floats, kept: Floats
) -> ActiveSides:
    """`multiplier` is positive where the lower bound is the active one."""
    is_ranged = lower < upper
    at_lower = np.where(is_ranged, values - lower < upper - values, multiplier > 0)
    is_weak = is_ranged & (kept > CLEAR) & (kept < 1 - CLEAR)
    return ActiveSides(~is_ranged | (kept > 0.5), at_lower, is_weak)
