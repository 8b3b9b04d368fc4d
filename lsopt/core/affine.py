"""Sparse affine functions of the variables, and the entries of their outer products."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices, Mask
from lsopt.core.extended import summed
from lsopt.core.products import PRODUCT_BYTES
from lsopt.core.sparsity import Pattern, check_size, merge_entries
from lsopt.runtime import memory


class Affine(NamedTuple):
    """A x + offsets, with one function in each row. `slopes` holds the entries of A."""

    pattern: Pattern
    slopes: Floats
    offsets: Floats

    def at(self, x: Floats) -> Floats:
        return self.pattern.dot(self.slopes, x) + self.offsets

    def times(self, factors: Floats) -> "Affine":
        slopes = self.slopes * factors[self.pattern.rows]
        return Affine(self.pattern, slopes, self.offsets * factors)

    def plus(self, other: "Affine") -> "Affine":
        entries = [(pattern.rows, pattern.indices) for pattern in (self.pattern, other.pattern)]
        layout = merge_entries(entries, self.pattern.shape)
        slopes = summed(layout, self.slopes, other.slopes)
        return Affine(layout[0], slopes, self.offsets + other.offsets)

    def select(self, rows: Mask) -> "Affine":
        pattern, entries = self.pattern.select(rows, np.ones(self.pattern.shape[1], np.bool_))
        return Affine(pattern, self.slopes[entries], self.offsets[rows])


def entry_pairs(first: Pattern, rows: Indices, second: Pattern) -> tuple[Indices, Indices]:
    """Each entry in row rows[k] of `first`, with each entry in row k of `second`."""
    partners = rows[second.rows]
    counts = first.row_lengths[partners].astype(np.intp)
    check_size(counts.sum(), "a product of sums")
    memory.require(PRODUCT_BYTES * counts.sum(), "a product of sums")
    of_second = np.repeat(np.arange(second.nnz), counts)
    offsets = first.indptr[partners] - (np.cumsum(counts) - counts)
    return np.arange(len(of_second)) + offsets[of_second], of_second
