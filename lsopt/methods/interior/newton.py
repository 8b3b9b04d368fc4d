"""Newton directions for the primal-dual equations (11), from one factorisation."""

from dataclasses import dataclass

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.space import Space
from lsopt.linalg.system import TOLERANCE, AugmentedSystem
from lsopt.methods.interior import kernels
from lsopt.methods.interior.form import Point, StandardForm
from lsopt.methods.interior.kernels import Products


@dataclass(slots=True)
class Direction:
    w: Floats
    y: Floats
    change: Products  # of the distances and of z
    target: Floats  # the products distance × z that it aims at
    slope: float  # of the barrier function
    primal_fall: float  # the fastest relative fall of a distance
    dual_fall: float
    corrected: bool = False

    def primal_length(self, fraction: float) -> float:
        """The fraction-to-the-boundary rule (15)."""
        return fraction / max(self.primal_fall, fraction)

    def dual_length(self, fraction: float) -> float:
        return fraction / max(self.dual_fall, fraction)


def longest_step(space: Space, values: Floats, change: Floats, fraction: float) -> float:
    return fraction / max(-space.min(change / values), fraction)


class Newton:
    """Its diagonals are in the form's workspace, so only the latest one of a form is valid."""

    def __init__(
        self, form: StandardForm, system: AugmentedSystem, point: Point, y: Floats, z: Floats
    ) -> None:
        self.form, self.system, self.point, self.y = form, system, point, y
        self.products = Products(point.distance, z)
        self.hessian = form.hessian(point, y)
        self._work = form.work
        form.fill_diagonal(self._work.diagonal)
        kernels.add_curvature(self._work, self.products)
        self.delta = 0.0

    def factor(self, delta: float) -> bool:
        self.delta, (_, values, low_rank) = delta, self.hessian
        primal = self._work.diagonal[: self._work.n]
        if delta:
            primal = primal + delta
        return self.system.factor(values, self.point.jacobian, primal, self._work.dual, low_rank)

    def direction(
        self,
        mu: float,
        target: Floats | None = None,
        residual: Floats | None = None,
        tolerance: float = TOLERANCE,
    ) -> Direction:
        """Toward distance × z = `target`, removing `residual`: by default mu and the point's."""
        work, point = self._work, self.point
        if target is None:
            target = np.empty(work.bounds)
            target.fill(mu)
        residual = point.residual if residual is None else residual
        gradient = self.form.lagrangian_gradient(point, self.y)
        kernels.fill_rhs(work, gradient, residual, point.distance, target, mu)
        dx, dy = self.system.solve(work.scratch[: work.n], work.bottom, tolerance)
        dw, change = np.empty(len(point.w)), Products(np.empty(work.bounds), np.empty(work.bounds))
        found = kernels.recover_direction(
            work, point.gradient, self.products, target, dx, dy, dw, change
        )
        of_objective, of_barrier, primal_fall, dual_fall = self.form.space.reduce(found, 2)
        slope = of_objective + mu * of_barrier
        return Direction(dw, dy, change, target, slope, primal_fall, dual_fall)
