"""The matrix that is factorised: the augmented one, with rows or variables condensed away."""

import copy
import math
from abc import ABC, abstractmethod

import numpy as np

from lsopt.arrays import Floats, Mask, gathered
from lsopt.core.products import Product
from lsopt.core.sparsity import Pattern, add_at, merge_entries
from lsopt.linalg.backends import Bordered
from lsopt.linalg.condensing import Condensing
from lsopt.linalg.equilibration import KktBlocks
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


class KktForm(ABC):
    """One way to solve with the equilibrated and regularised system."""

    name: str  # of the back end
    # Whether no other form would do better with the matrix in hand: it has pivoted, stably.
    is_conclusive = False
    regularisation: float  # the least entry of the dual block
    operations = 0.0  # of a factorisation, where that can be large

    @abstractmethod
    def factor(self, hessian: Floats, jacobian: Floats, primal: Floats, dual: Floats) -> int | None:
        """How many more negative eigenvalues there are than rows; None after a breakdown."""

    @abstractmethod
    def solve(self, rhs: Floats) -> Floats: ...


class CondensedForm(KktForm):
    """[[H + Jcᵀ Dc⁻¹ Jc, Jkᵀ], [Jk, -Dk]], for condensed rows c and kept rows k."""

    def __init__(
        self, hessian: Pattern, jacobian: Pattern, kept: Mask, backend: type[Factoriser]
    ) -> None:
        self._condensing = Condensing(hessian, jacobian, kept)
        pattern, self._kept = self._condensing.pattern, int(np.count_nonzero(kept))
        if self._kept and not backend.counts_inertia:
            self.factoriser: Factoriser = Bordered(pattern, hessian.shape[0], backend)
        else:
            self.factoriser = backend(pattern)
        self._space = pattern.space
        self._keeps_all, self.operations = self._kept == len(kept), self.factoriser.operations
        self.regularisation = 1e-14 if backend.pivots else 1e-8
        self.name = backend.name

    def less_regularised(self) -> "CondensedForm":
        """For nearly dependent rows. It shares the analysis and the storage, and loses digits."""
        twin = copy.copy(self)
        twin.regularisation = LEAST_CONDENSED
        return twin

    def factor(self, hessian: Floats, jacobian: Floats, primal: Floats, dual: Floats) -> int | None:
        self._jacobian, self._inverse = jacobian, 1 / dual
        values = self._condensing.matrix(KktBlocks(hessian, jacobian, primal, dual), self._inverse)
        negative = self.factoriser.factor(values, self._kept)
        self.is_conclusive = self.factoriser.pivots and self.factoriser.is_stable
        return None if negative is None else negative - self._kept

    def solve(self, rhs: Floats) -> Floats:
        rhs = self._space.once(rhs)
        if self._keeps_all:
            return self.factoriser.solve(rhs)
        rows = self._jacobian, self._inverse, rhs
        return self._condensing.expanded(*rows, self.factoriser.solve(self._condensing.rhs(*rows)))


def cheapest_condensed(
    hessian: Pattern, jacobian: Pattern, kept: Mask, backend: type[Factoriser]
) -> CondensedForm:
    """Where condensing the long rows is predicted to fill the factor, they are kept too."""
    form, long = CondensedForm(hessian, jacobian, kept, backend), jacobian.row_lengths > LONG_ROW
    entries = hessian.nnz + jacobian.nnz + sum(jacobian.shape)
    if not (long & ~kept).any() or not form.operations > SECOND_ORDERING * entries:
        return form
    other = CondensedForm(hessian, jacobian, kept | long, backend)
    return other if WORTH_KEEPING * other.operations < form.operations else form


def suits_normal_equations(hessian: Pattern, jacobian: Pattern) -> bool:
    """A diagonal Hessian, and J Jᵀ about as sparse as Jᵀ J but smaller."""
    m, n = jacobian.shape
    if not 0 < m <= 0.8 * n or not hessian.is_diagonal:
        return False
    by_column = np.bincount(jacobian.indices).astype(np.float64)
    by_row = jacobian.row_lengths.astype(np.float64)
    return bool(by_column @ by_column <= min(1.2 * float(by_row @ by_row), 50 * jacobian.nnz))


class NormalEquations(KktForm):
    """D + J H⁻¹ Jᵀ, for a diagonal H. It needs almost no regularisation, but H must be regular."""

    def __init__(self, hessian: Pattern, jacobian: Pattern, backend: type[Factoriser]) -> None:
        self._hessian, self._rows = hessian, jacobian
        transposed, self._transposing = jacobian.transposed
        self._product = Product(jacobian, transposed, lower=True)
        squared, diagonal = self._product.pattern, np.arange(jacobian.shape[0], dtype=np.int32)
        parts = [(squared.rows, squared.indices), (diagonal, diagonal)]
        self._pattern, self._positions = merge_entries(parts, squared.shape)
        self.factoriser, self.regularisation = backend(self._pattern), 1e-14
        self.name = backend.name

    def factor(self, hessian: Floats, jacobian: Floats, primal: Floats, dual: Floats) -> int | None:
        diagonal, values = primal.copy(), np.zeros(self._pattern.nnz)
        add_at(diagonal, self._hessian.indices, hessian)
        negative = np.count_nonzero(diagonal < 0)
        if not np.abs(diagonal).min() > 1e-14 or (negative and not self.factoriser.counts_inertia):
            return None
        self._inverse, self._jacobian = 1 / diagonal, jacobian
        weighted = jacobian * gathered(self._inverse, self._rows.indices)
        of_product, of_diagonal = self._positions
        add_at(values, of_product, self._product(weighted, gathered(jacobian, self._transposing)))
        add_at(values, of_diagonal, dual + 1e-14 * np.abs(gathered(values, of_diagonal)))
        # By Haynsworth's formula, each negative pivot makes up for a negative entry of H.
        found = self.factoriser.factor(values, int(negative))
        return None if found is None or found > negative else int(negative) - found

    def solve(self, rhs: Floats) -> Floats:
        top, bottom = np.split(rhs, [len(self._inverse)])
        dy = self.factoriser.solve(self._rows.dot(self._jacobian, top * self._inverse) - bottom)
        return np.concatenate(
            [(top - self._rows.transposed_dot(self._jacobian, dy)) * self._inverse, dy]
        )
