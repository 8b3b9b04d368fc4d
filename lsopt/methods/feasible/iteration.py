"""What the methods share in both variants: the iterate, its Hessian model and its system."""

from abc import ABC, abstractmethod

import numpy as np

from lsopt.arrays import Floats, Mask, max_norm
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.hessian.inertia import InertiaCorrection
from lsopt.hessian.models import Hessian, hessian_model
from lsopt.methods.feasible.arc import Arc
from lsopt.methods.feasible.side_system import ACTIVE_WEIGHT, SideSystem
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection, Sides
from lsopt.options import Options


class Iteration(ABC):
    """One method's state. `plan` finds the direction at the point, and `advance` follows it."""

    needs_interior = False
    hessian: Hessian
    residual: Floats  # the Lagrangian's gradient

    def __init__(
        self, sides: Sides, point: FeasiblePoint, options: Options, monitor: Monitor
    ) -> None:
        self.sides = sides
        self.point = point
        self.options = options
        self.model = hessian_model(sides.problem, options)
        self.system = SideSystem(sides, self.model.pattern, options, monitor)
        self.inertia = InertiaCorrection()
        self.length = 0.0  # the last t
        # The latest direction, or only its multipliers once the point has moved on.
        self.estimate = SideDirection(
            np.zeros(sides.n), self._first_multipliers(), np.zeros(len(sides.equalities))
        )

    @staticmethod
    def adjust_start(problem: Problem, x: Floats) -> Floats:
        return x

    @abstractmethod
    def plan(self) -> None:
        """Set `hessian`, `residual` and `estimate` for the point."""

    @abstractmethod
    def advance(self) -> None: ...

    @abstractmethod
    def leaves_corner(self) -> bool:
        """Advance from a start on the boundary. False if the start has to be moved inside."""

    def move_to(self, point: FeasiblePoint, length: float) -> None:
        self.point = point
        self.length = length

    def arc(self) -> Arc:
        return Arc(self.sides, self.system, self.point, self.estimate, self.options)

    def _first_multipliers(self) -> Floats:
        """λ = μ / slack, as on the central path of a barrier method."""
        point, sides = self.point, self.sides
        crowding = max(1.0, sides.count / (3 * sides.n))
        least = (1e-12 if self.needs_interior else 0.1) * point.spans
        return 0.3 * point.mean_derivative / crowding / np.maximum(point.slack, least)

    def constraint_multipliers(self) -> Floats:
        _, multipliers, equalities = self.estimate
        return self.sides.constraint_multipliers(np.maximum(multipliers, 0.0), equalities)

    def next_hessian(self) -> Hessian:
        return self.model.at(self.point.x, self.constraint_multipliers())

    def lagrangian_gradient(self) -> Floats:
        point = self.point
        _, multipliers, equalities = self.estimate
        multipliers = np.maximum(multipliers, 0.0)
        return point.gradient + self.sides.transposed_dot(point.jacobian, multipliers, equalities)

    def active_weights(self, active: Mask) -> Floats:
        """The weights with which the system takes these sides as equalities, and no others."""
        weight = ACTIVE_WEIGHT * max(self.point.largest_derivative, max_norm(self.hessian.values))
        return np.where(active, weight / self.point.spans**2, 0.0)

    def descent_share(self, descent: SideDirection, inward: SideDirection) -> float:
        """How much of `inward` can be added while θ of the descent remains: ρ, φ and β."""
        slope, added = (float(self.point.gradient @ part.d) for part in (descent, inward))
        spare = (self.options.tilt_theta - 1) * min(slope, 0.0)
        spare += self.point.objective_noise(descent)
        return 1.0 if added <= spare else spare / added

    def detail(self) -> str:
        """For the log."""
        return f"delta {self.inertia.delta:.0e}" if self.inertia.delta else ""

    def iterate(self) -> Iterate:
        return Iterate(self.point.x, self.constraint_multipliers(), self.length, self.detail())
