"""Chapter 5: a QP-free method on a working set, whose iterates may lie on the boundary."""

import math

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.monitor import Monitor
from lsopt.methods.feasible.printed.chapter import Chapter
from lsopt.methods.feasible.printed.identification import Identification
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection, Sides
from lsopt.options import Options

SIGMA, SIGMA_1, FIRST_M = 0.4, 3.5, 0.8
POWER_STEPS = 10  # for ‖V⁻¹‖


class QpFree(Chapter):
    def __init__(
        self, sides: Sides, point: FeasiblePoint, options: Options, monitor: Monitor
    ) -> None:
        super().__init__(sides, point, options, monitor)
        self._identification = Identification(sides, options, monitor)
        self._m = FIRST_M
        self.working = np.zeros(sides.count, bool)

    def direction(self) -> SideDirection:
        """Step 4: three solves with V."""
        self._identify()
        point, options = self.point, self.options
        first = self.solve(np.zeros(self.sides.count))  # (i)
        z = first.multipliers
        second = self.solve(self.aim(z))  # (ii)
        push = self.norm(second.d) ** options.tilt_power
        inward = self.system.displace(np.full(self.sides.count, -push))  # (iii), less (ii)
        # (iv). Without the absolute value, the denominator can be negative.
        slope = min(0.0, float(point.gradient @ second.d))
        phi = (options.tilt_theta - 1) * slope / (1 + push * abs(z.sum()))
        return first._replace(d=second.d + phi * inward.d)

    def aim(self, z: Floats) -> Floats:
        """φ of section 5.2.2."""
        return np.where(z < 0, z, -self.point.g)

    def _identify(self) -> None:
        """Steps 1 to 3. ε starts afresh in each iteration, or it would shrink to nothing."""
        sets, epsilon, tried = self._identification, self.options.working_set_epsilon, None
        sets.move_to(self.point)
        while True:
            self.working = sets.working_set(epsilon)
            is_last = not sets.can_shrink(self.working)
            if tried is None or not np.array_equal(self.working, tried):
                tried, norm = self.working, math.inf
                if is_last or sets.has_full_rank(self.working):
                    self.factor(self.active_weights(self.working))
                    norm = self._inverse_norm()
            if is_last or norm <= self._m:
                return
            epsilon = SIGMA * epsilon
            self._m = SIGMA_1 * self._m

    def _inverse_norm(self) -> float:
        """‖V⁻¹‖, by the power method."""
        n = self.sides.n
        rng = np.random.default_rng(0)
        image = np.append(
            rng.standard_normal(n), rng.standard_normal(self.sides.count) * self.working
        )
        for _ in range(POWER_STEPS):
            vector = image / (np.linalg.norm(image) or 1.0)
            image = np.concatenate(self.system.solve(vector[:n], vector[n:])[:2])
        return float(np.linalg.norm(image))

    def correction(self) -> Floats:
        """Step 5."""
        inside = self.margin(self.norm(self.estimate.d) ** self.options.arc_tau)
        return self.toward(-inside, self.working)
