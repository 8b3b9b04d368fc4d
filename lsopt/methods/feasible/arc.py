"""The higher-order correction, and the search along the feasible arc x + t d + d̃(t).

The thesis computes d̃ once and uses t² d̃. Here it is computed for each t, and repeated while the
point is outside: among thousands of curved constraints, one nearly always is.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lsopt.arrays import Floats, Mask, all_finite, max_norm
from lsopt.linalg.system import InertiaError
from lsopt.methods.feasible.side_system import SideSystem
from lsopt.methods.feasible.sides import (
    EPSILON,
    FeasiblePoint,
    SideDirection,
    Sides,
    SideValues,
    relative_norm,
)
from lsopt.options import Options

MAX_CORRECTIONS, MAX_PROJECTIONS, MAX_TRIALS = 6, 3, 100
LARGEST_MARGIN = 0.1  # as a share of a side's second-order change, and of the descent
NOISY_CHANGE = 1e-10  # a relative change of the objective that cancellation alone may cause


@dataclass
class Arc:
    sides: Sides
    system: SideSystem
    point: FeasiblePoint
    direction: SideDirection
    options: Options
    keep: float = 0.0  # the share of each slack that a step should leave
    # Adjusts a trial point before it is tested.
    settle: Callable[[SideValues], SideValues] = lambda values: values
    # Told which sides a corrected point still violates; True if they are active from now on.
    activate: Callable[[Mask], bool] = lambda _: False
    # A dearer correction, for when the system's fails: from t, each side's slack and the drift.
    project: Callable[[float, Floats, Floats], Floats | None] = lambda *_: None

    def __post_init__(self) -> None:
        sides, point, d = self.sides, self.point, self.direction.d
        self._rates = sides.rates(point.jacobian, d)
        self._slope = float(point.gradient @ d)
        self._rate_rounding = EPSILON * np.abs(sides.rates(np.abs(point.jacobian), np.abs(d)))
        self._step_norm = relative_norm(d, point.x)
        self._multipliers = np.maximum(self.direction.multipliers, 0.0)
        self._ceiling = self.keep * point.g
        self._box = sides.of_bounds(sides.limit + sides.sign * self._ceiling)

    def search(self) -> tuple[FeasiblePoint, float] | None:
        """The next point and its t. The objective is evaluated at feasible points only."""
        rising = self._rates > 8 * (self.point.rounding + self._rate_rounding)
        limits = (self._ceiling - self.point.g)[rising] / self._rates[rising]
        # Beyond this t the linearised sides are violated, and only the correction can help.
        linear = 0.999 * float(limits.min(initial=np.inf))
        t = 1.0
        for _ in range(MAX_TRIALS):
            for values in self._feasible_trials(t):
                if found := self._if_lower(values, t):
                    return found, t
            shorter = min(self.options.arc_beta * t, max(4 * linear, 0.1 * t))
            t = max(shorter, linear) if linear < t else shorter
            if t * self._step_norm < EPSILON:
                break
        return None

    def _if_lower(self, values: SideValues, t: float) -> FeasiblePoint | None:
        """Armijo's test (2.5), allowing for rounding."""
        point = self.point
        objective = self.sides.objective(values)
        wanted = self.options.arc_alpha * t * min(self._slope, 0.0)
        change = objective - point.objective
        if change <= wanted + 2 * point.objective_noise(self.direction):
            return self.sides.point(values, objective)
        if t == 1 and change <= NOISY_CHANGE * max(1.0, abs(objective)):
            found = self.sides.point(values, objective)
            # The trapezoid rule measures a change that the values are too noisy to show.
            if found and (found.gradient + point.gradient) @ (found.x - point.x) / 2 <= wanted < 0:
                return found
        return None

    def _feasible_trials(self, t: float) -> Iterator[SideValues]:
        """The corrected point, then the uncorrected one, each if it is feasible."""
        plain = self._evaluate(self.point.x + t * self.direction.d)
        if not all_finite(plain.g):
            return
        if corrected := self._correct(plain, t):
            yield corrected
        if self._is_feasible(settled := self.settle(plain)):
            yield settled
        elif not corrected and (projected := self._project(plain, t)):
            yield projected

    def _evaluate(self, x: Floats) -> SideValues:
        return self.sides.values(np.clip(x, *self._box))

    def _outside(self, values: SideValues) -> Mask:
        return ~(values.g <= np.where(self.sides.is_bound, 0.0, 0.5 * self._ceiling))

    def _is_feasible(self, values: SideValues) -> bool:
        point = self.point
        allowed = np.maximum(np.abs(point.drift), 1e3 * point.drift_rounding)
        allowed += 1e-12 * max_norm(values.x - point.x)
        return not self._outside(values).any() and bool((np.abs(values.drift) <= allowed).all())

    def _margin(self, plain: SideValues, t: float) -> Floats:
        """‖d‖^τ, in each side's own units and never at the cost of the descent."""
        predicted = self.point.g + t * self._rates
        bend = np.where(self.sides.curved, np.abs(plain.g - predicted), 0.0)
        share = min(LARGEST_MARGIN, (t * self._step_norm) ** (self.options.arc_tau - 2))
        if (cost := float(self._multipliers @ bend)) > 0:
            share = min(share, LARGEST_MARGIN * t * abs(self._slope) / cost)
        rounding = 2 * (self.point.rounding + t * self._rate_rounding) * ~self.sides.is_bound
        margin: Floats = np.maximum(np.maximum(share * bend, rounding), -self._ceiling)
        return margin

    def _if_near(self, x: Floats, plain: SideValues, t: float) -> SideValues | None:
        """A correction that is longer than the step is discarded."""
        if not relative_norm(x - plain.x, self.point.x) <= max(t * self._step_norm, 1e-10):
            return None
        values = self._evaluate(x)
        return values if all_finite(values.g) else None

    def _project(self, plain: SideValues, t: float) -> SideValues | None:
        """The correction with inequalities, which dependent sides cannot make inconsistent."""
        values = plain
        ceiling = -self._margin(plain, t)
        for _ in range(MAX_PROJECTIONS):
            move = self.project(t, ceiling - values.g, values.drift)
            if move is None or not (nearby := self._if_near(values.x + move, plain, t)):
                return None
            values = nearby
            settled = self.settle(values)
            if self._is_feasible(settled):
                return settled
        return None

    def _correct(self, plain: SideValues, t: float) -> SideValues | None:
        """(2.4), (3.12), (4.7), step 5 of chapter 5, and (6.4). None if it fails or is needless."""
        point = self.point
        # Where the linearisation puts each side, but at least a margin inside.
        aim = np.minimum(point.g + t * self._rates, -self._margin(plain, t))
        if (np.abs(aim - plain.g) <= 8 * point.rounding).all() and self._is_feasible(plain):
            return None
        values, worst = plain, np.inf
        for _ in range(MAX_CORRECTIONS):
            try:
                x = values.x + self.system.displace(aim - values.g, values.drift).d
            except InertiaError:
                return None
            if not (nearby := self._if_near(x, plain, t)):
                return None
            values = nearby
            settled = self.settle(values)
            if self._is_feasible(settled):
                return settled
            outside = self._outside(settled)
            miss = values.g - aim
            previous = worst
            worst = max_norm((miss / point.norms)[outside])
            has_activated = self.activate(outside)
            if worst < 1e3 * EPSILON * max(1.0, max_norm(x)):
                aim = aim - 2 * np.abs(miss) * outside  # rounding is worse than estimated
            elif worst > 0.8 * previous and not has_activated:
                return None
        return None
