"""The state of the barrier iteration. stepper.py moves it."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats
from lsopt.hessian.inertia import InertiaCorrection
from lsopt.linalg.system import AugmentedSystem
from lsopt.methods.interior import kernels
from lsopt.methods.interior.form import Point, StandardForm
from lsopt.methods.interior.kernels import Products
from lsopt.methods.interior.multipliers import first_multipliers
from lsopt.methods.interior.newton import longest_step
from lsopt.methods.interior.search import Filter, Step, boundary_fraction

USUAL_MULTIPLIER = 100.0  # a larger mean scales the optimality error down, s_max in (5)
LARGEST_RESTORED_Z = 1e3  # beyond this, a restoration has left z meaningless
JUMP_BAND = 1e-2, 1e4  # after a jump, each product distance × z is within these multiples of mu


class Measures(NamedTuple):
    """Of a primal-dual point, from one pass over it."""

    multipliers: float  # Σ |y| + Σ z
    products: float  # Σ distance × z
    damped: float  # Σ damping × distance
    dual_error: float
    highest_product: float
    minus_lowest_product: float
    largest_y: float
    largest_z: float


class Barrier:
    def __init__(
        self,
        form: StandardForm,
        system: AugmentedSystem,
        point: Point,
        y: Floats,
        z: Floats,
        mu: float,
    ) -> None:
        self.form, self.system = form, system
        self.point, self.y, self.z, self.mu = point, y, z, mu
        self.filter, self.inertia = Filter(point.violation), InertiaCorrection()
        self.length, self.kind = 0.0, ""  # of the last step
        self.tiny_steps = 0  # in succession
        self.jumps = 0  # moves that no line search chose, after which records mean nothing
        self.least_mu_factor = 1.0  # what failed termination tests have left of the least mu
        self._measured: tuple[Point, Floats, Floats, float, Measures] | None = None

    def measures(self) -> Measures:
        point, y, z, mu = self.point, self.y, self.z, self.mu
        known = self._measured
        if known and known[0] is point and known[1] is y and known[2] is z and known[3] == mu:
            return known[4]
        form = self.form
        gradient = form.lagrangian_gradient(point, y)
        found = kernels.measure_state(form.work, gradient, y, Products(point.distance, z), mu)
        measures = Measures(*form.space.reduce(found, 3))
        self._measured = point, y, z, mu, measures
        return measures

    def mean_complementarity(self) -> float:
        return self.measures().products / max(1, self.form.bounds)

    def error(self, mu: float) -> float:
        """The barrier problem's optimality error (5)."""
        form, measures = self.form, self.measures()
        mean = measures.multipliers / max(1, form.whole_m + form.bounds)
        off_centre = max(measures.highest_product - mu, measures.minus_lowest_product + mu)
        dual = max(measures.dual_error, off_centre)
        return max(self.point.primal_error, dual / max(1.0, mean / USUAL_MULTIPLIER))

    def set_mu(self, mu: float) -> None:
        if mu != self.mu:
            self.mu = mu
            self.filter.clear()
            if self.form.follow(mu):
                self._reevaluate()

    def _reevaluate(self) -> None:
        self.point = self.form.evaluate(self.point.w, self.point.distance)
        self.form.differentiate(self.point)

    def accept(self, step: Step) -> None:
        point, direction, self.length, _ = step
        z, dual_length = np.empty(len(self.z)), direction.dual_length(boundary_fraction(self.mu))
        dz = direction.change.z
        kernels.step_multipliers(len(z), self.z, dz, dual_length, point.distance, self.mu, z)
        # With linear constraints, y balances z, and so goes as far.
        y_length = dual_length if self.form.is_nearly_linear else self.length
        self.point, self.y, self.z = point, self.y + y_length * direction.y, z

    def tighten(self, relaxation: Floats) -> None:
        if self.form.tighten(relaxation, self.point.w):
            self.refresh()

    def end_relaxation(self) -> None:
        """The solution then moves, so each slack backs off by as much, and mu follows."""
        form, w = self.form, self.point.w
        slacks = slice(form.n, form.size)
        margin = form.relaxation[form.extra_constraint[: form.size - form.n]]
        if form.tighten(np.zeros(form.m), w):
            lower, upper = form.lower[slacks], form.upper[slacks]
            margin = np.minimum(margin, (upper - lower) / 4)
            w[slacks] = np.clip(w[slacks], lower + margin, upper - margin)
            self.refresh()
            self.set_mu(max(self.mu, self.mean_complementarity()))

    def refresh(self) -> None:
        """The problem has changed under the point."""
        self._reevaluate()
        self._start_afresh()

    def jump_to(self, point: Point, mu: float) -> None:
        lowest, highest = (multiple * mu / point.distance for multiple in JUMP_BAND)
        self.point, self.z = point, np.clip(self.z, lowest, highest)
        self.set_mu(mu)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.tiny_steps, self.jumps = 0, self.jumps + 1
        self.filter.clear()

    def resume_at(self, point: Point) -> None:
        """Go on after a restoration, whose whole move counts as one step for z."""
        dz = (self.mu - self.z * point.distance) / self.point.distance
        self.z = self.z + longest_step(self.form.space, self.z, dz, boundary_fraction(self.mu)) * dz
        if self.form.space.max_norm(self.z) > LARGEST_RESTORED_Z:
            self.z = np.ones(len(self.z))
        # With y = 0 the Hessian would lack the constraints' curvature, and the next steps would
        # violate them as much as those that made the restoration necessary.
        self.y = first_multipliers(self.form, self.system, point, self.z)
        self.point, self.tiny_steps = point, 0
