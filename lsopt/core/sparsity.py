"""Fixed sparsity patterns: analysed once, refilled with values every iteration."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices, Ints, Mask
from lsopt.errors import ModelError
from lsopt.jit import helper, kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_NONZEROS = 2**31 - 1


class Rows(NamedTuple):
    """A pattern as kernels see it."""

    height: int
    start: Ints
    column: Ints


def check_size(nonzeros: float, what: str) -> None:
    if nonzeros > MAX_NONZEROS:
        raise ModelError(f"{what} needs {nonzeros:.3g} entries; the limit is {MAX_NONZEROS:,}")


@dataclass(frozen=True, eq=False)
class Pattern:
    """Compressed rows with sorted columns. A symmetric matrix keeps its lower triangle."""

    shape: tuple[int, int]
    indptr: Ints
    indices: Ints

    @staticmethod
    def from_entries(
        rows: Ints | Indices, columns: Ints | Indices, shape: tuple[int, int]
    ) -> tuple["Pattern", Ints]:
        """The pattern of these entries, repeats merged, and the position of each entry in it."""
        count = len(rows)
        check_size(count, "a sparse matrix")
        rows, columns = (
            np.ascontiguousarray(rows, np.int32),
            np.ascontiguousarray(columns, np.int32),
        )
        indptr, position = np.zeros(shape[0] + 1, np.int32), np.empty(count, np.int32)
        by_row, indices = np.empty(count, np.int32), np.empty(count, np.int32)
        starts = np.zeros(shape[0] + 1, np.int32), np.zeros(shape[1] + 1, np.int32)
        out = Rows(shape[0], indptr, indices)
        nnz = _sort_entries(count, rows, columns, shape[1], *starts, by_row, out, position)
        return Pattern(shape, indptr, indices[:nnz].copy()), position

    @staticmethod
    def empty(shape: tuple[int, int]) -> "Pattern":
        return Pattern(shape, np.zeros(shape[0] + 1, np.int32), np.zeros(0, np.int32))

    @staticmethod
    def diagonal(n: int) -> "Pattern":
        return Pattern((n, n), np.arange(n + 1, dtype=np.int32), np.arange(n, dtype=np.int32))

    @property
    def nnz(self) -> int:
        return len(self.indices)

    @cached_property
    def row_lengths(self) -> Ints:
        return self.indptr[1:] - self.indptr[:-1]

    @cached_property
    def rows(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(self.shape[0], dtype=np.int32), self.row_lengths)

    @cached_property
    def for_kernels(self) -> Rows:
        return Rows(self.shape[0], self.indptr, self.indices)

    @cached_property
    def transposed(self) -> tuple["Pattern", Ints]:
        """The transpose, and the entry of this pattern that each of its entries holds."""
        pattern, position = Pattern.from_entries(self.indices, self.rows, self.shape[::-1])
        source = np.empty_like(position)
        source[position] = np.arange(self.nnz, dtype=np.int32)
        return pattern, source

    def select(self, rows: Mask, columns: Mask) -> tuple["Pattern", Ints]:
        """The submatrix, and the entries of this pattern that it keeps."""
        kept = np.flatnonzero(rows[self.rows] & columns[self.indices]).astype(np.int32)
        lengths = np.bincount(self.rows[kept], minlength=self.shape[0])[rows]
        indptr = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
        renumbered = np.cumsum(columns, dtype=np.int32) - 1
        shape = len(lengths), int(columns.sum())
        return Pattern(shape, indptr, renumbered[self.indices[kept]]), kept

    def dot(self, values: Floats, x: Floats) -> Floats:
        result = np.empty(self.shape[0])
        _multiply(self.for_kernels, values, x, result)
        return result

    def transposed_dot(self, values: Floats, y: Floats) -> Floats:
        result = np.zeros(self.shape[1])
        _add_transposed_product(self.for_kernels, values, y, result)
        return result

    def symmetric_dot(self, values: Floats, x: Floats) -> Floats:
        result = np.zeros(self.shape[0])
        _add_symmetric_product(self.for_kernels, values, x, result)
        return result

    def row_maxima(self, values: Floats) -> Floats:
        """The largest magnitude in each row."""
        result = np.empty(self.shape[0])
        _row_maxima(self.for_kernels, values, result)
        return result

    @cached_property
    def _diagonal_entries(self) -> Indices:
        return np.flatnonzero(self.rows == self.indices)

    @property
    def is_diagonal(self) -> bool:
        return len(self._diagonal_entries) == self.nnz

    def diagonal_of(self, values: Floats) -> Floats:
        diagonal, entries = np.zeros(self.shape[0]), self._diagonal_entries
        diagonal[self.indices[entries]] = values[entries]
        return diagonal

    def dense_rows(self, values: Floats, rows: Indices) -> Floats:
        lengths = self.row_lengths[rows]
        owner = np.repeat(np.arange(len(rows)), lengths)
        entries = np.arange(len(owner)) + (self.indptr[rows] + lengths - np.cumsum(lengths))[owner]
        result = np.zeros((len(rows), self.shape[1]))
        result[owner, self.indices[entries]] = values[entries]
        return result

    def matrix(self, values: Floats) -> "csr_array":
        """The SciPy array with these values."""
        from scipy.sparse import csr_array

        return csr_array((values, self.indices, self.indptr), shape=self.shape)


def merge_entries(
    parts: list[tuple[Any, Any]], shape: tuple[int, int]
) -> tuple[Pattern, list[Ints]]:
    """The union of several lists of (rows, columns), and the positions of each list in it."""
    rows, columns = (np.concatenate(side) for side in zip(*parts, strict=True))
    pattern, position = Pattern.from_entries(rows, columns, shape)
    ends = itertools.accumulate((len(part[0]) for part in parts), initial=0)
    return pattern, [position[begin:end] for begin, end in itertools.pairwise(ends)]


def add_at(target: Floats, position: Ints, values: Floats) -> None:
    """target[position] += values, with repeats summed."""
    _add_at(len(position), target, position, values)


def product_pattern(left: Pattern, right: Pattern, lower: bool = False) -> Pattern:
    """The pattern of left @ right, or of its lower triangle."""
    shape = left.shape[0], right.shape[1]
    indptr, indices = np.zeros(shape[0] + 1, np.int32), np.empty(0, np.int32)
    for fill in (False, True):
        seen = np.full(shape[1], -1, np.int32)
        result = Rows(shape[0], indptr, indices)
        nnz = _product_entries(left.for_kernels, right.for_kernels, result, seen, lower, fill)
        if not fill:
            check_size(nnz, "a product of sparse matrices")
            indices = np.empty(nnz, np.int32)
    return Pattern.from_entries(Pattern(shape, indptr, indices).rows, indices, shape)[0]


class Product:
    """left @ right, or its lower triangle, on fixed patterns. A zero on the left cancels a NaN."""

    def __init__(self, left: Pattern, right: Pattern, lower: bool = False) -> None:
        self.pattern = product_pattern(left, right, lower)
        row = np.zeros(right.shape[1])
        operands = Operands(
            left.for_kernels, right.for_kernels, self.pattern.for_kernels, 0, lower, row
        )
        self._operands = operands

    def __call__(self, left: Floats, right: Floats) -> Floats:
        result = np.empty(self.pattern.nnz)
        multiply_rows(self._operands, left, right, result)
        return result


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


@helper
def _counting_sort(count: int, keys: Ints, size: int, start: Ints, items: Ints, out: Ints) -> None:
    for k in range(count):
        start[keys[k] + 1] += 1
    for key in range(size):
        start[key + 1] += start[key]
    for k in range(count):
        key = keys[items[k]]
        out[start[key]] = items[k]
        start[key] += 1


@kernel
def _sort_entries(
    count: int,
    rows: Ints,
    columns: Ints,
    width: int,
    by_row: Ints,
    by_column: Ints,
    order: Ints,
    out: Rows,
    position: Ints,
) -> int:
    """By column and then by row, with repeats merged. `by_row` and `by_column` arrive as zeros."""
    for k in range(count):
        order[k] = k
    _counting_sort(count, columns, width, by_column, order, position)
    _counting_sort(count, rows, out.height, by_row, position, order)
    nnz, row, column = 0, -1, -1
    for k in range(count):
        entry = order[k]
        if rows[entry] != row or columns[entry] != column:
            row, column = rows[entry], columns[entry]
            out.column[nnz] = column
            out.start[row + 1] += 1
            nnz += 1
        position[entry] = nnz - 1
    for i in range(out.height):
        out.start[i + 1] += out.start[i]
    return nnz


@kernel
def _add_at(count: int, target: Floats, position: Ints, values: Floats) -> None:
    for k in range(count):
        target[position[k]] += values[k]


@kernel
def _multiply(a: Rows, values: Floats, x: Floats, result: Floats) -> None:
    for i in range(a.height):
        total = 0.0
        for k in range(a.start[i], a.start[i + 1]):
            total += values[k] * x[a.column[k]]
        result[i] = total


@kernel
def _add_transposed_product(a: Rows, values: Floats, y: Floats, result: Floats) -> None:
    for i in range(a.height):
        factor = y[i]
        for k in range(a.start[i], a.start[i + 1]):
            result[a.column[k]] += values[k] * factor


@kernel
def _add_symmetric_product(a: Rows, values: Floats, x: Floats, result: Floats) -> None:
    for i in range(a.height):
        total, factor = 0.0, x[i]
        for k in range(a.start[i], a.start[i + 1]):
            j = a.column[k]
            total += values[k] * x[j]
            if j != i:
                result[j] += values[k] * factor
        result[i] += total


@kernel
def _row_maxima(a: Rows, values: Floats, result: Floats) -> None:
    for i in range(a.height):
        largest = 0.0
        for k in range(a.start[i], a.start[i + 1]):
            largest = max(largest, abs(values[k]))
        result[i] = largest
