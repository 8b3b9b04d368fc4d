"""The working set A(x; ε) of section 2.2, which chapters 2 to 5 share."""

import math

import numpy as np

from lsopt.arrays import Floats, Mask, max_norm
from lsopt.core.monitor import Monitor
from lsopt.linalg.system import InertiaError
from lsopt.methods.feasible.side_system import HELD, SideSystem
from lsopt.methods.feasible.sides import Point, Sides
from lsopt.options import Options
from lsopt.parts.hessians import Hessian

UNREACHED = 1e-3  # the share of a random right-hand side that only dependent gradients miss


class Identification:
    def __init__(self, sides: Sides, options: Options, monitor: Monitor) -> None:
        self._sides = sides
        self._identity = Hessian(sides.problem.diagonal_pattern, np.ones(sides.n))
        self._system = SideSystem(sides, self._identity.pattern, options, monitor)
        self._random = np.random.default_rng(0).uniform(1, 2, sides.count)

    def _factor(self, weights: Floats) -> None:
        if not self._system.factor(self._point, self._identity, np.zeros(self._sides.n), weights):
            raise InertiaError

    def move_to(self, point: Point) -> None:
        """ρ = √‖Φ(x, λ(x))‖, where λ(x) minimises ‖∇L‖² + ‖Gλ‖²."""
        self._point, sides = point, self._sides
        self._factor(1 / np.maximum(point.g**2, point.norms**2 / HELD))
        _, multipliers, equalities = self._system.solve(-point.gradient, np.zeros(sides.count))
        stationarity = point.gradient + sides.force(point.jacobian, multipliers, equalities)
        phi = np.append(stationarity, np.minimum(-point.g, multipliers))
        self._rho = math.sqrt(float(np.linalg.norm(phi)))

    def working_set(self, epsilon: float) -> Mask:
        return self._point.g + epsilon * self._rho + 4 * self._point.rounding >= 0

    def can_shrink(self, working: Mask) -> bool:
        """If only active sides are left, no smaller ε helps, and the printed loop would not end."""
        return not np.array_equal(working, self.working_set(0.0))

    def has_full_rank(self, working: Mask) -> bool:
        """Only independent gradients can meet an arbitrary right-hand side."""
        point, sides = self._point, self._sides
        if not 0 < working.sum() <= sides.n - len(sides.equalities):
            return not working.any()
        try:
            self._factor(working * HELD / point.norms**2)
            d = self._system.displace(self._random * point.norms).d
        except InertiaError:
            return False
        missed = sides.rates(point.jacobian, d) / point.norms - self._random
        return max_norm(missed[working]) < UNREACHED

    def independent_set(self, point: Point, epsilon: float, sigma: float) -> tuple[Mask, float]:
        """Steps 1 to 3: ε shrinks by σ until the set's gradients are independent."""
        self.move_to(point)
        while self.can_shrink(working := self.working_set(epsilon)):
            if self.has_full_rank(working):
                break
            epsilon *= sigma
        return working, epsilon
