"""Breadth-first search between the constraints and the variables that they contain."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.core.sparsity import Pattern, Rows
from lsopt.jit import helper, kernel


class _Graph(NamedTuple):
    by_constraint: Rows
    by_variable: Rows
    entry: Ints  # of the Jacobian, for each of its transpose
    to_variable: Mask
    to_constraint: Mask


def reached(
    pattern: Pattern, sources: Mask, to_variable: Mask, to_constraint: Mask
) -> tuple[Mask, Mask]:
    """The constraints and the variables to which a path leads from the constraints in `sources`.

    `to_variable` and `to_constraint` say which way each entry of the Jacobian may be crossed.
    """
    n, (transposed, entry) = pattern.shape[1], pattern.transposed
    graph = _Graph(pattern.for_kernels, transposed.for_kernels, entry, to_variable, to_constraint)
    constraints, variables, queue = sources.copy(), np.zeros(n), np.empty(n, np.int32)
    while True:  # a path may pass between ranks, through the shared variables
        _spread(graph, constraints, variables, queue)
        before = variables[: pattern.shared].tobytes()
        pattern.space.assemble(variables, np.maximum)
        if pattern.space.all(before == variables[: pattern.shared].tobytes()):
            return constraints, variables > 0


@helper
def _leave(g: _Graph, i: int, variables: Floats, queue: Ints, end: int) -> int:
    """Queues the variables that a constraint leads to."""
    for k in range(g.by_constraint.start[i], g.by_constraint.start[i + 1]):
        if g.to_variable[k] and not variables[g.by_constraint.column[k]]:
            queue[end] = g.by_constraint.column[k]
            variables[queue[end]] = 1.0
            end += 1
    return end


@kernel
def _spread(g: _Graph, constraints: Mask, variables: Floats, queue: Ints) -> None:
    place, end = 0, 0
    for j in range(g.by_variable.height):
        if variables[j]:
            queue[end] = j
            end += 1
    for i in range(g.by_constraint.height):
        if constraints[i]:
            end = _leave(g, i, variables, queue, end)
    while place < end:
        for k in range(g.by_variable.start[queue[place]], g.by_variable.start[queue[place] + 1]):
            i = int(g.by_variable.column[k])
            if g.to_constraint[g.entry[k]] and not constraints[i]:
                constraints[i] = True
                end = _leave(g, i, variables, queue, end)
        place += 1
