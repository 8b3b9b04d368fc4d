"""The factorisation back ends that come from libraries."""

import functools
import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.sparsity import Pattern
from lsopt.linalg.dense import Dense
from lsopt.linalg.factoriser import Factoriser
from lsopt.linalg.pivoted import Feral
from lsopt.linalg.supernodal import Supernodal
from lsopt.linalg.supernodal.ordering import fill_reducing
from lsopt.runtime import memory
from lsopt.runtime.threads import POOLS

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix

CHOLMOD_BYTES = 20  # for each entry of the factor, with its indices, padding and workspace
BORDER_COPIES = 4  # the border, its solutions, those stacked, and those of the last matrix
DENSE_SIZE = 120  # up to this many equations, LAPACK's pivoting is the cheapest factorisation


def _negative_count(pivots: Floats) -> int | None:
    return int((pivots < 0).sum()) if np.isfinite(pivots).all() and pivots.all() else None


@functools.cache
def cholmod_available() -> bool:
    try:
        from sksparse.cholmod import analyze  # noqa: F401
    except ImportError:
        return False
    return True


class Cholmod(Factoriser):
    """Supernodal Cholesky, or simplicial LDLᵀ where the factor is too sparse for that to pay."""

    name, counts_inertia, _mode = "cholmod", False, "auto"

    def __init__(self, pattern: Pattern) -> None:
        from sksparse import cholmod

        POOLS.limit()
        # The wrapper does not tell the factor's size, so our own ordering stands in for CHOLMOD's.
        if not memory.fits(CHOLMOD_BYTES * pattern.shape[0] ** 2 / 2):
            memory.require(CHOLMOD_BYTES * fill_reducing(pattern).entries)
        self._error = cholmod.CholmodNotPositiveDefiniteError
        by_columns, self._source = pattern.transposed
        self._matrix = _column_matrix(by_columns)
        self._factor = cholmod.analyze(self._matrix, mode=self._mode, use_long=False)

    def factor(self, values: Floats, expected: int) -> int | None:
        values.take(self._source, out=self._matrix.data, mode="clip")
        try:
            with POOLS.without_openmp():
                self._factor.cholesky_inplace(self._matrix)
        except self._error:
            return None if self.counts_inertia else 1
        return _negative_count(self._factor.D())

    def solve(self, rhs: Floats) -> Floats:
        solution: Floats = self._factor.solve_A(rhs)
        return solution


class CholmodLdl(Cholmod):
    name, counts_inertia, _mode = "cholmod_ldl", True, "simplicial"


class Bordered(Factoriser):
    """A sparse leading block by another back end, and a few dense rows by their Schur
    complement.
    """

    def __init__(self, pattern: Pattern, leading: int, backend: type[Factoriser]) -> None:
        self._n, self._split = leading, int(pattern.indptr[leading])
        block = Pattern(
            (leading, leading), pattern.indptr[: leading + 1], pattern.indices[: self._split]
        )
        self._inner, self.name = backend(block), backend.name
        self._shape = pattern.shape[0] - leading, pattern.shape[0]
        memory.require(8 * BORDER_COPIES * math.prod(self._shape))
        self._entries = pattern.rows[self._split :] - leading, pattern.indices[self._split :]

    def factor(self, values: Floats, expected: int) -> int | None:
        negative = self._inner.factor(values[: self._split], expected)
        if negative is None or (negative and not self._inner.counts_inertia):
            return None  # the whole matrix may still have the right inertia
        rows = np.zeros(self._shape)
        rows[self._entries] = values[self._split :]
        self._border, corner = rows[:, : self._n], rows[:, self._n :]
        self._solved = np.column_stack([self._inner.solve(row) for row in self._border])
        schur = corner - self._border @ self._solved
        if not np.isfinite(schur).all():
            return None
        self._eigenvalues, self._eigenvectors = np.linalg.eigh(schur, UPLO="L")
        in_corner = _negative_count(self._eigenvalues)
        return None if in_corner is None else negative + in_corner  # Haynsworth's formula

    def solve(self, rhs: Floats) -> Floats:
        top = self._inner.solve(rhs[: self._n])
        rotated = self._eigenvectors.T @ (rhs[self._n :] - self._border @ top)
        bottom = self._eigenvectors @ (rotated / self._eigenvalues)
        return np.concatenate([top - self._solved @ bottom, bottom])


def _column_matrix(pattern: Pattern) -> "csc_matrix":
    """The SciPy matrix whose columns are this pattern's rows."""
    from scipy.sparse import csc_matrix

    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", DeprecationWarning
        )  # CHOLMOD's wrapper wants this old class
        return csc_matrix((np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)


BACKENDS: dict[str, type[Factoriser]] = {
    backend.name: backend for backend in (Supernodal, Cholmod, CholmodLdl, Feral, Dense)
}
