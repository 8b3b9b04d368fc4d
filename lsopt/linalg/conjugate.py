"""Preconditioned conjugate directions.

Equation numbers refer to Lin and Zhu's paper (see docs/bibliography.md). The recurrences run in
the full space: the preconditioner's solutions lie in the Jacobian's null space, so no basis is
needed.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from lsopt.arrays import Floats
from lsopt.core.space import UNSHARED

Operator = Callable[[Floats], Floats]
MAX_DIRECTIONS = 2000


class Residual(NamedTuple):
    """A gradient of the model, and its image (2.13) under the preconditioner."""

    vector: Floats
    solved: Floats

    @property
    def size(self) -> float:
        """The squared length in the preconditioner's norm."""
        return UNSHARED.dot(self.vector, self.solved)


Precondition = Callable[[Floats], Residual]


def unpreconditioned(vector: Floats) -> Residual:
    return Residual(vector, vector)


class Segment(NamedTuple):
    """Along t × direction, the model falls by fall t - curvature t² / 2."""

    direction: Floats
    fall: float
    curvature: float

    @property
    def length(self) -> float:
        """λ of (2.10), or infinity if the model has no minimum on the line."""
        return self.fall / self.curvature if self.curvature > 0 else math.inf


def conjugate_directions(
    hessian: Operator, precondition: Precondition, residual: Residual, tolerance: float
) -> Iterator[Segment]:
    """(2.6) to (2.10), until the residual has shrunk by `tolerance` or the curvature fails."""
    direction = -residual.solved
    size = residual.size
    target = tolerance * tolerance * size
    while 0 <= target < size < math.inf:
        image = hessian(direction)
        segment = Segment(direction, size, UNSHARED.dot(direction, image))
        yield segment
        if segment.length == math.inf:
            return
        residual = precondition(residual.vector + segment.length * image)
        size = residual.size
        direction = size / segment.fall * direction - residual.solved


def direction_limit(n: int) -> int:
    """Rounding spoils conjugacy, so n directions may not reach the Newton point."""
    return min(5 * n + 10, MAX_DIRECTIONS)
