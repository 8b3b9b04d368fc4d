"""Chapter 3: SQP for min max fⱼ(x), with any other constraints kept feasible.

At a point with t = F(x), the QP of the epigraph form (3.2) is (3.8), with z the change of t.
"""

from dataclasses import replace

from lsopt.core.monitor import Monitor
from lsopt.methods.feasible.arc import Arc
from lsopt.methods.feasible.epigraph import EpigraphLevel, on_level
from lsopt.methods.feasible.practical.sqp import Sqp
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection, Sides
from lsopt.options import Options


class MinimaxSqp(Sqp):
    adjust_start = staticmethod(on_level)

    def __init__(
        self, sides: Sides, point: FeasiblePoint, options: Options, monitor: Monitor
    ) -> None:
        super().__init__(sides, point, options, monitor)
        level = self._level = EpigraphLevel(sides, point.x)
        weights = self.estimate.multipliers
        total = weights[level.functions] @ level.relief
        weights[level.functions] *= abs(point.gradient[level.column]) / total  # (3.4)

    def direction(self) -> SideDirection | None:
        return self.quadratic_step()  # (3.8)

    def arc(self) -> Arc:
        """(3.12) and (3.13): the functions limit a step only through F."""
        return replace(super().arc(), settle=self._level.settle)
