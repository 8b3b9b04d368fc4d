"""The chain rule through intermediate functions, as sparse products on fixed patterns.

The local Jacobian has a row per function (intermediates in dependency order, then outputs) and a
column per variable and intermediate. With T the derivative of those columns by the variables, the
Jacobian is (output rows) T and the Hessian is Tᵀ (local Hessian) T.
"""

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.core.products import Operands, chained_pattern, multiply_rows, reach
from lsopt.core.sparsity import Pattern, Rows
from lsopt.jit import kernel
from lsopt.runtime.records import cached_property


class ChainRule:
    def __init__(self, local: Pattern, n: int) -> None:
        self._local, self._n = local, n
        self._intermediates = local.shape[1] - n

    @cached_property
    def _total(self) -> Pattern:
        """The derivatives by the variables of the variables themselves, then of every function."""
        return chained_pattern(self._local, self._n)

    @cached_property
    def tangent_pattern(self) -> Pattern:
        height = self._local.shape[1]
        indptr = self._total.indptr[: height + 1]
        return Pattern((height, self._n), indptr, self._total.indices[: indptr[-1]])

    @cached_property
    def jacobian_pattern(self) -> Pattern:
        indptr = self._total.indptr[self._local.shape[1] :]
        shape = len(indptr) - 1, self._n
        return Pattern(shape, indptr - indptr[0], self._total.indices[indptr[0] :])

    def first_derivatives(self, local: Floats) -> tuple[Floats, Floats]:
        """The values of T and of the Jacobian."""
        total, rows = np.empty(self._total.nnz), self._total.for_kernels
        total[: self._n] = 1.0
        operands = Operands(self._local.for_kernels, rows, rows, self._n, False, np.zeros(self._n))
        multiply_rows(operands, local, total, total)
        return total[: self.tangent_pattern.nnz], total[self.tangent_pattern.nnz :]

    def adjoints(self, local: Floats, output_weights: Floats) -> Floats:
        """The derivative of the weighted outputs by every function."""
        weights = np.concatenate([np.zeros(self._intermediates), output_weights])
        _propagate(self._local.for_kernels, self._n, local, weights)
        return weights

    def dependence(self, marked: Floats) -> Floats:
        """1 for each function that is marked or depends on one that is."""
        marked = marked.copy()
        _inherit(self._local.for_kernels, self._n, marked)
        return marked

    def wide(self, curved: Mask, limit: int) -> Mask:
        """The intermediates that would put a block of over `limit` variables in the Hessian."""
        _, wide = reach(self._local, self._n, self._intermediates, limit)
        weights = np.zeros(self._local.shape[0])
        weights[: self._intermediates] = curved
        _propagate(self._local.for_kernels, self._n, np.ones(self._local.nnz), weights)
        return wide & (weights[: self._intermediates] > 0)


@kernel
def _propagate(local: Rows, n: int, values: Floats, weights: Floats) -> None:
    for function in range(local.height - 1, -1, -1):
        if weights[function] != 0.0:
            for a in range(local.start[function], local.start[function + 1]):
                if local.column[a] >= n:
                    weights[local.column[a] - n] += weights[function] * values[a]


@kernel
def _inherit(local: Rows, n: int, marked: Floats) -> None:
    for function in range(local.height):
        for a in range(local.start[function], local.start[function + 1]):
            if local.column[a] >= n and marked[local.column[a] - n]:
                marked[function] = 1.0
