"""Breadth-first search between the constraints and the variables that they contain."""

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.core.sparsity import Pattern, grouped
from lsopt.jit import kernel


def reached(
    pattern: Pattern, sources: Mask, to_variable: Mask, to_constraint: Mask
) -> tuple[Mask, Mask]:
    """The constraints and the variables to which a path leads from the constraints in `sources`.

    `to_variable` and `to_constraint` say which way each entry of the Jacobian may be crossed.
    """
    m, n = pattern.shape
    rows, columns = pattern.rows, pattern.indices + np.int32(m)
    tails = np.append(rows[to_variable], columns[to_constraint])
    heads = np.append(columns[to_variable], rows[to_constraint])
    start, edges = grouped(tails, m + n)
    heads = heads[edges]
    queue = np.empty(m + n, np.int32)
    marks = np.pad(sources.astype(float), (0, n))
    while True:  # a path may pass between ranks, through the shared variables
        _spread(m + n, start, heads, marks, queue)
        before = marks[m : m + pattern.shared].copy()
        pattern.space.assemble(marks[m:], np.maximum)
        if pattern.space.all(before == marks[m : m + pattern.shared]):
            return marks[:m] > 0, marks[m:] > 0


@kernel
def _spread(size: int, start: Ints, heads: Ints, marks: Floats, queue: Ints) -> None:
    end = 0
    for node in range(size):
        if marks[node] > 0.0:
            queue[end] = node
            end += 1
    place = 0
    while place < end:
        tail = queue[place]
        place += 1
        for k in range(start[tail], start[tail + 1]):
            if marks[heads[k]] == 0.0:
                marks[heads[k]] = 1.0
                queue[end] = heads[k]
                end += 1
