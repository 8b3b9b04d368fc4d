"""Which bounds and rows hold a solution, by the verdict's Newton step.

That step keeps the multiplier of an active bound and removes that of an inactive one, whatever the
units (Tapia's indicator). Where it halves both the gap and the multiplier, the bound is weak.
"""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Usage
from lsopt.core.solution import Solution
from lsopt.errors import ModelError
from lsopt.options import Options
from lsopt.termination.forecast import forecast
from lsopt.termination.linearisation import Setting, linearise, with_factors
from lsopt.transform.chain import Chain
from lsopt.transform.fixed import WithoutFixed
from lsopt.transform.scaled import Scaled

CLEAR = 0.02  # the share of a multiplier that is kept must be this close to 0 or to 1
SINGULAR = "the optimality conditions are singular at this solution"


class ActiveSides(NamedTuple):
    """Of the variables' bounds, or of the rows."""

    active: Mask
    at_lower: Mask
    weak: Mask


class Activity(NamedTuple):
    bounds: ActiveSides
    constraints: ActiveSides
    ahead: Iterate  # where the Newton step leads


def activity_at(solution: Solution) -> Activity:
    (problem, x, y, scales), usage = solution, Usage()
    free = WithoutFixed(problem, usage)
    chain = Chain(problem, free, Scaled(free.problem, free.forward_scales(scales)))
    setting = Setting(chain.problem, chain.forward_scales(scales), Options(), usage)
    kept, row_kept, ahead = _kept_shares(setting, chain.forward(Iterate(x, y)))
    functions = problem.functions
    slopes = problem.sense * functions.gradient(x)
    slopes = slopes + functions.jacobian_pattern.transposed_dot(functions.jacobian(x), y)
    kept, row_kept = free.back_gradient(kept), free.back_multipliers(row_kept, x, 1.0)
    return Activity(
        _sides(x, problem.xl, problem.xu, slopes, kept),
        _sides(functions.constraints(x), problem.cl, problem.cu, -y, row_kept),
        chain.back(ahead),
    )


def _kept_shares(setting: Setting, point: Iterate) -> tuple[Floats, Floats, Iterate]:
    """Of the bounds' multipliers and of the rows', and where the step leads."""
    problem, pattern = setting.problem, setting.pattern
    if not problem.whole_n():
        return point.x, point.y, point
    at = linearise(setting, point.x, point.y)
    if not (ahead := with_factors(setting, at, lambda factors: forecast(setting, at, factors))):
        raise ModelError(SINGULAR)
    # Exactly on a bound the step tells nothing: the multiplier must show beside its terms.
    least_force = Options.acceptable_tol * at.stiffness * at.scale
    kept = np.where(
        np.minimum(at.x - problem.xl, problem.xu - at.x) <= UNRESOLVED * np.abs(at.x),
        np.where(np.abs(at.reduced) > least_force, 1.0, 0.5),
        np.abs(ahead.downhill) / at.gap,
    )
    has_force = np.abs(at.y) * pattern.row_maxima(at.jacobian / least_force[pattern.indices]) > 1
    row_kept = np.where(
        np.minimum(at.rows - problem.cl, problem.cu - at.rows) <= Options.tol * at.constraint_terms,
        np.where(has_force, 1.0, 0.5),
        np.where(at.y != 0, 1 + ahead.downhill_dy / at.y, 0.0),
    )
    x = np.clip(at.x + ahead.step, problem.xl, problem.xu)
    return kept, row_kept, Iterate(x, at.y + ahead.downhill_dy)


def _sides(values: Floats, lower: Floats, upper: Floats, pull: Floats, kept: Floats) -> ActiveSides:
    """`pull` is positive where the lower bound holds the value."""
    is_ranged = lower < upper
    at_lower = np.where(is_ranged, values - lower < upper - values, pull > 0)
    is_weak = is_ranged & (kept > CLEAR) & (kept < 1 - CLEAR)
    return ActiveSides(~is_ranged | (kept > 0.5), at_lower, is_weak)
