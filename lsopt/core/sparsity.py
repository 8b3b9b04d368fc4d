"""Fixed sparsity patterns: analysed once, refilled with values every iteration."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices, Ints, Mask, gathered
from lsopt.core.space import Space, sharing
from lsopt.errors import ModelError
from lsopt.jit import helper, kernel
from lsopt.runtime.records import cached_property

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
    """Compressed rows with sorted columns. A symmetric matrix keeps its lower triangle.

    Across ranks, the whole matrix is the sum of theirs, which overlap in the shared columns.
    """

    shape: tuple[int, int]
    indptr: Ints
    indices: Ints
    shared: int = 0  # the leading columns that every rank has

    @staticmethod
    def from_entries(
        rows: Ints | Indices, columns: Ints | Indices, shape: tuple[int, int]
    ) -> tuple["Pattern", Ints]:
        """The pattern of these entries, repeats merged, and the position of each entry in it."""
        count = len(rows)
        check_size(count, "a sparse matrix")
        rows = np.ascontiguousarray(rows, np.int32)
        columns = np.ascontiguousarray(columns, np.int32)
        indptr = np.zeros(shape[0] + 1, np.int32)
        position = np.empty(count, np.int32)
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

    @cached_property
    def nnz(self) -> int:
        return len(self.indices)

    @cached_property
    def space(self) -> Space:
        """Of the vectors with an entry for each column."""
        return sharing(self.shared)

    @cached_property
    def row_lengths(self) -> Ints:
        return self.indptr[1:] - self.indptr[:-1]

    @cached_property
    def rows(self) -> Ints:
        """The row of each entry."""
        return np.arange(self.shape[0], dtype=np.int32).repeat(self.row_lengths)

    @cached_property
    def for_kernels(self) -> Rows:
        return Rows(self.shape[0], self.indptr, self.indices)

    @cached_property
    def transposed(self) -> tuple["Pattern", Ints]:
        """The transpose, and the entry of this pattern that each of its entries holds."""
        start, source = grouped(self.indices, self.shape[1])
        return Pattern(self.shape[::-1], start, gathered(self.rows, source)), source

    def select(self, rows: Mask, columns: Mask) -> tuple["Pattern", Ints]:
        """The submatrix, and the entries of this pattern that it keeps."""
        shape = int(np.count_nonzero(rows)), int(np.count_nonzero(columns))
        renumbered = columns.cumsum(dtype=np.int32) * columns - 1
        out = Rows(shape[0], np.zeros(shape[0] + 1, np.int32), np.empty(self.nnz, np.int32))
        kept = np.empty(self.nnz, np.int32)
        nnz = _select(self.for_kernels, rows.nonzero()[0].astype(np.int32), renumbered, out, kept)
        shared = self.shared and int(np.count_nonzero(columns[: self.shared]))
        return Pattern(shape, out.start, out.column[:nnz].copy(), shared), kept[:nnz].copy()

    def dot(self, values: Floats, x: Floats) -> Floats:
        result = np.empty(self.shape[0])
        _multiply(self.for_kernels, values, x, result)
        return result

    def transposed_dot(self, values: Floats, y: Floats) -> Floats:
        result = np.zeros(self.shape[1])
        _add_transposed_product(self.for_kernels, values, y, result)
        return self.space.assemble(result)

    def symmetric_dot(self, values: Floats, x: Floats) -> Floats:
        result = np.zeros(self.shape[0])
        _add_symmetric_product(self.for_kernels, values, x, result)
        return self.space.assemble(result)

    def row_maxima(self, values: Floats) -> Floats:
        """The largest magnitude in each row."""
        result = np.empty(self.shape[0])
        _row_maxima(self.for_kernels, values, result)
        return result

    @cached_property
    def is_diagonal(self) -> bool:
        return self.rows.tobytes() == self.indices.tobytes()

    def diagonal_of(self, values: Floats) -> Floats:
        """Of a lower triangle."""
        diagonal = np.empty(self.shape[0])
        _take_diagonal(self.for_kernels, values, diagonal)
        return self.space.assemble(diagonal)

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


class Matrix(NamedTuple):
    pattern: Pattern
    values: Floats

    @staticmethod
    def from_entries(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> "Matrix":
        """Repeats are summed."""
        pattern, position = Pattern.from_entries(rows, columns, shape)
        sums = np.zeros(pattern.nnz)
        add_at(sums, position, np.array(values, float))
        return Matrix(pattern, sums)

    def dot(self, x: Floats) -> Floats:
        return self.pattern.dot(self.values, x)

    def transposed_dot(self, y: Floats) -> Floats:
        return self.pattern.transposed_dot(self.values, y)

    def transposed(self) -> "Matrix":
        pattern, entries = self.pattern.transposed
        return Matrix(pattern, self.values[entries])


def merge_entries(
    parts: list[tuple[Any, Any]], shape: tuple[int, int]
) -> tuple[Pattern, list[Ints]]:
    """The union of several lists of (rows, columns), and the positions of each list in it."""
    rows, columns = map(np.concatenate, zip(*parts, strict=True))
    pattern, position = Pattern.from_entries(rows, columns, shape)
    ends = itertools.accumulate([len(part[0]) for part in parts], initial=0)
    return pattern, [position[begin:end] for begin, end in itertools.pairwise(ends)]


def grouped(keys: Ints, size: int) -> tuple[Ints, Ints]:
    """Where each key's items start, and the items in the order of their keys."""
    start = np.zeros(size + 2, np.int32)
    items = np.empty(len(keys), np.int32)
    _group(len(keys), keys, size, start, items)
    return start[:-1], items


def add_at(target: Floats, position: Ints, values: Floats) -> None:
    """target[position] += values, with repeats summed."""
    _add_at(len(position), target, position, values)


@kernel
def _group(count: int, keys: Ints, size: int, start: Ints, items: Ints) -> None:
    for k in range(count):
        start[keys[k] + 2] += 1
    for key in range(size):
        start[key + 2] += start[key + 1]
    for k in range(count):
        items[start[keys[k] + 1]] = k
        start[keys[k] + 1] += 1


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
def _select(a: Rows, rows: Ints, renumbered: Ints, out: Rows, kept: Ints) -> int:
    nnz = 0
    for i in range(out.height):
        for k in range(a.start[rows[i]], a.start[rows[i] + 1]):
            out.column[nnz], kept[nnz] = renumbered[a.column[k]], k
            nnz += out.column[nnz] >= 0
        out.start[i + 1] = nnz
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
def _take_diagonal(lower: Rows, values: Floats, diagonal: Floats) -> None:
    for i in range(lower.height):
        last = lower.start[i + 1] - 1
        has_entry = last >= lower.start[i] and lower.column[last] == i
        diagonal[i] = values[last] if has_entry else 0.0


@kernel
def _row_maxima(a: Rows, values: Floats, result: Floats) -> None:
    for i in range(a.height):
        largest = 0.0
        for k in range(a.start[i], a.start[i + 1]):
            largest = max(largest, abs(values[k]))
        result[i] = largest
