"""Which variables a row defines, in terms of few others: aliases, fluxes, rates, residuals."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, gathered
from lsopt.core.sparsity import Pattern, Rows
from lsopt.jit import helper, kernel

WIDEST = 10  # variables that stay, on which one definition may rest in the end
_NEW, _OPEN, _DONE = range(3)


class Definitions(NamedTuple):
    """Each rests only on earlier ones, and on variables that stay."""

    size: int
    row: Ints
    entry: Ints  # of the Jacobian: the defined variable's, in that row


class _Search(NamedTuple):
    """By variable, except for the last two."""

    entry: Ints  # that defines it, or -1
    row: Ints
    state: Ints
    width: Ints  # how many that stay it rests on,
    leaves: Ints  # and which: WIDEST places for each
    stack: Ints
    order: Ints


def find_definitions(jacobian: Pattern, may_define: Floats) -> Definitions:
    """`may_define` holds the size of each slope that can serve as a pivot, and else zero."""
    m, n = jacobian.shape
    is_short = np.repeat(jacobian.row_lengths <= WIDEST + 1, jacobian.row_lengths)
    entries = np.flatnonzero((may_define > 0) & is_short).astype(np.int32)
    rows, columns = gathered(jacobian.rows, entries), gathered(jacobian.indices, entries)
    lengths, uses = jacobian.row_lengths[rows], np.bincount(jacobian.indices, minlength=n)[columns]
    # Markowitz's count of the fill comes first, and then the size of the pivot.
    ranking = np.lexsort((-may_define[entries], (lengths - 1) * (uses - 1))).astype(np.int32)
    entry, row = np.full((2, n), -1, np.int32)
    state, width, stack, order = np.zeros((4, n), np.int32)
    search = _Search(entry, row, state, width, np.empty(n * WIDEST, np.int32), stack, order)
    ranked = gathered(entries, ranking), gathered(rows, ranking)
    _match(jacobian.for_kernels, len(entries), *ranked, np.zeros(m, np.int32), search)
    order = order[: _settle(jacobian.for_kernels, n, search)]
    return Definitions(len(order), gathered(row, order), gathered(entry, order))


@kernel
def _match(a: Rows, count: int, entries: Ints, rows: Ints, is_used: Ints, s: _Search) -> None:
    for k in range(count):
        j = a.column[entries[k]]
        if s.entry[j] < 0 and not is_used[rows[k]]:
            s.entry[j], s.row[j], is_used[rows[k]] = entries[k], rows[k], 1


@helper
def _add_leaf(s: _Search, j: int, leaf: int) -> bool:
    for t in range(s.width[j]):
        if s.leaves[j * WIDEST + t] == leaf:
            return True
    if s.width[j] == WIDEST:
        return False
    s.leaves[j * WIDEST + s.width[j]] = leaf
    s.width[j] += 1
    return True


@helper
def _is_narrow(a: Rows, s: _Search, j: int) -> bool:
    """Gathers j's leaves. False also if it rests on a definition that waits for its own."""
    for k in range(a.start[s.row[j]], a.start[s.row[j] + 1]):
        other = a.column[k]
        if other == j:
            continue
        if s.entry[other] < 0:
            if not _add_leaf(s, j, other):
                return False
        elif s.state[other] == _OPEN:
            return False
        else:
            for t in range(s.width[other]):
                if not _add_leaf(s, j, s.leaves[other * WIDEST + t]):
                    return False
    return True


@helper
def _unvisited(a: Rows, s: _Search, j: int) -> int:
    """A defined variable in j's row, or -1."""
    for k in range(a.start[s.row[j]], a.start[s.row[j] + 1]):
        if s.entry[a.column[k]] >= 0 and s.state[a.column[k]] == _NEW:
            return int(a.column[k])
    return -1


@kernel
def _settle(a: Rows, n: int, s: _Search) -> int:
    """A depth-first search. A variable stays if it would close a cycle, or rest on too many."""
    count = 0
    for root in range(n):
        s.stack[0], depth = root, 1 if s.entry[root] >= 0 and s.state[root] == _NEW else 0
        while depth:
            j = s.stack[depth - 1]
            s.state[j] = _OPEN
            other = _unvisited(a, s, j)
            if other >= 0:
                s.stack[depth], depth = other, depth + 1
                continue
            if _is_narrow(a, s, j):
                s.order[count], count = j, count + 1
            else:
                s.entry[j] = -1
            s.state[j], depth = _DONE, depth - 1
    return count


@kernel
def define(a: Rows, slopes: Floats, d: Definitions, rhs: Floats, x: Floats) -> None:
    """Set the defined variables so that their rows of a x = rhs hold."""
    for t in range(d.size):
        miss = rhs[d.row[t]]
        for k in range(a.start[d.row[t]], a.start[d.row[t] + 1]):
            miss -= slopes[k] * x[a.column[k]]
        x[a.column[d.entry[t]]] += miss / slopes[d.entry[t]]
