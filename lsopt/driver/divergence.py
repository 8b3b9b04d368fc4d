"""When iterates have run away, and whether that shows the model to be unbounded."""

import numpy as np

from lsopt.arrays import Floats, Mask, max_norm
from lsopt.driver.residuals import Assessment, Gauge
from lsopt.driver.rounding import beyond_rounding

# Growth of a variable over its first size: at FAR the attempt ends, and an attempt that has stalled
# beyond STALLED_FAR is taken to have diverged.
FAR, STALLED_FAR = 1e20, 1e12
RUNAWAY = 1e6  # the growth that names a variable as running away
MODEST_GROWTH = 10.0  # the same, where the objective falls as fast as an exponential
NEARBY = 1e3  # the growth up to which values are still fit to start another solve from
PLUNGE = 1e15  # an objective that has fallen by this many first sizes needs no further evidence
LEAST_SLOPE = 1e-3  # otherwise a doubling of the runaways must still gain this many first sizes
NEARLY_FEASIBLE = 1e-4


class Divergence:
    def __init__(self, gauge: Gauge, first: Assessment) -> None:
        self._gauge = gauge
        self._sizes = np.maximum(gauge.sizes.variables, np.abs(first.x))
        self._objective_size = gauge.sizes.objective
        self._objective = max(gauge.sizes.objective, abs(first.objective))

    def growth(self, x: Floats) -> Floats:
        """Zero for a variable that a bound will stop."""
        problem = self._gauge.problem
        is_open = np.where(x > 0, problem.xu == np.inf, problem.xl == -np.inf)
        return np.abs(x) / self._sizes * is_open

    def runaways(self, x: Floats) -> Mask:
        growth = self.growth(x)
        return growth > max(RUNAWAY, max_norm(growth) / RUNAWAY)

    def is_far(self, point: Assessment, growth: float = FAR) -> bool:
        return max_norm(point.x / self._sizes) > growth and max_norm(self.growth(point.x)) > growth

    def has_plunged(self, point: Assessment) -> bool:
        return point.objective < -PLUNGE * self._objective

    def is_unbounded(self, point: Assessment) -> bool:
        """Whether a point far away is close to feasible, and gains by going further."""
        runaways = self.runaways(point.x)
        if point.objective < -(FAR**2) * self._objective:  # as exp does, at a modest argument
            runaways |= self.growth(point.x) > MODEST_GROWTH
        if not runaways.any():
            return False
        if not beyond_rounding(self._gauge, point).violation <= NEARLY_FEASIBLE:
            return False
        slope = float(point.gradient[runaways] @ point.x[runaways])
        return self.has_plunged(point) or -slope > LEAST_SLOPE * self._objective_size
