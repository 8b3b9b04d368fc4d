"""Which bounds and rows hold a solution, by the verdict's Newton step.

That step keeps the multiplier of an active bound and removes that of an inactive one, whatever the
units (Tapia's indicator). Where it halves both the gap and the multiplier, the bound is weak.
"""

from typing import NamedTuple

import numpy as np

from lsopt.core.arrays import UNRESOLVED, Floats, Mask
from lsopt.core.monitor import Iterate, Usage
from lsopt.core.solution import Solution
from lsopt.errors import ModelError
from lsopt.options import Options
from lsopt.transform.chain import Chain
from lsopt.transform.fixed import WithoutFixed
from lsopt.transform.scaled import Scaled
from lsopt.verdict.forecast import forecast
from lsopt.verdict.linearisation import Setting, linearise, with_factors

CLEAR = 0.02  # the share of a multiplier that is kept must be this close to 0 or to 1
SINGULAR = "the optimality conditions are singular at this solution"


class Sides(NamedTuple):
    """Of the variables' bounds, or of the rows."""

    active: Mask
    at_lower: Mask
    weak: Mask


class Activity(NamedTuple):
    bounds: Sides
    rows: Sides
    ahead: Iterate  # where the Newton step leads


def activity_at(solution: Solution) -> Activity:
    problem, usage = solution.problem, Usage()
    free = WithoutFixed(problem, usage)
    chain = Chain(problem, free, Scaled(free.problem, free.forward_sizes(solution.sizes)))
    inner, iterate = chain.problem, chain.forward(Iterate(solution.x, solution.y))
    (kept, is_weak), (row_kept, is_weak_row) = np.zeros((2, inner.n)), np.zeros((2, inner.m))
    if inner.n:
        setting = Setting(inner, chain.forward_sizes(solution.sizes), Options(), usage)
        at = linearise(setting, iterate.x, iterate.y)
        if not (ahead := with_factors(setting, at, lambda factors: forecast(setting, at, factors))):
            raise ModelError(SINGULAR)
        scale, pattern = (
            np.maximum(setting.sizes.variables, np.abs(at.x)),
            inner.functions.jacobian_pattern,
        )
        # Exactly on a bound the step tells nothing: the multiplier must show beside its terms.
        least_force = Options.acceptable_tol * at.stiffness * scale
        pushed = np.where(at.reduced > 0, at.x - inner.xl, inner.xu - at.x)
        kept, is_weak = _kept(
            np.abs(ahead.downhill) / pushed,
            np.minimum(at.x - inner.xl, inner.xu - at.x) <= UNRESOLVED * np.abs(at.x),
            np.abs(at.reduced) > least_force,
        )
        gaps = np.minimum(at.rows - inner.cl, inner.cu - at.rows)
        row_kept, is_weak_row = _kept(
            np.where(at.y != 0, 1 + ahead.downhill_dy / at.y, 0.0),
            gaps <= Options.tol * at.row_terms,
            np.abs(at.y) * pattern.row_maxima(at.jacobian / least_force[pattern.indices]) > 1,
        )
        iterate = Iterate(np.clip(at.x + ahead.step, inner.xl, inner.xu), at.y + ahead.downhill_dy)

    def sides(
        values: Floats, lower: Floats, upper: Floats, pull: Floats, kept: Floats, weak: Floats
    ) -> Sides:
        is_ranged = lower < upper
        at_lower = np.where(is_ranged, values - lower < upper - values, pull > 0)
        return Sides(~is_ranged | (kept > 0.5), at_lower, is_ranged & (weak > 0))

    functions, x, y = problem.functions, solution.x, solution.y
    slopes = problem.sense * functions.gradient(x)
    slopes = slopes + functions.jacobian_pattern.transposed_dot(functions.jacobian(x), y)
    of_bounds = map(free.back_slopes, (kept, is_weak))
    of_rows = (free.back_multipliers(part, x, 1.0) for part in (row_kept, is_weak_row))
    return Activity(
        sides(x, problem.xl, problem.xu, slopes, *of_bounds),
        sides(functions.constraints(x), problem.cl, problem.cu, -y, *of_rows),
        chain.back(iterate),
    )


def _kept(by_step: Floats, is_on_bound: Mask, has_force: Mask) -> tuple[Floats, Floats]:
    """The share of each multiplier that the step keeps, and 1 where that leaves a doubt."""
    kept = np.where(is_on_bound, has_force, np.nan_to_num(by_step))
    is_weak = np.where(is_on_bound, ~has_force, (kept > CLEAR) & (kept < 1 - CLEAR))
    return kept, is_weak.astype(float)
