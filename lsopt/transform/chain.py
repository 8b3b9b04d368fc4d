"""Transformations in sequence, which together are one."""

from lsopt.arrays import Floats
from lsopt.core.problem import Problem
from lsopt.core.scales import Scales
from lsopt.core.transformation import Transformation


class Chain(Transformation):
    """Each link's source is the problem of the link before it."""

    def __init__(self, source: Problem, *links: Transformation) -> None:
        super().__init__(source, links[-1].problem if links else source)
        self._links = links

    def then(self, link: Transformation) -> "Chain":
        assert link.source is self.problem
        return Chain(self.source, *self._links, link)

    def forward_point(self, x: Floats) -> Floats:
        for link in self._links:
            x = link.forward_point(x)
        return x

    def back_point(self, x: Floats) -> Floats:
        for link in reversed(self._links):
            x = link.back_point(x)
        return x

    def forward_multipliers(self, y: Floats) -> Floats:
        for link in self._links:
            y = link.forward_multipliers(y)
        return y

    def back_multipliers(self, y: Floats, x: Floats, weight: float) -> Floats:
        for link in reversed(self._links):
            y = link.back_multipliers(y, x, weight)
            x = link.back_point(x)
        return y

    def forward_gradient(self, gradient: Floats) -> Floats:
        for link in self._links:
            gradient = link.forward_gradient(gradient)
        return gradient

    def back_gradient(self, gradient: Floats) -> Floats:
        for link in reversed(self._links):
            gradient = link.back_gradient(gradient)
        return gradient

    def forward_scales(self, scales: Scales) -> Scales:
        for link in self._links:
            scales = link.forward_scales(scales)
        return scales

    def back_scales(self, scales: Scales) -> Scales:
        for link in reversed(self._links):
            scales = link.back_scales(scales)
        return scales

    def forward_objective(self, value: float) -> float:
        for link in self._links:
            value = link.forward_objective(value)
        return value

    def back_objective(self, value: float) -> float:
        for link in reversed(self._links):
            value = link.back_objective(value)
        return value
