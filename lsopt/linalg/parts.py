"""Factorisations of a matrix that is the sum of the ranks' parts, which overlap in a corner.

Each rank eliminates what is its own. All then factorise the same small dense matrix that is left,
and the inertias add. `factor` counts the whole's excess of negative eigenvalues as this rank's.
"""

import math
from functools import lru_cache

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.space import UNSHARED, Space
from lsopt.core.sparsity import Pattern
from lsopt.linalg.backends import DENSE_SIZE, Dense
from lsopt.linalg.factoriser import Factoriser
from lsopt.linalg.pivoted import Feral
from lsopt.linalg.supernodal.schur import Schur
from lsopt.runtime import memory, ranks

# An eigenvector of G (see `PivotedPart`) is a delayed pivot if |eigenvalue| is below this.
LEAST_EIGENVALUE = 1e-4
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
            values = Space(pattern.nnz).assemble(part[pattern.rows, pattern.indices])
            self._dense = memory.on_all_ranks(lambda: Dense(pattern))
            self.negative = self._dense.factor(values, 0)

    def solve(self, part: Floats) -> Floats:
        return self._dense.solve(Space(len(part)).assemble(part.copy())) if len(part) else part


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
    """Each part keeps the shared variables, and adds 1 to their diagonal, which the root subtracts.

    Without them its constraints could be dependent, though the whole's are not. G, the shared
    variables' block of the part's inverse, is the inverse of its Schur complement. The directions
    in which the part's constraints fix those variables, G being nearly zero, go to the root as
    rows: they are delayed pivots.
    """

    name, pivots = "pivoting by parts", True

    def __init__(self, pattern: Pattern) -> None:
        self._size = pattern.shape[0]
        self._shared = pattern.shared
        memory.require(ROOT_BYTES * pattern.shared**2)
        backend = Dense if self._size <= DENSE_SIZE else Feral
        self._own = backend(pattern) if self._size else None
        self._shared_diagonal = pattern.indptr[1 : self._shared + 1] - 1

    def factor(self, values: Floats, expected: int) -> int | None:
        shared = self._shared
        values = values.copy()
        values[self._shared_diagonal] += 1.0
        negative = _factor_own(self._own, values, expected)
        inverse_block = np.zeros((shared, shared))
        for j in range(0 if negative is None else shared):
            inverse_block[j] = self._solve_own(np.eye(1, self._size, j)[0])[:shared]
        excess = _total(negative if np.isfinite(inverse_block).all() else None, expected)
        if excess is None:
            return None
        eigenvalues, directions = np.linalg.eigh((inverse_block + inverse_block.T) / 2)
        is_delayed = np.abs(eigenvalues) < LEAST_EIGENVALUE
        free = directions[:, ~is_delayed]
        self._complement = free / eigenvalues[~is_delayed] @ free.T
        self._delayed = directions[:, is_delayed].T
        counts = ranks.gather(len(self._delayed))
        first = shared + sum(counts[: ranks.rank()])
        self._rows = slice(first, first + len(self._delayed))
        self._root_size = shared + sum(counts)
        memory.on_all_ranks(lambda: memory.require(ROOT_BYTES * self._root_size**2))
        root = np.zeros((self._root_size,) * 2)
        root[:shared, :shared] = self._complement - np.eye(shared)
        root[self._rows, :shared] = self._delayed
        root[self._rows, self._rows] = np.diag(-eigenvalues[is_delayed])
        self._root = _Root(root)
        # Tying a part's copy of a variable to the root's adds one negative eigenvalue.
        excess += UNSHARED.count(eigenvalues >= LEAST_EIGENVALUE) - ranks.size() * shared
        return None if self._root.negative is None else expected + excess + self._root.negative

    def _solve_own(self, rhs: Floats) -> Floats:
        return self._own.solve(rhs) if self._own else rhs

    def solve(self, rhs: Floats) -> Floats:
        shared = self._shared
        uncoupled = self._solve_own(rhs)
        if not shared:
            return uncoupled
        part = np.zeros(self._root_size)
        part[:shared] = self._complement @ uncoupled[:shared]
        part[self._rows] = self._delayed @ uncoupled[:shared]
        root = self._root.solve(part)
        mismatch = root[:shared] - uncoupled[:shared]
        coupling = self._complement @ mismatch + root[self._rows] @ self._delayed
        solution = self._solve_own(np.append(rhs[:shared] + coupling, rhs[shared:]))
        solution[:shared] = root[:shared]
        return solution
