"""The problem that a method sees: variables, constraints and objective divided by their scales."""

from lsopt.arrays import Floats
from lsopt.core.problem import Problem
from lsopt.core.scales import Scales
from lsopt.core.transformation import Transformation
from lsopt.runtime.records import replace
from lsopt.transform.folded import Folded


class Scaled(Transformation):
    def __init__(self, source: Problem, scales: Scales) -> None:
        self.source = source
        self.scales = scales.rounded()
        self._objective, self._variables, self._constraints = self.scales
        self.functions = Folded.scaled(source.functions, source.n, source.m, self.scales)
        known = source.multipliers
        self.problem = replace(
            source,
            functions=self.functions,
            x0=self.forward_point(source.x0),
            xl=self.forward_point(source.xl),
            xu=self.forward_point(source.xu),
            cl=source.cl / self._constraints,
            cu=source.cu / self._constraints,
            multipliers=None if known is None else self.forward_multipliers(known),
        )

    def forward_point(self, x: Floats) -> Floats:
        return x / self._variables

    def back_point(self, x: Floats) -> Floats:
        return x * self._variables

    def forward_multipliers(self, y: Floats) -> Floats:
        return y * self._constraints / self._objective

    def back_multipliers(self, y: Floats, x: Floats, weight: float) -> Floats:
        return y * self._objective / self._constraints

    def forward_gradient(self, gradient: Floats) -> Floats:
        return gradient * self._variables / self._objective

    def back_gradient(self, gradient: Floats) -> Floats:
        return gradient * self._objective / self._variables

    def forward_scales(self, scales: Scales) -> Scales:
        return scales.over(self.scales)

    def back_scales(self, scales: Scales) -> Scales:
        return scales.times(self.scales)

    def forward_objective(self, value: float) -> float:
        return value / self._objective

    def back_objective(self, value: float) -> float:
        return value * self._objective
