"""The block-triangular order of a square Jacobian."""

import numpy as np

from lsopt.arrays import Indices, Ints
from lsopt.core.sparsity import Pattern, Rows
from lsopt.jit import kernel


def levels(pattern: Pattern) -> tuple[Indices, Indices] | None:
    """By row and by column. The rows of a level decide its columns, given the earlier levels.

    None if the rows cannot each be paired with a column of their own.
    """
    from scipy.sparse import csgraph

    matrix = pattern.matrix(np.ones(pattern.nnz))
    row_of = csgraph.maximum_bipartite_matching(matrix, perm_type="row")
    if pattern.shape[0] != pattern.shape[1] or (row_of < 0).any():
        return None
    count, block = csgraph.connected_components(matrix[row_of], connection="strong")
    of_rows = np.empty_like(block)
    of_rows[row_of] = block
    needed_by = Pattern.from_entries(block[pattern.indices], of_rows[pattern.rows], (count, count))[
        0
    ]
    waiting = np.bincount(needed_by.indices, minlength=count).astype(np.int32) - 1  # not on itself
    level, queue = np.zeros((2, count), np.int32)
    _longest_paths(needed_by.for_kernels, waiting, queue, level)
    return level[of_rows].astype(np.intp), level[block].astype(np.intp)


@kernel
def _longest_paths(graph: Rows, waiting: Ints, queue: Ints, level: Ints) -> None:
    end = 0
    for node in range(graph.height):
        if not waiting[node]:
            queue[end], end = node, end + 1
    for at in range(graph.height):
        node = queue[at]
        for k in range(graph.start[node], graph.start[node + 1]):
            later = graph.column[k]
            if later != node:
                level[later], waiting[later] = (
                    max(level[later], level[node] + 1),
                    waiting[later] - 1,
                )
                if not waiting[later]:
                    queue[end], end = later, end + 1
