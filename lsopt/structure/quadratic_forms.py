"""Whether sums of products of linear functions are positive semidefinite."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Ints, Mask, all_finite
from lsopt.core.affine import Affine, entry_pairs
from lsopt.core.sparsity import Pattern, add_at, merge_entries
from lsopt.linalg.supernodal import Supernodal
from lsopt.runtime import ranks


class LinearProducts(NamedTuple):
    """Each is weight × left × right, and belongs to one form."""

    owner: Ints
    weight: Floats
    left: Affine
    right: Affine

    def select(self, chosen: Mask) -> "LinearProducts":
        left, right = self.left.select(chosen), self.right.select(chosen)
        return LinearProducts(self.owner[chosen], self.weight[chosen], left, right)

    def numbered(self, count: int) -> tuple[Pattern, list[Ints]]:
        """The variables of `count` forms, and the place among those of each factor's entries."""
        patterns = self.left.pattern, self.right.pattern
        entries = [(self.owner[pattern.rows], pattern.indices) for pattern in patterns]
        return merge_entries(entries, (count, patterns[0].shape[1]))


def are_semidefinite(products: LinearProducts, count: int) -> Mask:
    """For each of `count` forms, without the factors' offsets. True holds up to rounding.

    Those that pass the test of their 2 × 2 minors are the blocks of one matrix, and stand or fall
    with its factorisation.
    """
    form, pattern, values = _block_diagonal(products, count)
    diagonal = pattern.diagonal_of(values)
    limits = np.sqrt(np.maximum(diagonal, 0.0))
    limits = limits[pattern.rows] * limits[pattern.indices]
    passes = np.ones(count, np.bool_)
    holds = np.isfinite(values) & (np.abs(values) <= (1 + UNRESOLVED) * limits)
    passes[form[pattern.rows[~holds]]] = False

    is_kept = passes[form] & (diagonal > 0)
    kept, entries = pattern.select(is_kept, is_kept)
    if not _is_definite(kept, values[entries] / limits[entries]):
        passes[:] = False
    return passes


def _block_diagonal(products: LinearProducts, count: int) -> tuple[Ints, Pattern, Floats]:
    """The form of each column, and the lower triangle of all the forms' matrices."""
    _, weight, left, right = products
    variables, (left_columns, right_columns) = products.numbered(count)
    of_left, of_right = entry_pairs(left.pattern, np.arange(len(weight)), right.pattern)
    i, j = left_columns[of_left], right_columns[of_right]
    terms = weight[left.pattern.rows[of_left]] * left.slopes[of_left] * right.slopes[of_right]
    shape = variables.nnz, variables.nnz
    pattern, position = Pattern.from_entries(np.maximum(i, j), np.minimum(i, j), shape)
    values = np.zeros(pattern.nnz)
    add_at(values, position, np.where(i == j, terms, terms / 2))
    return variables.rows, pattern, values


def _is_definite(pattern: Pattern, values: Floats) -> bool:
    """Of a matrix with a unit diagonal, after a shift that covers the rounding in its entries."""
    if pattern.is_diagonal:
        return True
    shifted = values + UNRESOLVED * (pattern.rows == pattern.indices)
    with ranks.alone():
        return all_finite(shifted) and Supernodal(pattern).factor(shifted, 0) == 0
