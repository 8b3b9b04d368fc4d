"""The points worth keeping, of all attempts on one formulation."""

import math

from lsopt.termination.criteria import Criteria, Tolerances
from lsopt.termination.divergence import NEARBY, Origin
from lsopt.termination.residuals import Assessment, assess


class Points:
    def __init__(self, criteria: Criteria, start: Assessment) -> None:
        self._tolerances: Tolerances = criteria.tolerances
        self.origin = Origin.at(criteria, start)
        self.best: Assessment | None = None  # feasible with the least objective, or least violated
        self.lowest: Assessment | None = None  # of the points that are feasible to tol
        self.nearby: Assessment | None = None  # the best point before any variable ran away
        self.closest: Assessment | None = None  # to the optimality conditions, in this attempt
        self.last: Assessment | None = None
        self.keep_if_lowest(start)

    @property
    def has_feasible(self) -> bool:
        return self._is_feasible(self.best)

    def add(self, criteria: Criteria, point: Assessment) -> None:
        self.last = point
        if self.best is None or not math.isfinite(self.best.objective):
            self.origin = Origin.at(criteria, point)
        if self._is_swamped(point):
            return
        if self.best is None or self._rank(point) <= self._rank(self.best):
            self.best = point
            if not self._is_feasible(self.nearby) and not self.origin.is_far(point, NEARBY):
                self.nearby = point
        if self.closest is None or _error(point) <= _error(self.closest):
            self.closest = point
        self.keep_if_lowest(point)

    def _is_swamped(self, point: Assessment) -> bool:
        return self.origin.is_swamped(point, self._tolerances.acceptable_tol)

    def reassess_last(self, point: Assessment) -> None:
        self.last = point

    def reassess_kept(self, criteria: Criteria) -> None:
        """In smaller scales, a point that was kept may prove infeasible."""
        self.best, lowest, self.nearby = (
            point and assess(criteria, point.x, point.y)
            for point in (self.best, self.lowest, self.nearby)
        )
        self.lowest = None
        if lowest:
            self.keep_if_lowest(lowest)

    def forget_closest(self) -> None:
        self.closest = None

    def candidates(self) -> list[Assessment]:
        """The points of this attempt that may be solutions after all."""
        points = [self.closest] if self.closest is self.last else [self.closest, self.last]
        return [point for point in points if point and not self._is_swamped(point)]

    def _is_feasible(self, point: Assessment | None) -> bool:
        return point is not None and self._tolerances.is_feasible(point.residuals)

    def _rank(self, point: Assessment) -> tuple[bool, float, float]:
        violation = 0.0 if self._is_feasible(point) else point.residuals.violation
        is_known = math.isfinite(point.objective)
        return not is_known, violation, point.objective if is_known else 0.0

    def keep_if_lowest(self, point: Assessment) -> None:
        """No solution may be worse than that."""
        is_feasible = point.residuals.violation <= self._tolerances.violation
        if is_feasible and point.objective < (self.lowest.objective if self.lowest else math.inf):
            self.lowest = point


def _error(point: Assessment) -> float:
    return point.residuals.worst
