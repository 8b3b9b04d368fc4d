"""The CG path's preconditioner: the augmented system (2.13), with H̃ in place of the Hessian."""

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.linalg.system import AugmentedSystem, InertiaError, LowRank
from lsopt.methods.descent.second_order import diagonal_of
from lsopt.options import Options
from lsopt.parts.conjugate import Residual
from lsopt.parts.curvature import Convexifier, system_for
from lsopt.parts.hessians import Hessian
from lsopt.problem import Problem
from lsopt.result import Monitor, Status, Stop
from lsopt.sparsity import Pattern

DIAGONAL_RANGE = 1e6  # the largest ratio between two entries of a diagonal H̃
SMALL_ENTRY = 1e-6
REUSE_SIZE = 2000  # smaller systems cost less to factorise than to iterate on
REUSE_SPREAD = 4.0  # of the ratios between the new and the factorised diagonal


class Preconditioner:
    def __init__(
        self, problem: Problem, options: Options, monitor: Monitor, jacobian: Floats
    ) -> None:
        self._problem, self._context, self._jacobian = problem, (options, monitor), jacobian
        self._rows = problem.functions.jacobian_pattern
        self._systems: dict[Pattern, AugmentedSystem] = {}
        self._convexifier, self._favours_rows = Convexifier(), False
        self.shift = 0.0  # added to H̃ to make it positive definite along the rows

    def use_diagonal(self, diagonal: Floats) -> None:
        pattern = self._problem.diagonal_pattern
        floor = (max_norm(diagonal) or 1.0) / DIAGONAL_RANGE
        self.use(Hessian(pattern, np.maximum(np.abs(diagonal), floor)))

    def use(self, matrix: Hessian, least_shift: float = 0.0) -> None:
        """Make this matrix H̃."""
        problem, (pattern, values, low_rank) = self._problem, matrix
        self._matrix, self._diagonal, self._system = matrix, diagonal_of(matrix), None
        separable = np.count_nonzero(values) == problem.n and self._diagonal.min() > 0
        if separable and not (problem.m or low_rank):
            self.shift = 0.0
            return
        if pattern not in self._systems:
            self._systems[pattern] = system_for(problem, pattern, self._rows, *self._context)
        system = self._system = self._systems[pattern]
        weight = SMALL_ENTRY / (max_norm(values) or 1.0) if self._favours_rows else 1.0
        low_rank = low_rank and LowRank(low_rank.basis, low_rank.core / weight)

        def factor(shift: float) -> bool:
            shifts, dual = np.full(problem.n, weight * shift), np.zeros(problem.m)
            return system.factor(weight * values, self._jacobian, shifts, dual, low_rank)

        if not self._convexifier(factor, lambda: True, least_shift):
            raise Stop(Status.stalled, "no shift makes the preconditioner positive definite")
        self._weight, self.shift = weight, self._convexifier.shift

    def favour_rows(self) -> None:
        """Scale H̃ down from now on. The system's condition number is then nearer to that of the
        rows than to its square, though it is more likely to need a pivoting factorisation."""
        if not self._favours_rows:
            self._favours_rows = True
            self.use(self._matrix, self.shift)

    def holds(self, matrix: Hessian) -> bool:
        pattern, values, low_rank = self._matrix
        same_kind = pattern is matrix.pattern and low_rank is matrix.low_rank
        return same_kind and np.array_equal(values, matrix.values)

    def resembles(self, matrix: Hessian) -> bool:
        """Whether the factorisation is worth keeping, judged by how the diagonal has changed."""
        if self.shift or not self._system or self._problem.n < REUSE_SIZE:
            return False
        new, old = diagonal_of(matrix), self._diagonal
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
                self.use(self._matrix, max(100 * self.shift, floor))
        return top / self._diagonal, bottom

    def reduce(self, vector: Floats) -> tuple[Residual, Floats]:
        """The vector less Aᵀu, its part across the rows, and u.

        Left in, that part would swamp the rest near a solution and push the path off the rows.
        """
        solved, u = self.solve(vector, np.zeros(self._problem.m))
        if not self._problem.m:
            return Residual(vector, solved), u
        return Residual(vector - self._rows.transposed_dot(self._jacobian, u), solved), u

    def __call__(self, vector: Floats) -> Residual:
        return self.reduce(vector)[0]
