"""The working set A(x; ε) of section 2.2, which chapters 2 to 5 share."""

import math

import numpy as np

from lsopt.arrays import Floats, Mask, max_norm
from lsopt.core.monitor import Monitor
from lsopt.hessian.models import Hessian
from lsopt.linalg.system import InertiaError
from lsopt.methods.feasible.side_system import ACTIVE_WEIGHT, SideSystem
from lsopt.methods.feasible.sides import FeasiblePoint, Sides
from lsopt.options import Options

UNREACHED = 1e-3  # the share of a random right-hand side that only dependent gradients miss
SAME = 1e-12  # a relative difference between two sides


class Identification:
    def __init__(self, sides: Sides, options: Options, monitor: Monitor) -> None:
        self._sides = sides
        self._identity = Hessian(sides.problem.diagonal_pattern, np.ones(sides.n))
        self._system = SideSystem(sides, self._identity.pattern, options, monitor)
        rng = np.random.default_rng(0)
        self._random = rng.uniform(1, 2, sides.count)
        self._directions = rng.random((2, sides.n))

    def _factor(self, weights: Floats) -> None:
        if not self._system.factor(self._point, self._identity, np.zeros(self._sides.n), weights):
            raise InertiaError

    def move_to(self, point: FeasiblePoint) -> None:
        """ρ = √‖Φ(x, λ(x))‖, where λ(x) minimises ‖∇L‖² + ‖Gλ‖²."""
        self._point = point
        sides = self._sides
        self._factor(1 / np.maximum(point.g**2, point.norms**2 / ACTIVE_WEIGHT))
        _, multipliers, equalities = self._system.solve(-point.gradient, np.zeros(sides.count))
        of_sides = sides.transposed_dot(point.jacobian, multipliers, equalities)
        stationarity = point.gradient + of_sides
        phi = np.append(stationarity, np.minimum(-point.g, multipliers))
        self._rho = math.sqrt(float(np.linalg.norm(phi)))
        self._is_first = ~self._copies(point)

    def _copies(self, point: FeasiblePoint) -> Mask:
        """The sides whose linearisation is a multiple of another's. No ε could separate those."""
        rates = (self._sides.rates(point.jacobian, d) for d in self._directions)
        marks = np.array([point.g, *rates]) / point.norms
        order = np.argsort(marks.sum(axis=0), kind="stable")
        marks = marks[:, order]
        rounding = (point.rounding / point.norms)[order]
        is_copy = np.zeros(self._sides.count, bool)
        allowed = SAME * np.abs(marks[:, 1:]) + 4 * rounding[1:]
        is_copy[order[1:]] = (np.abs(np.diff(marks)) <= allowed).all(axis=0)
        return is_copy

    def working_set(self, epsilon: float) -> Mask:
        point = self._point
        return self._is_first & (point.g + epsilon * self._rho + 4 * point.rounding >= 0)

    def can_shrink(self, working: Mask) -> bool:
        """If only active sides are left, no smaller ε helps, and the printed loop would not end."""
        return not np.array_equal(working, self.working_set(0.0))

    def has_full_rank(self, working: Mask) -> bool:
        """Only independent gradients can meet an arbitrary right-hand side."""
        point, sides = self._point, self._sides
        if not 0 < working.sum() <= sides.n - len(sides.equalities):
            return not working.any()
        try:
            self._factor(working * ACTIVE_WEIGHT / point.norms**2)
            d = self._system.displace(self._random * point.norms).d
        except InertiaError:
            return False
        missed = sides.rates(point.jacobian, d) / point.norms - self._random
        return max_norm(missed[working]) < UNREACHED

    def independent_set(
        self, point: FeasiblePoint, epsilon: float, sigma: float
    ) -> tuple[Mask, float]:
        """Steps 1 to 3: ε shrinks by σ until the set's gradients are independent."""
        self.move_to(point)
        while self.can_shrink(working := self.working_set(epsilon)):
            if self.has_full_rank(working):
                break
            epsilon *= sigma
        return working, epsilon
