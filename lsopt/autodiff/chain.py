"""The chain rule through intermediate functions, as sparse products on fixed patterns.

The local Jacobian has a row per function (intermediates in dependency order, then outputs) and a
column per variable and intermediate. With T the derivative of those columns by the variables, the
Jacobian is (output rows) T and the Hessian is Tᵀ (local Hessian) T.
"""

from functools import cached_property

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.core.sparsity import (
    MAX_NONZEROS,
    Operands,
    Pattern,
    Product,
    Rows,
    check_size,
    multiply_rows,
)
from lsopt.jit import kernel


class Chain:
    def __init__(self, local: Pattern, n: int) -> None:
        self._local, self._n = local, n
        self._intermediates = local.shape[1] - n

    @cached_property
    def _total(self) -> Pattern:
        """The derivatives by the variables of the variables themselves, then of every function."""
        unsorted, _ = self._reach(self._local.shape[0], MAX_NONZEROS)
        return Pattern.from_entries(unsorted.rows, unsorted.indices, unsorted.shape)[0]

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
        _, wide = self._reach(self._intermediates, limit)
        weights = np.zeros(self._local.shape[0])
        weights[: self._intermediates] = curved
        _propagate(self._local.for_kernels, self._n, np.ones(self._local.nnz), weights)
        return wide & (weights[: self._intermediates] > 0)

    def _reach(self, functions: int, limit: int) -> tuple[Pattern, Mask]:
        """Which variables each function depends on. One past `limit` counts as a new variable."""
        n, room = self._n, self._n + 4 * self._local.nnz + functions
        wide = np.zeros(functions, np.int32)
        while True:
            indptr, indices = np.empty(n + functions + 1, np.int32), np.empty(room, np.int32)
            indptr[: n + 1], indices[:n] = np.arange(n + 1), np.arange(n)
            out, seen = Rows(functions, indptr, indices), np.full(n + functions, -1, np.int32)
            if _list_reach(self._local.for_kernels, n, limit, out, room, seen, wide):
                return Pattern((n + functions, n), indptr, indices[: indptr[-1]]), wide > 0
            check_size(room + 1, "the Jacobian")
            room = min(4 * room, MAX_NONZEROS)


class Congruence:
    """The lower triangle of Tᵀ H T, from the lower triangle of H."""

    def __init__(self, lower: Pattern, tangents: Pattern) -> None:
        rows, columns = lower.rows, lower.indices
        both = np.concatenate([rows, columns]), np.concatenate([columns, rows])
        full, position = Pattern.from_entries(*both, lower.shape)
        self._mirror = np.empty(full.nnz, np.intp)
        self._mirror[position] = np.tile(np.arange(lower.nnz), 2)
        transposed, self._transposing = tangents.transposed
        self._inner = Product(full, tangents)
        self._outer = Product(transposed, self._inner.pattern, lower=True)
        self.pattern = self._outer.pattern

    def __call__(self, lower: Floats, tangents: Floats) -> Floats:
        # An undefined tangent belongs to a branch not taken, or has already spoilt the Jacobian.
        tangents = np.where(np.isfinite(tangents), tangents, 0.0)
        inner = self._inner(lower[self._mirror], tangents)
        return self._outer(tangents.take(self._transposing), inner)


@kernel
def _list_reach(
    local: Rows, n: int, limit: int, out: Rows, room: int, seen: Ints, wide: Ints
) -> int:
    count = n
    for function in range(out.height):
        first = count
        for a in range(local.start[function], local.start[function + 1]):
            k = local.column[a]
            for b in range(out.start[k], out.start[k + 1]):
                j = out.column[b]
                if seen[j] != function:
                    if count == room:
                        return 0
                    seen[j], out.column[count] = function, j
                    count += 1
        if count - first > limit:
            wide[function], out.column[first], count = 1, n + function, first + 1
        out.start[n + function + 1] = count
    return 1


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
