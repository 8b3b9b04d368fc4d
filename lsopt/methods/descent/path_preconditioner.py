"""The CG path's preconditioner: the KKT system (2.13), with H̃ in place of the Hessian."""

import numpy as np

from lsopt.arrays import Floats, Mask, max_norm
from lsopt.core.ending import Abort, Reason
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Pattern
from lsopt.hessian.active_set import RIGID
from lsopt.hessian.inertia import InertiaCorrection
from lsopt.hessian.kkt import system_for
from lsopt.hessian.models import Hessian
from lsopt.linalg.conjugate import Residual
from lsopt.linalg.system import AugmentedSystem, InertiaError, LowRank
from lsopt.methods.descent.second_order import diagonal_of
from lsopt.options import Options

DIAGONAL_RANGE = 1e6  # the largest ratio between two entries of a diagonal H̃
SMALL_ENTRY = 1e-6
REUSE_SIZE = 2000  # smaller systems cost less to factorise than to iterate on
REUSE_SPREAD = 4.0  # of the ratios between the new and the factorised diagonal


def positive(diagonal: Floats) -> Floats:
    return np.maximum(np.abs(diagonal), (max_norm(diagonal) or 1.0) / DIAGONAL_RANGE)


class Preconditioner:
    def __init__(
        self,
        problem: Problem,
        options: Options,
        monitor: Monitor,
        pattern: Pattern,
        jacobian: Floats,
    ) -> None:
        self._problem = problem
        self._context = (options, monitor)
        self._jacobian = jacobian
        self._jacobian_pattern = pattern
        self._free: Floats | None = None  # 0 for a variable at an active bound, else 1
        self._systems: dict[Pattern, AugmentedSystem] = {}
        self._inertia = InertiaCorrection()
        self._favours_constraints = False
        self.delta = 0.0  # the inertia correction: H̃ + δI is positive definite where As = 0

    def use_diagonal(self, diagonal: Floats) -> None:
        self.use(Hessian(self._problem.diagonal_pattern, positive(diagonal)))

    def set_active(self, active: Mask) -> None:
        """Keep these variables where they are, from the next `use` on."""
        self._free = np.where(active, 0.0, 1.0) if active.any() else None

    def use(self, matrix: Hessian, least_delta: float = 0.0) -> None:
        """Make this matrix H̃."""
        problem = self._problem
        pattern, values, low_rank = matrix
        self._matrix = matrix
        self._diagonal = diagonal_of(matrix)
        self._system = None
        self._factorised_free = self._free
        separable = np.count_nonzero(values) == problem.n and self._diagonal.min() > 0
        if separable and not (problem.m or low_rank):
            self.delta = 0.0
            return
        if pattern not in self._systems:
            self._systems[pattern] = system_for(
                problem, pattern, self._jacobian_pattern, *self._context
            )
        system = self._system = self._systems[pattern]
        weight = SMALL_ENTRY / (max_norm(values) or 1.0) if self._favours_constraints else 1.0
        low_rank = low_rank and LowRank(low_rank.basis, low_rank.core / weight)

        def factor(delta: float) -> bool:
            primal = np.full(problem.n, weight * delta)
            dual = np.zeros(problem.m)
            if self._free is not None:
                primal += RIGID * (1 - self._free)
            return system.factor(weight * values, self._jacobian, primal, dual, low_rank)

        if not self._inertia(factor, lambda: True, least_delta):
            raise Abort(
                Reason.NO_STEP, "no inertia correction makes the preconditioner positive definite"
            )
        self._weight = weight
        self.delta = self._inertia.delta

    def favour_constraints(self) -> None:
        """Scale H̃ down from now on.

        The system's condition number is then nearer to that of A than to its square, though it is
        more likely to need a pivoting factorisation.
        """
        if not self._favours_constraints:
            self._favours_constraints = True
            self.use(self._matrix, self.delta)

    def has_factorised(self, matrix: Hessian) -> bool:
        pattern, values, low_rank = self._matrix
        same_kind = pattern is matrix.pattern and low_rank is matrix.low_rank
        same_kind &= self._factorised_free is self._free
        return same_kind and np.array_equal(values, matrix.values)

    def resembles(self, matrix: Hessian) -> bool:
        """Whether the factorisation is worth keeping, judged by how the diagonal has changed."""
        if self.delta or not self._system or self._problem.n < REUSE_SIZE:
            return False
        if self._factorised_free is not self._free:
            return False
        new = diagonal_of(matrix)
        old = self._diagonal
        ratio = (new / old)[(new != 0) | (old != 0)]
        return bool(ratio.size and 0 < ratio.max() < REUSE_SPREAD * ratio.min())

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        """s and u with H̃s + Aᵀu = top and As = bottom."""
        while self._system:
            try:
                s, u = self._system.solve(self._weight * top, bottom)
                return s, u / self._weight
            except InertiaError:
                floor = 1e-10 * (max_norm(self._matrix.values) or 1.0)
                self.use(self._matrix, max(100 * self.delta, floor))
        return top / self._diagonal, bottom

    def reduce(self, vector: Floats) -> tuple[Residual, Floats]:
        """The vector less Aᵀu, its part in the range of Aᵀ, and u.

        Left in, that part would swamp the rest near a solution and push the path off Ax = b.
        """
        if self._free is not None:
            vector = vector * self._free
        solved, u = self.solve(vector, np.zeros(self._problem.m))
        if self._problem.m:
            vector = vector - self._jacobian_pattern.transposed_dot(self._jacobian, u)
        if self._free is not None:
            vector, solved = vector * self._free, solved * self._free
        return Residual(vector, solved), u

    def __call__(self, vector: Floats) -> Residual:
        return self.reduce(vector)[0]


class ApproximateJacobian(Preconditioner):
    """(2.13) with an Ã that leaves out the small entries of each row.

    Its solutions lie in the null space of Ã, and are projected onto that of A before and after.
    That stands in for the paper's two bases, and takes one factorisation of A alone.
    """

    def __init__(
        self,
        problem: Problem,
        options: Options,
        monitor: Monitor,
        pattern: Pattern,
        jacobian: Floats,
    ) -> None:
        kept = np.abs(jacobian) >= options.row_drop * pattern.row_maxima(jacobian)[pattern.rows]
        thinned = Pattern.from_entries(pattern.rows[kept], pattern.indices[kept], pattern.shape)[0]
        super().__init__(problem, options, monitor, thinned, jacobian[kept])
        self.exact = Preconditioner(problem, options, monitor, pattern, jacobian)
        self.exact.use_diagonal(np.ones(problem.n))

    def set_active(self, active: Mask) -> None:
        super().set_active(active)
        self.exact.set_active(active)
        self.exact.use_diagonal(np.ones(len(active)))

    def reduce(self, vector: Floats) -> tuple[Residual, Floats]:
        (vector, _), u = self.exact.reduce(vector)
        approximate, _ = super().reduce(vector)
        projected = self.exact(approximate.solved)
        return Residual(vector, projected.solved), u
