"""The iteration of the practical variant: a damped Hessian, and a search that may be repeated."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.core.ending import Abort, Reason
from lsopt.core.monitor import Monitor
from lsopt.methods.feasible.iteration import Iteration
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection, Sides, relative_norm
from lsopt.options import Options

T = TypeVar("T")
MAX_FAILURES = 4
CORNERED = 1e-4  # a step length
FIRST_REACH, LEAST_REACH, LONGEST_REACH = 10.0, 1e-4, 1e10


class Damped(Iteration):
    def __init__(
        self, sides: Sides, point: FeasiblePoint, options: Options, monitor: Monitor
    ) -> None:
        super().__init__(sides, point, options, monitor)
        self.moved = 1.0  # the relative size of the last step
        self._reach = FIRST_REACH  # the relative size of a step along which nothing curves
        self._failures = 0  # of the search, in a row

    @abstractmethod
    def direction(self) -> SideDirection | None:
        """The feasible descent direction, leaving `system` factorised for the correction."""

    def plan(self) -> None:
        point = self.point
        self.hessian = self.next_hessian()
        self.residual = self.lagrangian_gradient()
        # Where nothing curves, a damping that vanishes with the residual keeps the step finite.
        stationarity = max_norm(self.residual * point.scales) / point.largest_derivative
        unmet = np.clip(stationarity, 1e-10, 1.0)
        is_needed = self.model.exact or self._failures
        self._damping = unmet * point.largest_derivative / self._reach if is_needed else 0.0
        found = self.direction()
        # Only an inaccurate solve gives an ascent, and then its multipliers are no better.
        noise = point.objective_noise(found or self.estimate)
        self._planned = found is not None and point.gradient @ found.d <= 2 * noise
        self._before = self.estimate
        if found and self._planned:
            self.estimate = found

    def diagonal(self, delta: float) -> Floats:
        """What is added to H: it weighs each variable's move against its scale."""
        return (self._damping + delta) / self.point.scales**2

    def convexified(self, weights: Floats, solve: Callable[[], T]) -> T | None:
        """`solve()` once the system is factorised, with the inertia correction that it needs."""

        def factor(delta: float) -> bool:
            return self.system.factor(self.point, self.hessian, self.diagonal(delta), weights)

        return self.inertia(factor, solve)

    def unreached(self, step: SideDirection) -> float:
        """A part of the descent that a side blocks, worth spending on a move inward.

        Without it the slacks fall ahead of the objective, and the iterates jam on the boundary.
        """
        rates = self.sides.rates(self.point.jacobian, step.d)
        blocked = 1 - 1 / float((rates / self.point.slack).max(initial=1.0))
        return -0.3 * blocked**2 * float(self.point.gradient @ step.d)

    def advance(self) -> None:
        found = self.arc().search() if self._planned else None
        if found is None:
            self._failures += 1
            if self._failures > MAX_FAILURES:
                raise Abort(Reason.NO_STEP, "the arc search found no better feasible point")
            self.model = self.model.fresh()
            self.estimate = self._before
            self.length = 0.0
            self._reach = 0.01 * min(self._reach, 1.0)
        else:
            self.move_to(*found)

    def leaves_corner(self) -> bool:
        self.advance()
        return self.length >= CORNERED

    def move_to(self, point: FeasiblePoint, length: float) -> None:
        self.moved = relative_norm(point.x - self.point.x, self.point.x)
        super().move_to(point, length)
        self._failures = 0
        if self.length > 0.5:
            self._reach = min(10 * self._reach, LONGEST_REACH)
        elif self.length < 0.1:
            self._reach = max(self._reach / 4, min(self._reach, 10 * self.moved), LEAST_REACH)
