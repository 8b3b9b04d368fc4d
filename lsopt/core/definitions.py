"""Which variables an equality defines in terms of others: residuals, predictions, rates."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices
from lsopt.core.sparsity import Pattern
from lsopt.runtime import ranks

DEEPEST = 4  # levels; each costs an evaluation whenever the variables are computed


class Definitions(NamedTuple):
    """One level: each rests on earlier levels, and on variables that nothing defines."""

    constraints: Indices
    variables: Indices
    entries: Indices  # of the Jacobian: the defined variable's, in its row


def find_definitions(jacobian: Pattern, pivots: Floats) -> list[Definitions]:
    """`pivots` has the magnitude of each entry that may define its variable, and else zero."""
    if not ranks.any(pivots):
        return []
    entries, levels = _matched(jacobian, pivots), list[Definitions]()
    while ranks.any(len(entries)) and len(levels) < DEEPEST:
        rows, variables = _positions(jacobian, entries)
        is_pending = np.bincount(variables, minlength=jacobian.shape[1]).astype(float)
        is_ready = jacobian.dot(np.ones(jacobian.nnz), is_pending)[rows] == 1
        levels.append(Definitions(rows[is_ready], variables[is_ready], entries[is_ready]))
        entries = entries[~is_ready]
    return levels


def _positions(jacobian: Pattern, entries: Indices) -> tuple[Indices, Indices]:
    return jacobian.rows[entries].astype(np.intp), jacobian.indices[entries].astype(np.intp)


def _matched(jacobian: Pattern, pivots: Floats) -> Indices:
    """Greedily: a row takes its least used variable, and a variable its shortest row."""
    uses = np.bincount(jacobian.indices, minlength=jacobian.shape[1])
    left = np.flatnonzero(pivots)
    rows, variables = _positions(jacobian, left)
    left = left[np.lexsort((-pivots[left], jacobian.row_lengths[rows], uses[variables]))]
    matched = left[:0]
    for _ in range(DEEPEST):
        rows, variables = _positions(jacobian, left)
        best = np.sort(np.unique(rows, return_index=True)[1])
        best = best[np.unique(variables[best], return_index=True)[1]]
        matched = np.append(matched, left[best])
        left = left[~np.isin(rows, rows[best]) & ~np.isin(variables, variables[best])]
    return matched
