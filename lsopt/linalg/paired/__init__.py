"""LDLᵀ with static pivots, each of one row or of a pair.

choosing.py finds stable ones for one matrix. Later matrices keep them, and with them the factor's
structure, for as long as the factor does not grow.
"""

import math

import numpy as np

from lsopt.arrays import Floats, Ints, gathered
from lsopt.core.sparsity import Pattern, Rows, add_at, check_size
from lsopt.jit import kernel
from lsopt.linalg.factoriser import Declined, Factoriser
from lsopt.linalg.paired import kernels
from lsopt.linalg.paired.choosing import chosen_places
from lsopt.linalg.supernodal.ordering import fill_reducing
from lsopt.runtime import memory

# Of the factor's entries over the equilibrated matrix's: beyond the first, and beyond what they
# gave at first, the pivots are chosen anew. Beyond the second, another back end may do better.
USUAL_GROWTH, STABLE_GROWTH = 1e6, 1e10
# Updates for each entry, and in all. With more, the dense fronts of another back end are faster.
MOST_WORK, HARMLESS_WORK = 300, 10**6
BYTES_PER_BLOCK = 44


class Paired(Factoriser):
    name, pivots = "paired", True

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._most_work = MOST_WORK * pattern.nnz + HARMLESS_WORK
        ordering = fill_reducing(pattern)
        self._fill = ordering.entries + pattern.nnz
        self._is_heavy = ordering.operations / 2 > self._most_work
        self._blocks: _Blocks | None = None
        self._allowed_growth = USUAL_GROWTH

    def factor(self, values: Floats, expected: int) -> int | None:
        negative, growth = self._blocks.factor(values) if self._blocks else (0, math.inf)
        if growth > self._allowed_growth:
            negative, growth = self._with_new_pivots(values)
            self._allowed_growth = min(max(USUAL_GROWTH, 10 * growth), STABLE_GROWTH)
        # Stable pivots break down only if the matrix is singular.
        self.is_stable = not STABLE_GROWTH < growth < math.inf
        return negative if growth <= STABLE_GROWTH else None

    def _with_new_pivots(self, values: Floats) -> tuple[int, float]:
        self._blocks = None
        limits = self._fill, self._most_work
        places = None if self._is_heavy else chosen_places(self._pattern, values, *limits)
        if places is None:
            self._is_heavy = True
            raise Declined
        self._blocks = _Blocks(self._pattern, places)
        return self._blocks.factor(values)

    def solve(self, rhs: Floats) -> Floats:
        assert self._blocks
        return self._blocks.solve(rhs)


class _Blocks:
    """The matrix as 2-by-2 blocks, in the order of the pivots. A single row gets a 1 beside it."""

    def __init__(self, pattern: Pattern, places: Ints) -> None:
        self._places, pivot = places, places >> 1
        count = self._count = int(pivot.max()) + 1
        ends = gathered(pivot, pattern.rows), gathered(pivot, pattern.indices)
        matrix, block = Pattern.from_entries(np.maximum(*ends), np.minimum(*ends), (count, count))
        self._factor, in_factor = _structure(matrix)
        self._target = gathered(in_factor, block)
        _locate(pattern.for_kernels, places, self._target)
        is_single = np.bincount(pivot) == 1
        self._ones = 4 * self._factor.columns.start[:-1][is_single] + 3

    def factor(self, values: Floats) -> tuple[int, float]:
        stored = self._factor.values
        stored.fill(0.0)
        add_at(stored, self._target, values)
        stored[self._ones] = 1.0
        negative, growth = kernels.factor(self._factor, np.empty(self._count, np.int32))
        return int(negative), growth

    def solve(self, rhs: Floats) -> Floats:
        scratch, solution = np.zeros(2 * self._count), np.empty(len(rhs))
        kernels.solve(self._factor, len(rhs), self._places, rhs, scratch, solution)
        return solution


def _structure(matrix: Pattern) -> tuple[kernels.Factor, Ints]:
    """With the factor's block for each of the matrix's."""
    count = matrix.shape[0]
    parent, seen, counts = np.empty((3, count), np.int32)
    kernels.count_columns(matrix.for_kernels, parent, seen, counts)
    check_size(4 * (total := int(counts.sum(dtype=np.int64))), "the paired factor")
    memory.require(BYTES_PER_BLOCK * total)
    by_column, by_row = np.zeros((2, count + 1), np.int32)
    counts.cumsum(out=by_column[1:])
    factor = kernels.Factor(
        columns=Rows(count, by_column, np.empty(total, np.int32)),
        rows=Rows(count, by_row, np.empty(total - count, np.int32)),
        block=np.empty(total - count, np.int32),
        values=np.empty(4 * total),
        inverse=np.empty(3 * count),
    )
    in_factor = np.empty(matrix.nnz, np.int32)
    kernels.list_blocks(matrix.for_kernels, parent, seen, counts, factor, in_factor)
    return factor, in_factor


@kernel
def _locate(matrix: Rows, place: Ints, target: Ints) -> None:
    """Turns each entry's block into its place among the blocks' numbers."""
    for i in range(matrix.height):
        for k in range(matrix.start[i], matrix.start[i + 1]):
            ends = place[i], place[matrix.column[k]]
            target[k] = 4 * target[k] + 2 * (max(ends) % 2) + min(ends) % 2
