"""The matrix that is factorised: the augmented one, with rows or variables condensed away."""

import copy
import math
from abc import ABC, abstractmethod

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.core.sparsity import Pattern, Product, add_at, merge_entries
from lsopt.linalg.backends import Bordered
from lsopt.linalg.factoriser import Factoriser

MAX_BORDER = 30
LEAST_CONDENSED = 1e-11  # regularisation, whose inverse multiplies the rounding errors
LONG_ROW = 10  # entries
SECOND_ORDERING = 1000  # operations for each entry: a factorisation that costs more repays one
WORTH_KEEPING = 3.0  # kept rows make the factors less stable, so they must save this factor


def dense_rows(hessian: Pattern, jacobian: Pattern) -> Mask:
    """The rows that would put too much fill in JᵀJ."""
    n, lengths = hessian.shape[0], jacobian.row_lengths.astype(np.float64)
    budget = 20.0 * (hessian.nnz + jacobian.nnz + n)
    if n * n <= budget:
        return np.zeros(len(lengths), np.bool_)
    ascending = np.sort(lengths)
    too_long = ascending[np.cumsum(ascending**2) > budget]
    limit = min(2 * math.sqrt(n), too_long[0] - 1 if len(too_long) else math.inf)
    return lengths > max(limit, 50)


class Form(ABC):
    """One way to solve with the equilibrated and regularised system."""

    name: str  # of the back end
    pivots: bool
    regularisation: float  # the least entry of the dual block

    @abstractmethod
    def factor(self, hessian: Floats, jacobian: Floats, primal: Floats, dual: Floats) -> int | None:
        """How many more negative eigenvalues there are than rows; None after a breakdown."""

    @abstractmethod
    def solve(self, rhs: Floats) -> Floats: ...


class Formulation(Form):
    """[[H + Jcᵀ Dc⁻¹ Jc, Jkᵀ], [Jk, -Dk]], for condensed rows c and kept rows k."""

    def __init__(
        self, hessian: Pattern, jacobian: Pattern, kept: Mask, backend: type[Factoriser]
    ) -> None:
        n, every_column = hessian.shape[0], np.ones(hessian.shape[0], np.bool_)
        self._n, self._kept, self._condensed = n, np.flatnonzero(kept), np.flatnonzero(~kept)
        border, self._border_entries = jacobian.select(kept, every_column)
        squared = Pattern.empty((n, n))
        if len(self._condensed):
            self._rows, self._row_entries = jacobian.select(~kept, every_column)
            transposed, self._transposing = self._rows.transposed
            self._product = Product(transposed, self._rows, lower=True)
            squared = self._product.pattern
        size = n + len(self._kept)
        diagonal = np.arange(size, dtype=np.int32)
        parts = [
            (hessian.rows, hessian.indices),
            (squared.rows, squared.indices),
            (border.rows + n, border.indices),
            (diagonal, diagonal),
        ]
        self._pattern, self._positions = merge_entries(parts, (size, size))
        if len(self._kept) and not backend.counts_inertia:
            self.factoriser: Factoriser = Bordered(self._pattern, n, backend)
        else:
            self.factoriser = backend(self._pattern)
        self.regularisation = 1e-14 if backend.pivots else 1e-8
        self.name, self.pivots = backend.name, backend.pivots

    def less_regularised(self) -> "Formulation":
        """For nearly dependent rows. It shares the analysis and the storage, and loses digits."""
        twin = copy.copy(self)
        twin.regularisation = LEAST_CONDENSED
        return twin

    def factor(self, hessian: Floats, jacobian: Floats, primal: Floats, dual: Floats) -> int | None:
        values = np.zeros(self._pattern.nnz)
        of_hessian, of_product, of_border, of_diagonal = self._positions
        if len(self._condensed):
            self._inverse = 1 / dual[self._condensed]
            self._jacobian = jacobian.take(self._row_entries) if len(self._kept) else jacobian
            weighted = self._jacobian * self._inverse.take(self._rows.rows)
            add_at(
                values, of_product, self._product(self._jacobian.take(self._transposing), weighted)
            )
            # Keeps the product's own rounding error from looking like negative curvature.
            primal = primal + 2e-15 * values.take(of_diagonal[: self._n])
        add_at(values, of_hessian, hessian)
        add_at(values, of_diagonal[: self._n], primal)
        if len(self._kept):
            add_at(values, of_border, jacobian.take(self._border_entries))
            add_at(values, of_diagonal[self._n :], -dual[self._kept])
        negative = self.factoriser.factor(values, len(self._kept))
        return None if negative is None else negative - len(self._kept)

    def solve(self, rhs: Floats) -> Floats:
        if not len(self._condensed):
            return self.factoriser.solve(rhs)
        n, solution = self._n, np.empty_like(rhs)
        condensed = self._condensed if len(self._kept) else slice(None)
        bottom = rhs[n:][condensed]
        top = rhs[:n] + self._rows.transposed_dot(self._jacobian, bottom * self._inverse)
        reduced = self.factoriser.solve(np.concatenate([top, rhs[n:][self._kept]]))
        solution[:n], solution[n:][self._kept] = reduced[:n], reduced[n:]
        solution[n:][condensed] = (self._rows.dot(self._jacobian, reduced) - bottom) * self._inverse
        return solution


def cheapest_condensed(
    hessian: Pattern, jacobian: Pattern, kept: Mask, backend: type[Factoriser]
) -> Formulation:
    """Where condensing the long rows is predicted to fill the factor, they are kept too."""
    form, long = Formulation(hessian, jacobian, kept, backend), jacobian.row_lengths > LONG_ROW
    entries = hessian.nnz + jacobian.nnz + sum(jacobian.shape)
    if not (long & ~kept).any() or not form.factoriser.operations > SECOND_ORDERING * entries:
        return form
    other = Formulation(hessian, jacobian, kept | long, backend)
    return (
        other if WORTH_KEEPING * other.factoriser.operations < form.factoriser.operations else form
    )


def suits_normal_equations(hessian: Pattern, jacobian: Pattern) -> bool:
    """A diagonal Hessian, and J Jᵀ about as sparse as Jᵀ J but smaller."""
    m, n = jacobian.shape
    if not 0 < m <= 0.8 * n or not hessian.is_diagonal:
        return False
    by_column = np.bincount(jacobian.indices).astype(np.float64)
    by_row = jacobian.row_lengths.astype(np.float64)
    return bool(by_column @ by_column <= min(1.2 * float(by_row @ by_row), 50 * jacobian.nnz))


class NormalEquations(Form):
    """D + J H⁻¹ Jᵀ, for a diagonal H. It needs almost no regularisation, but H must be regular."""

    def __init__(self, hessian: Pattern, jacobian: Pattern, backend: type[Factoriser]) -> None:
        self._hessian, self._rows = hessian, jacobian
        transposed, self._transposing = jacobian.transposed
        self._product = Product(jacobian, transposed, lower=True)
        squared, diagonal = self._product.pattern, np.arange(jacobian.shape[0], dtype=np.int32)
        parts = [(squared.rows, squared.indices), (diagonal, diagonal)]
        self._pattern, self._positions = merge_entries(parts, squared.shape)
        self.factoriser, self.regularisation = backend(self._pattern), 1e-14
        self.name, self.pivots = backend.name, backend.pivots

    def factor(self, hessian: Floats, jacobian: Floats, primal: Floats, dual: Floats) -> int | None:
        diagonal, values = primal.copy(), np.zeros(self._pattern.nnz)
        add_at(diagonal, self._hessian.indices, hessian)
        negative = np.count_nonzero(diagonal < 0)
        if not np.abs(diagonal).min() > 1e-14 or (negative and not self.factoriser.counts_inertia):
            return None
        self._inverse, self._jacobian = 1 / diagonal, jacobian
        weighted = jacobian * self._inverse.take(self._rows.indices)
        of_product, of_diagonal = self._positions
        add_at(values, of_product, self._product(weighted, jacobian.take(self._transposing)))
        add_at(values, of_diagonal, dual + 1e-14 * np.abs(values.take(of_diagonal)))
        # By Haynsworth's formula, each negative pivot makes up for a negative entry of H.
        found = self.factoriser.factor(values, int(negative))
        return None if found is None or found > negative else int(negative) - found

    def solve(self, rhs: Floats) -> Floats:
        top, bottom = np.split(rhs, [len(self._inverse)])
        dy = self.factoriser.solve(self._rows.dot(self._jacobian, top * self._inverse) - bottom)
        return np.concatenate(
            [(top - self._rows.transposed_dot(self._jacobian, dy)) * self._inverse, dy]
        )
