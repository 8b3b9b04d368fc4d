"""Newton directions for the primal-dual equations (11), from one factorisation."""

from dataclasses import dataclass

import numpy as np

from lsopt.arrays import Floats
from lsopt.linalg.system import TOLERANCE, AugmentedSystem
from lsopt.methods.interior import kernels
from lsopt.methods.interior.form import Point, StandardForm
from lsopt.runtime import ranks


@dataclass
class Direction:
    w: Floats
    y: Floats
    distance: Floats
    z: Floats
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


def longest_step(values: Floats, change: Floats, fraction: float) -> float:
    return fraction / max(-ranks.min(change / values), fraction)


class Newton:
    def __init__(
        self, form: StandardForm, system: AugmentedSystem, point: Point, y: Floats, z: Floats
    ) -> None:
        self.form, self.system, self.point, self.y, self.z = form, system, point, y, z
        self.hessian, self._diagonal = form.hessian(point, y)
        self._dual = np.zeros(form.m)
        kernels.add_curvature(form.layout, point.distance, z, self._diagonal, self._dual)
        self.delta = 0.0

    def factor(self, delta: float) -> bool:
        self.delta, (_, values, low_rank) = delta, self.hessian
        primal = self._diagonal[: self.form.n] + delta
        return self.system.factor(values, self.point.jacobian, primal, self._dual, low_rank)

    def direction(
        self,
        mu: float,
        target: Floats | None = None,
        residual: Floats | None = None,
        tolerance: float = TOLERANCE,
    ) -> Direction:
        """Toward distance × z = `target`, removing `residual`: by default mu and the point's."""
        layout, point = self.form.layout, self.point
        target = np.full(len(self.z), mu) if target is None else target
        rhs = -self.form.lagrangian_gradient(point, self.y)
        kernels.add_barrier_terms(layout, point.distance, target, mu, rhs)
        dw, dy = self.solve(rhs, point.residual if residual is None else residual, tolerance)
        distance, z, out = np.empty(len(self.z)), np.empty(len(self.z)), np.empty(3)
        kernels.recover_bounds(layout, point.distance, self.z, target, dw, distance, z, out)
        primal_fall, dual_fall, barrier_slope = ranks.assemble(out, 2, np.maximum).tolist()
        slope = ranks.dot(point.gradient, dw, self.form.shared) + mu * ranks.sum(barrier_slope)
        return Direction(dw, dy, distance, z, target, slope, primal_fall, dual_fall)

    def solve(
        self, rhs: Floats, residual: Floats, tolerance: float = TOLERANCE
    ) -> tuple[Floats, Floats]:
        """dw, in the place of `rhs`, and dy."""
        layout, bottom = self.form.layout, -residual
        kernels.eliminate_extras(layout, self._diagonal, rhs, bottom)
        rhs[: layout.n], dy = self.system.solve(rhs[: layout.n], bottom, tolerance)
        kernels.recover_extras(layout, self._diagonal, dy, rhs)
        return rhs, dy
