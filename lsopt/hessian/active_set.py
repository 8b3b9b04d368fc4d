"""Newton's equations with some variables pinned and some rows released, on the unchanged
pattern.
"""

from dataclasses import dataclass

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.hessian.models import Hessian
from lsopt.linalg.system import TOLERANCE, AugmentedSystem

RIGID = 1e30  # on the diagonal, this pins a variable or releases a row


@dataclass
class PinnedSystem:
    system: AugmentedSystem
    hessian: Hessian
    jacobian: Floats
    pinned: Mask
    active_rows: Mask

    def factor(self, shift: float | Floats) -> bool:
        primal, dual = RIGID * self.pinned + shift, np.where(self.active_rows, 0.0, RIGID)
        return self.system.factor(
            self.hessian.values, self.jacobian, primal, dual, self.hessian.low_rank
        )

    def solve(
        self, top: Floats, bottom: Floats, moves: Floats, tolerance: float = TOLERANCE
    ) -> tuple[Floats, Floats]:
        """dx, which equals `moves` where it is pinned, and dy, which is zero on released rows."""
        moves = moves * self.pinned
        top = (top - self.hessian.dot(moves)) * ~self.pinned
        bottom = (bottom - self.system.jacobian.dot(self.jacobian, moves)) * self.active_rows
        dx, dy = self.system.solve(top, bottom, tolerance)
        return moves + dx * ~self.pinned, dy * self.active_rows
