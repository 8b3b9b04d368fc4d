"""Factorisations of a matrix that is the sum of the ranks' parts, which overlap in a corner.

Each rank eliminates what is its own. All then factorise the same small dense matrix that is left,
and the inertias add. `factor` counts the whole's excess of negative eigenvalues as this rank's.
"""

import math
from functools import lru_cache

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.sparsity import Pattern
from lsopt.linalg.backends import DENSE_SIZE, Dense
from lsopt.linalg.factoriser import Factoriser
from lsopt.linalg.pivoted import Feral
from lsopt.linalg.supernodal.schur import Schur
from lsopt.runtime import memory, ranks

# A direction of the shared variables in which a part yields less than this is not eliminated there.
LEAST_YIELD = 1e-4
ROOT_BYTES = 80  # for each entry of the root: its pattern, parts, sum, factors and eigenvectors


@lru_cache(2)
def _full(size: int) -> Pattern:
    return Pattern.from_entries(*np.tril_indices(size), (size, size))[0]


class _Root:
    """What the ranks leave, as the sum of their lower triangles."""

    def __init__(self, part: Floats) -> None:
        self.negative: int | None = 0
        if len(part):
            pattern = _full(len(part))
            values = ranks.assemble(part[pattern.rows, pattern.indices], pattern.nnz)
            self._dense = memory.on_all_ranks(lambda: Dense(pattern))
            self.negative = self._dense.factor(values, 0)

    def solve(self, part: Floats) -> Floats:
        return self._dense.solve(ranks.assemble(part.copy(), len(part))) if len(part) else part


def _factor_own(own: Factoriser | None, values: Floats, expected: int) -> int | None:
    return memory.on_all_ranks(lambda: own.factor(values, expected) if own else 0)


def _total(negative: int | None, expected: int) -> int | None:
    excess = ranks.sum(math.nan if negative is None else negative - expected)
    return None if math.isnan(excess) else int(excess)


class SupernodalPart(Factoriser):
    name = "supernodal"

    def __init__(self, pattern: Pattern) -> None:
        memory.require(ROOT_BYTES * pattern.shared**2)
        self._own = Schur(pattern) if pattern.nnz else None
        self.operations = self._own.operations if self._own else 0.0

    def factor(self, values: Floats, expected: int) -> int | None:
        """A part is a principal submatrix, so its excess is at most the whole's."""
        negative = _factor_own(self._own, values, expected)
        excess = _total(negative, expected)
        if excess == 0:
            self._root = _Root(self._own.complement(values) if self._own else np.zeros((0, 0)))
            excess = self._root.negative
        return None if excess is None else expected + excess

    def solve(self, rhs: Floats) -> Floats:
        return self._own.solve_with(rhs, self._root.solve) if self._own else rhs


class PivotedPart(Factoriser):
    """Each part keeps the shared variables, with a unit spring on each that the root takes off.

    Without them its rows could be dependent, though the whole's are not. G, a part's response to
    forces on the shared variables, is the inverse of its Schur complement. The directions in which
    the part's rows hold those variables, G being nearly zero, go to the root as rows: they are
    delayed pivots.
    """

    name, pivots = "pivoting by parts", True

    def __init__(self, pattern: Pattern) -> None:
        self._size, self._shared = pattern.shape[0], pattern.shared
        memory.require(ROOT_BYTES * pattern.shared**2)
        backend = Dense if self._size <= DENSE_SIZE else Feral
        self._own = backend(pattern) if self._size else None
        self._springs = pattern.indptr[1 : self._shared + 1] - 1

    def factor(self, values: Floats, expected: int) -> int | None:
        shared, values = self._shared, values.copy()
        values[self._springs] += 1.0
        negative = _factor_own(self._own, values, expected)
        response = np.zeros((shared, shared))
        for j in range(0 if negative is None else shared):
            response[j] = self._solve_own(np.eye(1, self._size, j)[0])[:shared]
        if (excess := _total(negative if np.isfinite(response).all() else None, expected)) is None:
            return None
        yields, directions = np.linalg.eigh((response + response.T) / 2)
        is_held = np.abs(yields) < LEAST_YIELD
        free = directions[:, ~is_held]
        self._stiffness, self._held = free / yields[~is_held] @ free.T, directions[:, is_held].T
        counts = ranks.gather(len(self._held))
        first = shared + sum(counts[: ranks.rank()])
        self._rows, self._root_size = slice(first, first + len(self._held)), shared + sum(counts)
        memory.on_all_ranks(lambda: memory.require(ROOT_BYTES * self._root_size**2))
        root = np.zeros((self._root_size,) * 2)
        root[:shared, :shared] = self._stiffness - np.eye(shared)
        root[self._rows, :shared] = self._held
        root[self._rows, self._rows] = np.diag(-yields[is_held])
        self._root = _Root(root)
        # Tying a part's copy of a variable to the root's adds one negative eigenvalue.
        excess += ranks.count(yields >= LEAST_YIELD) - ranks.size() * shared
        return None if self._root.negative is None else expected + excess + self._root.negative

    def _solve_own(self, rhs: Floats) -> Floats:
        return self._own.solve(rhs) if self._own else rhs

    def solve(self, rhs: Floats) -> Floats:
        shared, loose = self._shared, self._solve_own(rhs)
        if not shared:
            return loose
        part = np.zeros(self._root_size)
        part[:shared], part[self._rows] = (
            self._stiffness @ loose[:shared],
            self._held @ loose[:shared],
        )
        root = self._root.solve(part)
        forces = self._stiffness @ (root[:shared] - loose[:shared]) + root[self._rows] @ self._held
        solution = self._solve_own(np.append(rhs[:shared] + forces, rhs[shared:]))
        solution[:shared] = root[:shared]
        return solution
