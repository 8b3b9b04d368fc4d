"""The augmented system without its defined variables and their rows.

Those rows give dx = Z du + a particular step, where du belongs to the variables that stay. What is
left is a system of the same kind, with ZᵀHZ and JZ, and the same excess of negative eigenvalues.
"""

from collections.abc import Callable

import numpy as np

from lsopt.arrays import Floats, Indices, gathered
from lsopt.core.products import Congruence, Operands, Product, chained_pattern, multiply_rows
from lsopt.core.sparsity import Pattern, add_at, grouped, merge_entries
from lsopt.linalg.definitions import Definitions, define, pull_back
from lsopt.linalg.equilibration import Blocks, Equilibrated, Matrix
from lsopt.linalg.formulation import Form


class Substituted(Form):
    pivots, regularisation = False, 0.0  # the system that is left gets its own

    def __init__(
        self,
        hessian: Pattern,
        jacobian: Pattern,
        defined: Definitions,
        inner: Callable[[Pattern, Pattern], Form],
    ) -> None:
        (m, n), self._defined = jacobian.shape, defined
        self._patterns = hessian.for_kernels, jacobian.for_kernels
        stays, is_left = np.ones(n, np.bool_), np.ones(m, np.bool_)
        stays[jacobian.indices[defined.entry]] = is_left[defined.row] = False
        self._left = np.flatnonzero(np.append(stays, is_left)).astype(np.int32)
        self._columns, self._rows = np.flatnonzero(stays), np.flatnonzero(is_left)
        self._basis = _Basis(jacobian, defined, self._columns)
        rows, self._entries = jacobian.select(is_left, np.ones(n, np.bool_))
        diagonal = np.arange(n, dtype=np.int32)
        parts = [(hessian.rows, hessian.indices), (diagonal, diagonal)]
        self._top, self._positions = merge_entries(parts, hessian.shape)
        self._congruence = Congruence(self._top, self._basis.pattern)
        self._product = Product(rows, self._basis.pattern)
        self._inner = inner(self._congruence.pattern, self._product.pattern)
        self.name, self.operations = self._inner.name, self._inner.operations

    def factor(self, hessian: Floats, jacobian: Floats, primal: Floats, dual: Floats) -> int | None:
        """A row that yields, as an elastic one does, defines nothing."""
        inner, defined = self._inner, self._defined
        least_pivot = np.abs(gathered(jacobian, defined.entry)).min()
        # Its inverse square multiplies the rounding errors, as a condensed row's does.
        if not gathered(dual, defined.row).max() <= inner.regularisation < least_pivot**2:
            return None
        self._matrix = Matrix(*self._patterns, Blocks(hessian, jacobian, primal, dual))
        top = np.zeros(self._top.nnz)
        for position, values in zip(self._positions, (hessian, primal), strict=True):
            add_at(top, position, values)
        basis = self._basis.values(jacobian)
        blocks = Blocks(
            self._congruence(top, basis),
            self._product(gathered(jacobian, self._entries), basis),
            np.zeros(len(self._columns)),
            dual[self._rows],
        )
        left = Equilibrated(self._congruence.pattern, self._product.pattern, blocks)
        self._scale = left.scale
        floored = np.maximum(left.blocks.dual, inner.regularisation)
        return inner.factor(*left.blocks[:3], floored) if left.finite else None

    def solve(self, rhs: Floats) -> Floats:
        matrix, n, solution = self._matrix, self._top.shape[0], np.zeros(len(rhs))
        rows = matrix.jacobian, matrix.values.jacobian, self._defined

        def pulled_back() -> Floats:
            define(*rows, rhs[n:], solution)
            residual = rhs - matrix.times(solution)
            pull_back(*rows, residual, solution[n:])
            return residual

        left = self._scale * gathered(pulled_back(), self._left)
        solution[self._left] = self._scale * self._inner.solve(left)
        pulled_back()
        return solution


class _Basis:
    """Z, by the chain rule through the definitions."""

    def __init__(self, jacobian: Pattern, defined: Definitions, columns: Indices) -> None:
        n, left = jacobian.shape[1], len(columns)
        variable = np.append(columns, jacobian.indices[defined.entry]).astype(np.int32)
        place = grouped(variable, n)[1]  # those that stay come first, and then the defined ones
        pivot = np.full(jacobian.shape[0], -1, np.int32)
        pivot[defined.row] = defined.entry
        pivot = gathered(pivot, jacobian.rows)
        entries = np.flatnonzero((pivot >= 0) & (pivot != np.arange(jacobian.nnz)))
        owners = place[jacobian.indices[pivot[entries]]] - left
        local, position = Pattern.from_entries(
            owners, place[jacobian.indices[entries]], (defined.size, n)
        )
        self._entries, self._pivots = np.empty((2, len(entries)), np.int32)
        self._entries[position], self._pivots[position] = entries, pivot[entries]
        total = chained_pattern(local, left)
        rows = total.for_kernels
        self._operands = Operands(local.for_kernels, rows, rows, left, False, np.zeros(left))
        self.pattern, position = Pattern.from_entries(
            gathered(variable, total.rows), total.indices, total.shape
        )
        self._source = grouped(position, len(position))[1]

    def values(self, jacobian: Floats) -> Floats:
        local = gathered(jacobian, self._entries) / -gathered(jacobian, self._pivots)
        total = np.ones(self.pattern.nnz)
        multiply_rows(self._operands, local, total, total)
        return gathered(total, self._source)
