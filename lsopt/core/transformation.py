"""A problem restated as another, with the way there and back."""

from lsopt.arrays import Floats
from lsopt.core.iterate import Iterate
from lsopt.core.problem import Problem
from lsopt.core.scales import Scales


class Transformation:
    """`forward` leads from `source` to `problem`, and `back` the other way.

    This base class suits a restatement with the same variables, constraints and units.
    Multipliers and gradients are those of the minimised objective.
    """

    def __init__(self, source: Problem, problem: Problem) -> None:
        self.source = source
        self.problem = problem

    def forward_point(self, x: Floats) -> Floats:
        return x

    def back_point(self, x: Floats) -> Floats:
        return x

    def forward_multipliers(self, y: Floats) -> Floats:
        return y

    def back_multipliers(self, y: Floats, x: Floats, weight: float) -> Floats:
        """At x, a point of `problem`. The objective's weight is 0 in a proof of infeasibility."""
        return y

    def forward_gradient(self, gradient: Floats) -> Floats:
        """Of the objective, or of the Lagrangian, where it gives the bounds' multipliers."""
        return gradient

    def back_gradient(self, gradient: Floats) -> Floats:
        return gradient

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
        x = self.back_point(iterate.x)
        y = self.back_multipliers(iterate.y, iterate.x, weight)
        return Iterate(x, y, *iterate[2:])
