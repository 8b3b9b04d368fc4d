"""Trial points around a stationary one. A feasible one that is lower shows it to be no minimum."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask, maximum
from lsopt.core.scales import ORDINARY
from lsopt.jit import helper, kernel
from lsopt.runtime.records import cached_property
from lsopt.termination.linearisation import Linearisation, Setting
from lsopt.termination.projection import projected

# Trial lengths go down by this factor while the objective rises, and up while it does not change.
LENGTH_FACTOR, MAX_LENGTHS = 4.3, 16


class Trials:
    """A gain must exceed `least_gain` to count."""

    def __init__(self, setting: Setting, at: Linearisation, tol: float, least_gain: float) -> None:
        problem = setting.problem
        self._problem, self._at, self._given = problem, at, setting
        self._functions = problem.functions
        self._least_gain = least_gain + UNRESOLVED * abs(at.objective)
        # A weak bound or constraint stops the Newton step, though its multiplier is within tol.
        self.weak_bounds = np.empty(problem.n, np.bool_)
        self.active_bounds = np.empty(problem.n, np.bool_)
        self.weak_constraints = np.empty(problem.m, np.bool_)
        self._levels = np.empty(problem.m)
        unit = setting.scales.objective
        weak = _sort_bounds(at, unit, tol, self.weak_bounds, self.active_bounds)
        weak += _sort_constraints(at, unit, tol, self.weak_constraints, self._levels)
        self.own_weak = weak  # how many this rank has

    @cached_property
    def _setting(self) -> Setting:
        given = self._given
        return given._replace(scales=given.scales._replace(variables=self._at.scale))

    def along(self, direction: Floats) -> Floats | None:
        problem, at = self._problem, self._at
        length = LENGTH_FACTOR**-0.5
        factor = 0.0  # the first trial decides whether the lengths go up or down
        trials, share = 0, math.inf  # of the wanted gain
        while trials < MAX_LENGTHS:
            trial = np.clip(at.x + length * direction, problem.xl, problem.xu)
            wanted = self._wanted(trial)
            gain = self._lagrangian_gain(trial)
            lower = self._if_lower(self._on_constraints(trial), wanted) if gain > wanted else None
            if lower is not None:
                return lower
            is_level = abs(gain) <= wanted
            factor = factor or (LENGTH_FACTOR**2 if is_level else 1 / LENGTH_FACTOR)
            if is_level != (factor > 1):
                break
            length *= factor
            # A gain that grows steadily toward the wanted one is followed until it gets there.
            trials += not (is_level and gain > LENGTH_FACTOR * share * wanted > 0)
            share = gain / wanted
        return None

    def best_of(self, trials: Iterable[Floats], is_fixed: Mask) -> Floats | None:
        """The one with the least Lagrangian, once the other variables have restored feasibility."""
        best, most = None, 0.0
        for trial in trials:
            if (gain := self._lagrangian_gain(trial) - self._wanted(trial)) > most:
                best, most = trial, gain
        return None if best is None else self.projection_of(best, is_fixed | self.active_bounds)

    def projection_of(self, trial: Floats, is_fixed: Mask) -> Floats | None:
        wanted = self._least_gain + self._rounding(trial)
        return self._if_lower(projected(self._setting, trial, is_fixed), wanted)

    def _rounding(self, trial: Floats) -> float:
        at = self._at
        larger = np.maximum(np.abs(at.x), np.abs(trial))
        return UNRESOLVED * self._problem.x_space.dot(at.gradient_terms, larger)

    def _wanted(self, trial: Floats) -> float:
        """The gain that counts: more than the residual gradient of the Lagrangian explains."""
        slope = self._problem.x_space.dot(self._at.lagrangian_gradient, trial - self._at.x)
        return self._least_gain + self._rounding(trial) + 2 * abs(slope)

    def _lagrangian_gain(self, x: Floats) -> float:
        """To second order it is the objective's, once the constraints hold again."""
        at = self._at
        if not self._setting.may_evaluate(x):
            if (inside := self._on_constraints(x)) is None:
                return -np.inf
            x = inside
        of_constraints = self._problem.c_space.dot(
            at.y, self._functions.constraints(x) - at.constraints
        )
        return at.objective - self._functions.objective(x) - of_constraints

    def _on_constraints(self, x: Floats) -> Floats | None:
        if not self._problem.whole_m():
            return x
        return projected(self._setting, x, self.active_bounds, self._levels)

    def _if_lower(self, x: Floats | None, wanted: float) -> Floats | None:
        functions = self._functions
        if x is None or not -np.inf < functions.objective(x) < self._at.objective - wanted:
            return None
        return x if self._problem.x_space.all_finite(functions.gradient(x)) else None


@helper
def _hidden(at: Linearisation, j: int) -> float:
    """A multiplier over its slack that is no larger may be all that outweighs negative curvature.

    That happens where both tend to zero with the barrier.
    """
    return ORDINARY * maximum(-at.curvature[j], 0.0)


@kernel
def _sort_bounds(at: Linearisation, unit: float, tol: float, weak: Mask, active: Mask) -> int:
    """Returns how many are weak."""
    count = 0
    for j in range(at.bounds.n):
        is_stopped = at.primal[j] * at.scale[j] ** 2 > unit
        least = maximum(tol * unit / at.scale[j], math.sqrt(tol) * at.gradient_terms[j])
        is_weak = abs(at.lagrangian_gradient[j]) <= least or at.primal[j] <= _hidden(at, j)
        weak[j] = is_stopped and is_weak
        active[j] = is_stopped and not is_weak
        count += weak[j]
    return count


@kernel
def _sort_constraints(at: Linearisation, unit: float, tol: float, weak: Mask, level: Floats) -> int:
    """The same. An inequality that is active and not weak keeps its level; the others get NaN."""
    count, rows = 0, at.rows
    for i in range(rows.height):
        reach, hidden = 0.0, 0.0
        for k in range(rows.start[i], rows.start[i + 1]):
            j = rows.column[k]
            reach += abs(at.jacobian[k]) * at.scale[j]
            hidden += _hidden(at, j) * at.scale[j] ** 2
        is_active = at.dual[i] * unit < reach**2 and at.bounds.cl[i] < at.bounds.cu[i]
        is_soft = reach**2 <= at.dual[i] * hidden
        weak[i] = is_active and (abs(at.y[i]) * reach <= tol * unit or is_soft)
        level[i] = at.constraints[i] if is_active and not weak[i] else math.nan
        count += weak[i]
    return count


TrialsAt = Callable[[Linearisation], Trials]
