"""Chapter 6: a QP-free method on the Fischer-Burmeister function, with iterates strictly inside."""

import math

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.monitor import Monitor
from lsopt.methods.feasible.printed.chapter import Chapter
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection, Sides, SideValues
from lsopt.options import Options

GAMMA = 0.6
FIRST_MU, LARGEST_MU = 1.0, 1000.0  # the thesis does not give them


def fischer_burmeister(g: Floats, mu: Floats) -> tuple[Floats, Floats]:
    """η and δ of section 6.2, for g < 0 and without cancellation. θ is -δ g."""
    radius = np.hypot(g, mu)
    return mu**2 / (radius * (radius - g)), 1 / np.sqrt(radius * (mu + radius))


class QpFreeInterior(Chapter):
    needs_interior = True

    def __init__(
        self, sides: Sides, point: FeasiblePoint, options: Options, monitor: Monitor
    ) -> None:
        super().__init__(sides, point, options, monitor)
        self.mu = np.full(sides.count, FIRST_MU)
        self.working = np.ones(sides.count, bool)

    def direction(self) -> SideDirection:
        """Row i of V is divided by ηᵢ, which makes V symmetric."""
        slack = self.point.slack
        self._eta, self._delta = fischer_burmeister(-slack, self.mu)
        weights = self._eta / (math.sqrt(2) * self._delta * slack)
        self.factor(weights)
        self._newton = newton = self.solve(self.estimate.multipliers / weights)  # step 1, (6.2)
        push = self.norm(newton.d) ** self.options.tilt_power
        inward = self.system.displace(-push / self._eta)  # step 2 (i): (6.3), less (6.2)
        return newton.plus(inward, self.descent_share(newton, inward))  # (ii)

    def correction(self) -> Floats:
        """Step 2 (iii), (6.4)."""
        step_norm = self.norm(self.estimate.d)
        multipliers = self.estimate.multipliers
        near = self.point.slack <= multipliers  # Iₖ
        ratios = self._eta[near] / (math.sqrt(2) * self._delta[near] * multipliers[near])
        mismatch = float(np.abs(ratios - 1).max(initial=0.0)) ** GAMMA
        inside = self.margin(max(step_norm**self.options.arc_tau, mismatch * step_norm**2))
        return self.toward(-inside, near)

    def is_allowed(self, values: SideValues) -> bool:
        """Steps 3 and 4, (6.5). The search starts at t = 1, which the printed one never tries."""
        v = self.estimate.multipliers < 0
        return bool((values.g < v * np.minimum(self.point.g + 4 * self.point.rounding, 0.0)).all())

    def move_to(self, point: FeasiblePoint, length: float) -> None:
        """Step 5."""
        least = max(self.norm(self._newton.d), float(self.point.rounding.min(initial=1.0)))
        self.mu = np.minimum(np.maximum(self._newton.multipliers, least), LARGEST_MU)
        super().move_to(point, length)
