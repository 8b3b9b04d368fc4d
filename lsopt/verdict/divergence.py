"""When iterates have run away, and whether that shows the model to be unbounded."""

from typing import NamedTuple

import numpy as np

from lsopt.core.arrays import Floats, Mask, max_norm
from lsopt.core.problem import Problem
from lsopt.verdict.criteria import Criteria
from lsopt.verdict.residuals import Assessment
from lsopt.verdict.rounding import beyond_rounding

# Growth of a variable over its first size: at FAR the attempt ends, and an attempt that has stalled
# beyond STALLED_FAR is taken to have diverged.
FAR, STALLED_FAR = 1e20, 1e12
RUNAWAY = 1e6  # the growth that names a variable as running away
MODEST_GROWTH = 10.0  # the same, where the objective falls as fast as an exponential
NEARBY = 1e3  # the growth up to which values are still fit to start another solve from
PLUNGE = 1e15  # an objective that has fallen by this many first sizes needs no further evidence
LEAST_SLOPE = 1e-3  # otherwise a doubling of the runaways must still gain this many first sizes
NEARLY_FEASIBLE = 1e-4


class Origin(NamedTuple):
    """How large things were where a solve began."""

    problem: Problem
    variables: Floats
    objective_size: float
    objective: float  # its size, or its value if that was larger

    @staticmethod
    def at(criteria: Criteria, first: Assessment) -> "Origin":
        objective, variables, _ = criteria.sizes
        variables = np.maximum(variables, np.abs(first.x))
        return Origin(criteria.problem, variables, objective, max(objective, abs(first.objective)))

    def growth(self, x: Floats) -> Floats:
        """Zero for a variable that a bound will stop."""
        is_open = np.where(x > 0, self.problem.xu == np.inf, self.problem.xl == -np.inf)
        return np.abs(x) / self.variables * is_open

    def runaways(self, x: Floats) -> Mask:
        growth = self.growth(x)
        return growth > max(RUNAWAY, max_norm(growth) / RUNAWAY)

    def is_far(self, point: Assessment, growth: float = FAR) -> bool:
        has_grown = max_norm(point.x / self.variables) > growth  # the cheaper test
        return has_grown and max_norm(self.growth(point.x)) > growth

    def has_plunged(self, point: Assessment) -> bool:
        return point.objective < -PLUNGE * self.objective


def is_unbounded(criteria: Criteria, origin: Origin, point: Assessment) -> bool:
    """Whether a point far away is close to feasible, and gains by going further."""
    runaways = origin.runaways(point.x)
    if point.objective < -(FAR**2) * origin.objective:  # as exp does, at a modest argument
        runaways |= origin.growth(point.x) > MODEST_GROWTH
    if not runaways.any():
        return False
    if not beyond_rounding(criteria, point).violation <= NEARLY_FEASIBLE:
        return False
    slope = float(point.gradient[runaways] @ point.x[runaways])
    return origin.has_plunged(point) or -slope > LEAST_SLOPE * origin.objective_size
