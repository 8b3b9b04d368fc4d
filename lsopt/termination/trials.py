"""Trial points around a stationary one. A feasible one that is lower shows it to be no minimum."""

from collections.abc import Callable, Iterable

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask, all_finite
from lsopt.runtime import ranks
from lsopt.termination.linearisation import Linearisation, Setting
from lsopt.termination.projection import projected

# Trial lengths go down by this factor while the objective rises, and up while it does not change.
LENGTH_FACTOR, MAX_LENGTHS = 4.3, 16


class Trials:
    """A gain must exceed `least_gain` to count."""

    def __init__(self, setting: Setting, at: Linearisation, tol: float, least_gain: float) -> None:
        problem, unit = setting.problem, setting.scales.objective
        self._setting = setting._replace(scales=setting.scales._replace(variables=at.scale))
        self._problem, self._at = problem, at
        self._functions = problem.functions
        self._least_gain = least_gain + UNRESOLVED * abs(at.objective)
        # A weak bound or constraint stops the Newton step, though its multiplier is within tol.
        reach = setting.pattern.dot(np.abs(at.jacobian), at.scale)
        is_stopped = at.primal * at.scale**2 > unit
        least_multiplier = np.maximum(tol * unit / at.scale, tol**0.5 * at.gradient_terms)
        is_weak = np.abs(at.lagrangian_gradient) <= least_multiplier
        self.weak_bounds = is_stopped & is_weak
        self.active_bounds = is_stopped & ~is_weak
        is_active = (at.dual * unit < reach**2) & (problem.cl < problem.cu)
        self.weak_constraints = is_active & (np.abs(at.y) * reach <= tol * unit)
        self._levels = np.where(is_active & ~self.weak_constraints, at.constraints, np.nan)

    def along(self, direction: Floats) -> Floats | None:
        problem, at = self._problem, self._at
        length = LENGTH_FACTOR**-0.5
        factor = 0.0  # the first trial decides whether the lengths go up or down
        for _ in range(MAX_LENGTHS):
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
        return UNRESOLVED * ranks.dot(at.gradient_terms, larger, self._problem.shared)

    def _wanted(self, trial: Floats) -> float:
        """The gain that counts: more than the residual gradient of the Lagrangian explains."""
        slope = ranks.dot(self._at.lagrangian_gradient, trial - self._at.x, self._problem.shared)
        return self._least_gain + self._rounding(trial) + 2 * abs(slope)

    def _lagrangian_gain(self, x: Floats) -> float:
        """To second order it is the objective's, once the constraints hold again."""
        at = self._at
        if not self._setting.may_evaluate(x):
            if (inside := self._on_constraints(x)) is None:
                return -np.inf
            x = inside
        of_constraints = ranks.dot(at.y, self._functions.constraints(x) - at.constraints)
        return at.objective - self._functions.objective(x) - of_constraints

    def _on_constraints(self, x: Floats) -> Floats | None:
        if not self._problem.whole_m():
            return x
        return projected(self._setting, x, self.active_bounds, self._levels)

    def _if_lower(self, x: Floats | None, wanted: float) -> Floats | None:
        functions = self._functions
        if x is None or not -np.inf < functions.objective(x) < self._at.objective - wanted:
            return None
        return x if all_finite(functions.gradient(x)) else None


TrialsAt = Callable[[Linearisation], Trials]
