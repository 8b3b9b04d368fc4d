"""The CG path within bounds: the projection, and the first segment, which chooses a face.

That segment is a projected gradient step in the metric of the Hessian's diagonal. The conjugate
directions then move only the variables that it leaves off their bounds.
"""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import ROUNDING, Floats, Mask, max_norm
from lsopt.core.monitor import Monitor, Stop
from lsopt.core.problem import Problem
from lsopt.linalg.conjugate import Operator
from lsopt.linalg.system import InertiaError
from lsopt.options import Options
from lsopt.parts.curvature import system_for
from lsopt.parts.pinned import RIGID
from lsopt.result import Status

MAX_NEWTON_STEPS, MAX_HALVINGS = 50, 40
DAMPING = 1e-10  # of a row that the bounds leave no variable to meet, relative to its own terms
ON_ROWS = 1e-11  # a violation, relative to the row's terms
SUFFICIENT = 0.1  # the share of its first-order decrease that the first segment must keep


class Projection(NamedTuple):
    x: Floats
    y: Floats  # the rows' multipliers
    held: Mask  # the variables that a bound stops


class FirstSegment(NamedTuple):
    step: Floats
    image: Floats  # under the Hessian
    length: float
    held: Mask


class Box:
    """The points within the bounds that meet the rows."""

    def __init__(
        self, problem: Problem, options: Options, monitor: Monitor, jacobian: Floats
    ) -> None:
        self._problem, self._jacobian = problem, jacobian
        self._rows = problem.functions.jacobian_pattern
        if problem.m:
            self._system = system_for(
                problem, problem.diagonal_pattern, self._rows, options, monitor
            )

    def project(self, target: Floats, metric: Floats, y: Floats | None = None) -> Projection:
        """The nearest such point: Newton's method on the concave dual, from this y."""
        problem = self._problem
        found = self._clipped(target, metric, np.zeros(problem.m) if y is None else y)
        if not problem.m:
            return found
        stiffest = self._rows.dot(self._jacobian**2, 1 / metric)
        for _ in range(MAX_NEWTON_STEPS):
            residual = self._residual(found.x)
            terms = self._rows.dot(np.abs(self._jacobian), np.abs(found.x)) + np.abs(problem.cl)
            terms += ROUNDING / ON_ROWS * self._rows.dot(np.abs(self._jacobian), np.abs(target))
            if (np.abs(residual) <= ON_ROWS * terms).all():
                return found
            held, damping = np.where(found.held, RIGID, 0.0), DAMPING * stiffest
            try:
                if not self._system.factor(metric, self._jacobian, held, damping):
                    break
                change = self._system.solve(np.zeros(problem.n), -residual)[1]
            except InertiaError:
                break
            found = self._search(target, metric, found.y, change, float(residual @ change))
        raise Stop(Status.stalled, "no point within the bounds was found on the linear equalities")

    def _residual(self, x: Floats) -> Floats:
        return self._problem.functions.constraints(x) - self._problem.cl

    def _clipped(self, target: Floats, metric: Floats, y: Floats) -> Projection:
        free = target - self._rows.transposed_dot(self._jacobian, y) / metric if len(y) else target
        x = np.clip(free, self._problem.xl, self._problem.xu)
        return Projection(x, y, x != free)

    def _search(
        self, target: Floats, metric: Floats, y: Floats, change: Floats, slope: float
    ) -> Projection:
        """The dual's slope along `change` falls with the step. Find where under half is left."""
        short, long, length = 0.0, 1.0, 1.0
        for _ in range(2 * MAX_HALVINGS):
            found = self._clipped(target, metric, y + length * change)
            left = float(self._residual(found.x) @ change) / slope
            if left >= -(ROUNDING**0.5) and (length == 1 or left <= 0.5):
                break
            short, long = (length, long) if left > 0 else (short, length)
            length = (short + long) / 2 if short else long / 4
        return found

    def first_segment(
        self, x: Floats, gradient: Floats, metric: Floats, hessian: Operator, whole: Projection
    ) -> FirstSegment:
        """`whole` is the projection of x - gradient / metric. A shorter step is projected anew."""
        length, found = 1.0, whole
        for _ in range(MAX_HALVINGS):
            step = found.x - x
            image = hessian(step)
            fall, curvature = -float(gradient @ step), float(step @ image)
            if fall - curvature / 2 >= SUFFICIENT * fall or not max_norm(step) or fall <= 0:
                break
            length *= min(0.5, fall / curvature)
            found = self.project(x - length * gradient / metric, metric)
        return FirstSegment(step, image, length, found.held)
