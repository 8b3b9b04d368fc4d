"""A fill-reducing order, and what a factorisation in it will cost."""

from typing import Any, NamedTuple

import numpy as np

from lsopt.arrays import Ints, Mask
from lsopt.core.sparsity import Pattern
from lsopt.linalg.supernodal.minimum_fill import minimum_fill
from lsopt.runtime import memory

# Nested dissection takes about as long as this many operations for each entry of the matrix. It is
# tried where one factorisation takes longer than that.
DISSECTION_COST = 30_000
NO_SEPARATORS = 0.02  # times n³: with so much fill, the graph has no small separators to find
# A row is set aside, and ordered last, if it has more than this many times √n entries.
DENSE_PER_ROOT = 10.0
ANALYSIS_PER_ENTRY, ANALYSIS_PER_ROW, ANALYSIS_PER_FILL = 150, 800, 2  # bytes


class Ordering(NamedTuple):
    """The tree and the counts only guide the grouping of columns, so they need not be exact."""

    order: Ints  # the variable at each position
    parent: Ints  # in the elimination tree
    counts: Ints  # of the entries in each column of the factor

    @property
    def entries(self) -> float:
        return float(self.counts.sum(dtype=np.int64))

    @property
    def operations(self) -> float:
        counts = self.counts.astype(np.float64)
        return float(counts @ counts)


def fill_reducing(pattern: Pattern) -> Ordering:
    """For a symmetric matrix, given as its lower triangle with every diagonal entry."""
    n = pattern.shape[0]
    if pattern.nnz == n:
        return Ordering(
            np.arange(n, dtype=np.int32), np.full(n, -1, np.int32), np.ones(n, np.int32)
        )
    is_dense = dense_in(pattern)
    if is_dense.all():
        return _with_dense_rows(Ordering(*np.zeros((3, 0), np.int32)), is_dense)
    if is_dense.any():
        return _with_dense_rows(fill_reducing(pattern.select(~is_dense, ~is_dense)[0]), is_dense)
    best = Ordering(*minimum_fill(pattern))
    may_pay = DISSECTION_COST * pattern.nnz < best.operations < NO_SEPARATORS * n**3
    if may_pay and memory.fits(analysis_bytes(pattern, best.entries)):
        best = min(best, _by_dissection(pattern), key=lambda found: found.operations)
    return best


def dense_in(pattern: Pattern) -> Mask:
    n = pattern.shape[0]
    degrees = pattern.row_lengths + np.bincount(pattern.indices, minlength=n)
    return np.asarray(degrees > DENSE_PER_ROOT * n**0.5)


def analysis_bytes(pattern: Pattern, fill: float = 0.0) -> float:
    """What feral takes to order a matrix whose factor has so many entries."""
    of_matrix = ANALYSIS_PER_ENTRY * pattern.nnz + ANALYSIS_PER_ROW * pattern.shape[0]
    return of_matrix + ANALYSIS_PER_FILL * fill


def feral_matrix(pattern: Pattern) -> Any:
    """The identity on this pattern: with other values, its orderings would pair pivots up."""
    import feral

    by_columns = pattern.transposed[0]
    indices = by_columns.indptr.astype(np.int64), by_columns.indices.astype(np.int64)
    identity = (by_columns.rows == by_columns.indices).astype(np.float64)
    return feral.CscMatrix(pattern.shape[0], *indices, identity)


def _by_dissection(pattern: Pattern) -> Ordering:
    import feral

    found = feral.analyze(feral_matrix(pattern), ordering="metis")
    parts = found.perm, found.etree_parent, found.col_counts
    return Ordering(*(np.asarray(part).astype(np.int32) for part in parts))


def _with_dense_rows(rest: Ordering, is_dense: np.ndarray) -> Ordering:
    dense, n = np.flatnonzero(is_dense), len(is_dense)
    last = np.arange(n - len(dense), n)
    parts = (
        np.append(np.flatnonzero(~is_dense)[rest.order], dense),
        np.append(rest.parent, last + 1),
        np.append(rest.counts + len(dense), n - last),
    )
    return Ordering(*(part.astype(np.int32) for part in parts))
