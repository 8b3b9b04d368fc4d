"""Groups of columns that share no row."""

import numpy as np

from lsopt.arrays import Ints
from lsopt.core.sparsity import Pattern, Rows
from lsopt.jit import kernel


def column_colours(pattern: Pattern) -> Ints:
    m, n = pattern.shape
    colour = np.arange(n, dtype=np.int32)
    if pattern.nnz < m * n:
        by_columns = pattern.transposed[0].for_kernels
        _colour(pattern.for_kernels, by_columns, np.full(n, -1, np.int32), colour)
    return colour


@kernel
def _colour(rows: Rows, columns: Rows, taken_for: Ints, colour: Ints) -> None:
    """Each column gets the first colour that no earlier column in one of its rows has."""
    for j in range(columns.height):
        for a in range(columns.start[j], columns.start[j + 1]):
            i = columns.column[a]
            for b in range(rows.start[i], rows.start[i + 1]):
                if rows.column[b] < j:
                    taken_for[colour[rows.column[b]]] = j
        free = 0
        while taken_for[free] == j:
            free += 1
        colour[j] = free
