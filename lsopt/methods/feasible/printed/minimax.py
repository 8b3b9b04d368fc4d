"""Chapter 3: SQP for min max fⱼ(x), with a nonmonotone search.

It runs on the epigraph form (3.2) with t = F(x), so the QP's z is the change of t.
"""

from collections import deque

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.monitor import Monitor
from lsopt.methods.feasible.epigraph import EpigraphLevel, on_level
from lsopt.methods.feasible.printed.sqp import Sqp
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection, Sides, SideValues
from lsopt.options import Options

REMEMBERED = 3  # values of F in (3.13)


class MinimaxSqp(Sqp):
    adjust_start = staticmethod(on_level)

    def __init__(
        self, sides: Sides, point: FeasiblePoint, options: Options, monitor: Monitor
    ) -> None:
        super().__init__(sides, point, options, monitor)
        self._level = EpigraphLevel(sides, point.x)
        self._recent = deque([point.objective], REMEMBERED)
        self.updated[self._level.column] = 0.0

    def norm(self, d: Floats) -> float:
        return float(np.linalg.norm(d * self.updated))

    def _with_corner(self, corner: float) -> Floats:
        """The diagonal to add to H, so that its entry for z is `corner`."""
        of_z = 1 - self.updated
        return self.regularisation * self.updated + (corner - self.hessian.dot(of_z)) * of_z

    def direction(self) -> SideDirection:
        self.identify()  # step 1; the determinant of algorithm A depends on units, the rank not
        return self.quadratic_step(self._with_corner(0.0))  # step 2, (3.8)

    def correction(self) -> Floats:
        """Step 3, (3.12)."""
        self.regularisation = self._with_corner(1.0)
        self.factor(self.active_weights(self.working))
        inside = self.margin(self.norm(self.estimate.d) ** self.options.arc_tau)
        return self.toward(-inside, self.working) * self.updated

    def settled(self, values: SideValues) -> SideValues:
        return self._level.settle(values)

    def highest_objective(self, t: float) -> float:
        """Step 4, (3.13)."""
        d = self.estimate.d * self.updated
        curvature = float(d @ (self.hessian.dot(d) + self.regularisation * d))
        return max(self._recent) - self.options.arc_alpha * t * curvature

    def move_to(self, point: FeasiblePoint, length: float) -> None:
        super().move_to(point, length)  # step 5
        self._recent.append(point.objective)
