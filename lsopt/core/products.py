"""Products of sparse matrices on fixed patterns."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Mask, gathered
from lsopt.core.sparsity import MAX_NONZEROS, Pattern, Rows, check_size
from lsopt.jit import kernel
from lsopt.runtime import memory

# Bytes for each entry of a product, while its pattern is sorted and merged into its user's.
PRODUCT_BYTES = 40


def product_entries(
    left: Pattern, right: Pattern, lower: bool = False, what: str = "the factorisation"
) -> tuple[Ints, Ints]:
    """The rows and columns of left @ right, or of its lower triangle. They are not sorted.

    `what` names its user, in case it does not fit in memory.
    """
    shape = left.shape[0], right.shape[1]
    indptr = np.zeros(shape[0] + 1, np.int32)
    indices = np.empty(0, np.int32)
    for fill in (False, True):
        seen = np.full(shape[1], -1, np.int32)
        result = Rows(shape[0], indptr, indices)
        nnz = _product_entries(left.for_kernels, right.for_kernels, result, seen, lower, fill)
        if not fill:
            memory.require(PRODUCT_BYTES * nnz, what)
            check_size(nnz, "a product of sparse matrices")
            indices = np.empty(nnz, np.int32)
    return Pattern(shape, indptr, indices).rows, indices


class Product:
    """left @ right, or its lower triangle, on fixed patterns. A zero on the left cancels a NaN."""

    def __init__(
        self, left: Pattern, right: Pattern, lower: bool = False, what: str = "the factorisation"
    ) -> None:
        shape = left.shape[0], right.shape[1]
        self.pattern = Pattern.from_entries(*product_entries(left, right, lower, what), shape)[0]
        row = np.zeros(right.shape[1])
        self._operands = Operands(
            left.for_kernels, right.for_kernels, self.pattern.for_kernels, 0, lower, row
        )

    def __call__(self, left: Floats, right: Floats) -> Floats:
        result = np.empty(self.pattern.nnz)
        multiply_rows(self._operands, left, right, result)
        return result


class Congruence:
    """The lower triangle of Tᵀ H T, from the lower triangle of H."""

    def __init__(self, lower: Pattern, tangents: Pattern) -> None:
        rows, columns = lower.rows, lower.indices
        both = np.concatenate([rows, columns]), np.concatenate([columns, rows])
        full, position = Pattern.from_entries(*both, lower.shape)
        self._mirror = np.empty(full.nnz, np.int32)
        self._mirror[position] = np.tile(np.arange(lower.nnz), 2)
        transposed, self._transposing = tangents.transposed
        self._inner = Product(full, tangents, what="the Hessian")
        self._outer = Product(transposed, self._inner.pattern, lower=True, what="the Hessian")
        self.pattern = self._outer.pattern

    def __call__(self, lower: Floats, tangents: Floats) -> Floats:
        inner = self._inner(gathered(lower, self._mirror), tangents)
        return self._outer(gathered(tangents, self._transposing), inner)


def chained_pattern(local: Pattern, n: int) -> Pattern:
    """The derivatives by n variables: of themselves, then of functions of earlier ones."""
    unsorted, _ = reach(local, n, local.shape[0], MAX_NONZEROS)
    return Pattern.from_entries(unsorted.rows, unsorted.indices, unsorted.shape)[0]


def reach(local: Pattern, n: int, functions: int, limit: int) -> tuple[Pattern, Mask]:
    """Which variables each function depends on. One past `limit` counts as a new variable."""
    capacity = n + 4 * local.nnz + functions
    wide = np.zeros(functions, np.int32)
    while True:
        indptr = np.empty(n + functions + 1, np.int32)
        indices = np.empty(capacity, np.int32)
        indptr[: n + 1] = np.arange(n + 1)
        indices[:n] = np.arange(n)
        out = Rows(functions, indptr, indices)
        seen = np.full(n + functions, -1, np.int32)
        if _list_reach(local.for_kernels, n, limit, out, capacity, seen, wide):
            return Pattern((n + functions, n), indptr, indices[: indptr[-1]]), wide > 0
        check_size(capacity + 1, "the Jacobian")
        memory.require(PRODUCT_BYTES * capacity, "the Jacobian")  # it has at least so many entries
        capacity = min(4 * capacity, MAX_NONZEROS)


class Operands(NamedTuple):
    left: Rows
    right: Rows
    result: Rows
    offset: int  # row i of the product is row offset + i of the result
    lower: int
    row: Floats  # zeros


@kernel
def multiply_rows(p: Operands, left: Floats, right: Floats, result: Floats) -> None:
    """Rows are finished in order, so `result` may be `right`: that is the chain rule."""
    for i in range(p.left.height):
        last = i if p.lower else MAX_NONZEROS
        for a in range(p.left.start[i], p.left.start[i + 1]):
            factor, k = left[a], p.left.column[a]
            if factor != 0.0:
                for b in range(p.right.start[k], p.right.start[k + 1]):
                    j = p.right.column[b]
                    if j > last:
                        break
                    p.row[j] += factor * right[b]
        for c in range(p.result.start[p.offset + i], p.result.start[p.offset + i + 1]):
            j = p.result.column[c]
            result[c] = p.row[j]
            p.row[j] = 0.0


@kernel
def _product_entries(left: Rows, right: Rows, out: Rows, seen: Ints, lower: int, fill: int) -> int:
    count = 0
    for i in range(left.height):
        for a in range(left.start[i], left.start[i + 1]):
            k = left.column[a]
            for b in range(right.start[k], right.start[k + 1]):
                j = right.column[b]
                if lower and j > i:
                    break
                if seen[j] != i:
                    seen[j] = i
                    if fill:
                        out.column[count] = j
                    count += 1
        if count > MAX_NONZEROS:
            break
        out.start[i + 1] = count
    return count


@kernel
def _list_reach(
    local: Rows, n: int, limit: int, out: Rows, capacity: int, seen: Ints, wide: Ints
) -> int:
    count = n
    for function in range(out.height):
        first = count
        for a in range(local.start[function], local.start[function + 1]):
            k = local.column[a]
            for b in range(out.start[k], out.start[k + 1]):
                j = out.column[b]
                if seen[j] != function:
                    if count == capacity:
                        return 0
                    seen[j], out.column[count] = function, j
                    count += 1
        if count - first > limit:
            wide[function], out.column[first], count = 1, n + function, first + 1
        out.start[n + function + 1] = count
    return 1
