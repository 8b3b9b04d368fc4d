"""The KKT system of an active set, on the sparsity pattern of the whole problem."""

from dataclasses import dataclass

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.core.sparsity import Rows
from lsopt.hessian.models import Hessian
from lsopt.jit import kernel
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
        top, bottom = top - self.hessian.dot(moves), bottom.copy()
        active = len(moves), self.active_bounds, self.system.jacobian.for_kernels
        _reduce(*active, self.active_constraints, self.jacobian, moves, top, bottom)
        dx, dy = self.system.solve(top, bottom, tolerance)
        _complete(*active, self.active_constraints, moves, dx, dy)
        return dx, dy


@kernel
def _reduce(
    n: int,
    active_bounds: Mask,
    pattern: Rows,
    active_constraints: Mask,
    jacobian: Floats,
    moves: Floats,
    top: Floats,
    bottom: Floats,
) -> None:
    for j in range(n):
        top[j] *= not active_bounds[j]
    for i in range(pattern.height):
        change = 0.0
        for k in range(pattern.start[i], pattern.start[i + 1]):
            change += jacobian[k] * moves[pattern.column[k]]
        bottom[i] = (bottom[i] - change) * active_constraints[i]


@kernel
def _complete(
    n: int,
    active_bounds: Mask,
    pattern: Rows,
    active_constraints: Mask,
    moves: Floats,
    dx: Floats,
    dy: Floats,
) -> None:
    for j in range(n):
        dx[j] = moves[j] + dx[j] * (not active_bounds[j])
    for i in range(pattern.height):
        dy[i] *= active_constraints[i]
