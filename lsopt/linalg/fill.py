"""Whether a matrix is cheaper to iterate on than to factorise, judged before any ordering."""

import numpy as np

from lsopt.arrays import Ints
from lsopt.core.sparsity import Pattern, Rows
from lsopt.jit import helper, kernel
from lsopt.linalg.supernodal.ordering import DENSE_PER_ROOT

# A conjugate gradient step takes as long as this many operations of a factorisation, for each
# entry of the matrix and for each variable. Those run at the speed of BLAS, and it does not.
STEP_PER_ENTRY, STEP_PER_VARIABLE = 40.0, 200.0
# The operations of a factorisation, over the cube of the widest level of a breadth-first search.
# That level separates the graph, and so its rows fill in.
OPERATIONS_PER_CUBE = 2.0
HEAVY_FILL = 1000.0  # steps for the price of a factorisation, from which iterating always pays


def in_steps(operations: float, hessian: Pattern) -> float:
    """The cost of these operations, in conjugate gradient steps."""
    return operations / (STEP_PER_ENTRY * hessian.nnz + STEP_PER_VARIABLE * hessian.shape[0])


def estimated_steps(hessian: Pattern) -> float:
    """The cost of a factorisation. It is far too high for a graph like a tree."""
    return in_steps(OPERATIONS_PER_CUBE * separator_width(hessian) ** 3, hessian)


def separator_width(lower: Pattern) -> float:
    """Of the widest level of a breadth-first search in a symmetric matrix's graph."""
    n = lower.shape[0]
    if np.array_equal(lower.rows, lower.indices):
        return 0.0
    above = lower.transposed[0]
    is_seen = (lower.row_lengths + above.row_lengths > DENSE_PER_ROOT * n**0.5).astype(np.int32)
    queue = np.empty(n, np.int32)
    return float(_widest_level(lower.for_kernels, above.for_kernels, is_seen, queue))


def may_fill_heavily(hessian: Pattern) -> bool:
    densest = in_steps(hessian.shape[0] ** 3 / 3, hessian) if hessian.nnz else 0.0
    return densest > HEAVY_FILL and estimated_steps(hessian) > HEAVY_FILL


@helper
def _visit(graph: Rows, node: int, is_seen: Ints, queue: Ints, end: int) -> int:
    for k in range(graph.start[node], graph.start[node + 1]):
        if not is_seen[graph.column[k]]:
            is_seen[graph.column[k]], queue[end] = 1, graph.column[k]
            end += 1
    return end


@kernel
def _widest_level(below: Rows, above: Rows, is_seen: Ints, queue: Ints) -> int:
    widest, begin, end = 0, 0, 0
    for root in range(below.height):
        if not is_seen[root]:
            is_seen[root], queue[end] = 1, root
            end += 1
        while begin < end:
            widest, level_end = max(widest, end - begin), end
            for at in range(begin, level_end):
                end = _visit(below, queue[at], is_seen, queue, end)
                end = _visit(above, queue[at], is_seen, queue, end)
            begin = level_end
    return widest
