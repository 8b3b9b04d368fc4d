"""A transformation that appends variables, and perhaps constraints."""

from abc import ABC, abstractmethod

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.scales import Scales
from lsopt.core.transformation import Transformation


class Extension(Transformation, ABC):
    @abstractmethod
    def forward_point(self, x: Floats) -> Floats:
        """With the values that x implies for the added variables."""

    def back_point(self, x: Floats) -> Floats:
        return x[: self.source.n]

    def forward_multipliers(self, y: Floats) -> Floats:
        return _padded(y, self.problem.m, 0.0)

    def back_multipliers(self, y: Floats, x: Floats, weight: float) -> Floats:
        return y[: self.source.m]

    def forward_gradient(self, gradient: Floats) -> Floats:
        return _padded(gradient, self.problem.n, 0.0)

    def back_gradient(self, gradient: Floats) -> Floats:
        return gradient[: self.source.n]

    def forward_scales(self, scales: Scales) -> Scales:
        variables = _padded(scales.variables, self.problem.n, 1.0)
        return Scales(scales.objective, variables, _padded(scales.constraints, self.problem.m, 1.0))

    def back_scales(self, scales: Scales) -> Scales:
        return Scales(
            scales.objective, scales.variables[: self.source.n], scales.constraints[: self.source.m]
        )


def _padded(values: Floats, length: int, filler: float) -> Floats:
    return np.append(values, np.full(length - len(values), filler))
