"""A problem restated as another, with the way there and back."""

from lsopt.arrays import Floats
from lsopt.core.iterate import Iterate
from lsopt.core.problem import Problem
from lsopt.core.scales import Scales


class Transformation:
    """`forward` leads from `source` to `problem`, and `back` the other way.

    As it stands, this suits a restatement with the same variables and rows, in the same units.
    Multipliers and slopes are those of the minimised objective.
    """

    def __init__(self, source: Problem, problem: Problem) -> None:
        self.source, self.problem = source, problem

    def forward_point(self, x: Floats) -> Floats:
        return x

    def back_point(self, x: Floats) -> Floats:
        return x

    def forward_multipliers(self, y: Floats) -> Floats:
        return y

    def back_multipliers(self, y: Floats, x: Floats, weight: float) -> Floats:
        """At x, a point of `problem`. The objective's weight is 0 in a proof of infeasibility."""
        return y

    def forward_gradient(self, slopes: Floats) -> Floats:
        """Of a gradient, or of a reduced gradient, which holds the bounds' multipliers."""
        return slopes

    def back_gradient(self, slopes: Floats) -> Floats:
        return slopes

    def forward_scales(self, scales: Scales) -> Scales:
        return scales

    def back_scales(self, scales: Scales) -> Scales:
        return scales

    def forward_objective(self, value: float) -> float:
        return value

    def back_objective(self, value: float) -> float:
        return value

    def forward(self, iterate: Iterate) -> Iterate:
        x, y = self.forward_point(iterate.x), self.forward_multipliers(iterate.y)
        return iterate._replace(x=x, y=y)

    def back(self, iterate: Iterate, weight: float = 1.0) -> Iterate:
        x, y = self.back_point(iterate.x), self.back_multipliers(iterate.y, iterate.x, weight)
        return Iterate(x, y, *iterate[2:])
