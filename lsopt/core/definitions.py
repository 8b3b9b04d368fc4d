"""Which variables an equality defines in terms of others: residuals, predictions, rates."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices
from lsopt.core.sparsity import Pattern

DEEPEST = 4  # levels; each costs an evaluation whenever the variables are computed


class Definitions(NamedTuple):
    """One level: each rests on earlier levels, and on variables that nothing defines."""

    constraints: Indices
    variables: Indices
    entries: Indices  # of the Jacobian: the defined variable's, in its row


def find_definitions(jacobian: Pattern, pivots: Floats) -> list[Definitions]:
    """`pivots` has the magnitude of each entry that may define its variable, and else zero."""
    if not jacobian.space.any(pivots):
        return []
    entries = _matched(jacobian, pivots)
    levels = list[Definitions]()
    while jacobian.space.any(len(entries)) and len(levels) < DEEPEST:
        constraints, variables = _positions(jacobian, entries)
        is_pending = np.bincount(variables, minlength=jacobian.shape[1]).astype(float)
        is_ready = jacobian.dot(np.ones(jacobian.nnz), is_pending)[constraints] == 1
        levels.append(Definitions(constraints[is_ready], variables[is_ready], entries[is_ready]))
        entries = entries[~is_ready]
    return levels


def _positions(jacobian: Pattern, entries: Indices) -> tuple[Indices, Indices]:
    return jacobian.rows[entries].astype(np.intp), jacobian.indices[entries].astype(np.intp)


def _matched(jacobian: Pattern, pivots: Floats) -> Indices:
    """Greedily: an equality takes its least used variable, and a variable its shortest equality."""
    uses = np.bincount(jacobian.indices, minlength=jacobian.shape[1])
    left = np.flatnonzero(pivots)
    constraints, variables = _positions(jacobian, left)
    left = left[np.lexsort((-pivots[left], jacobian.row_lengths[constraints], uses[variables]))]
    matched = left[:0]
    for _ in range(DEEPEST):
        constraints, variables = _positions(jacobian, left)
        best = np.sort(np.unique(constraints, return_index=True)[1])
        best = best[np.unique(variables[best], return_index=True)[1]]
        matched = np.append(matched, left[best])
        left = left[~np.isin(constraints, constraints[best]) & ~np.isin(variables, variables[best])]
    return matched
