"""The augmented system with some rows condensed into the top block, and the way back."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Mask, gathered
from lsopt.core.products import product_entries
from lsopt.core.sparsity import Pattern, Rows, merge_entries
from lsopt.jit import kernel
from lsopt.linalg.equilibration import KktBlocks

# Times JᵀD⁻¹J's diagonal: this keeps that product's rounding from looking like negative curvature.
PRODUCT_ROUNDING = 2e-15


class _CondensedLayout(NamedTuple):
    hessian: Rows
    jacobian: Rows
    place: Ints  # by row: its place in the condensed system, or -1 if it is condensed
    by_column: Rows  # the condensed rows that each variable is in,
    entry: Ints  # and its entries of the Jacobian there
    result: Rows


class Condensing:
    """`inverse` is that of the dual block."""

    def __init__(self, hessian: Pattern, jacobian: Pattern, kept: Mask) -> None:
        n = hessian.shape[0]
        every_column = np.ones(hessian.shape[0], np.bool_)
        border = jacobian.select(kept, every_column)[0]
        rows, entries = jacobian.select(~kept, every_column)
        size = n + border.shape[0]
        columns, source = rows.transposed
        diagonal = np.arange(size, dtype=np.int32)
        parts = [(hessian.rows, hessian.indices), (border.rows + n, border.indices)]
        parts += [product_entries(columns, rows, lower=True), (diagonal, diagonal)]
        merged = merge_entries(parts, (size, size))[0]
        self.pattern = Pattern(merged.shape, merged.indptr, merged.indices, jacobian.shared)
        entry = gathered(entries, source)
        place = np.full(len(kept), -1, np.int32)
        place[kept] = diagonal[n:]
        by_column = Rows(n, columns.indptr, gathered(jacobian.rows, entry))
        given = hessian.for_kernels, jacobian.for_kernels
        self._layout = _CondensedLayout(*given, place, by_column, entry, self.pattern.for_kernels)
        self._zeros = np.zeros(n)

    def matrix(self, blocks: KktBlocks, inverse: Floats) -> Floats:
        values = np.empty(self.pattern.nnz)
        _assemble(self._layout, blocks, inverse, self._zeros, values)
        return values

    def rhs(self, jacobian: Floats, inverse: Floats, whole: Floats) -> Floats:
        condensed = np.empty(self.pattern.shape[0])
        _condense(self._layout, jacobian, inverse, whole, condensed)
        return condensed

    def expanded(self, jacobian: Floats, inverse: Floats, rhs: Floats, solved: Floats) -> Floats:
        solution = np.empty(len(rhs))
        _expand(self._layout, jacobian, inverse, rhs, solved, solution)
        return solution


@kernel
def _assemble(
    t: _CondensedLayout, given: KktBlocks, inverse: Floats, row: Floats, values: Floats
) -> None:
    """`row` holds zeros, before and after."""
    h, j, out = t.hessian, t.jacobian, t.result
    for i in range(h.height):
        for k in range(t.by_column.start[i], t.by_column.start[i + 1]):
            source, entry = t.by_column.column[k], t.entry[k]
            factor = given.jacobian[entry] * inverse[source]
            for b in range(j.start[source], entry + 1):
                row[j.column[b]] += factor * given.jacobian[b]
        row[i] += given.primal[i] + PRODUCT_ROUNDING * row[i]
        for k in range(h.start[i], h.start[i + 1]):
            row[h.column[k]] += given.hessian[k]
        for k in range(out.start[i], out.start[i + 1]):
            values[k], row[out.column[k]] = row[out.column[k]], 0.0
    for i in range(j.height):
        if t.place[i] >= 0:
            offset = out.start[t.place[i]] - j.start[i]
            for k in range(j.start[i], j.start[i + 1]):
                values[offset + k] = given.jacobian[k]
            values[offset + j.start[i + 1]] = -given.dual[i]


@kernel
def _condense(
    t: _CondensedLayout, jacobian: Floats, inverse: Floats, rhs: Floats, out: Floats
) -> None:
    j, n = t.jacobian, t.hessian.height
    for i in range(n):
        out[i] = rhs[i]
    for i in range(j.height):
        if t.place[i] >= 0:
            out[t.place[i]] = rhs[n + i]
        else:
            factor = rhs[n + i] * inverse[i]
            for k in range(j.start[i], j.start[i + 1]):
                out[j.column[k]] += jacobian[k] * factor


@kernel
def _expand(
    t: _CondensedLayout, jacobian: Floats, inverse: Floats, rhs: Floats, solved: Floats, out: Floats
) -> None:
    j, n = t.jacobian, t.hessian.height
    for i in range(n):
        out[i] = solved[i]
    for i in range(j.height):
        if t.place[i] >= 0:
            out[n + i] = solved[t.place[i]]
        else:
            total = 0.0
            for k in range(j.start[i], j.start[i + 1]):
                total += jacobian[k] * solved[j.column[k]]
            out[n + i] = (total - rhs[n + i]) * inverse[i]
