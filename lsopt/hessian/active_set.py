"""The KKT system of an active set, on the sparsity pattern of the whole problem."""

from dataclasses import dataclass

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.hessian.models import Hessian
from lsopt.linalg.system import TOLERANCE, AugmentedSystem

RIGID = 1e30  # on the diagonal, this makes a bound active, or a constraint inactive


@dataclass
class ActiveSetSystem:
    system: AugmentedSystem
    hessian: Hessian
    jacobian: Floats
    active_bounds: Mask
    active_constraints: Mask

    def factor(self, delta: float | Floats, dual_delta: float = 0.0) -> bool:
        primal = RIGID * self.active_bounds + delta
        dual = np.where(self.active_constraints, dual_delta, RIGID)
        return self.system.factor(
            self.hessian.values, self.jacobian, primal, dual, self.hessian.low_rank
        )

    def solve(
        self, top: Floats, bottom: Floats, moves: Floats, tolerance: float = TOLERANCE
    ) -> tuple[Floats, Floats]:
        """dx, which equals `moves` at active bounds, and dy, which is zero where inactive."""
        moves = moves * self.active_bounds
        top = (top - self.hessian.dot(moves)) * ~self.active_bounds
        bottom = (bottom - self.system.jacobian.dot(self.jacobian, moves)) * self.active_constraints
        dx, dy = self.system.solve(top, bottom, tolerance)
        return moves + dx * ~self.active_bounds, dy * self.active_constraints
