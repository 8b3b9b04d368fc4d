"""LAPACK's Bunch-Kaufman factorisation, for tiny systems."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints
from lsopt.core.sparsity import Pattern, Rows
from lsopt.jit import call_routine, kernel
from lsopt.linalg.factoriser import Factoriser
from lsopt.linalg.routines import routine
from lsopt.runtime import memory

LAPACK_BLOCK = 64


class Dense(Factoriser):
    name, pivots = "dense", True

    def __init__(self, pattern: Pattern) -> None:
        size, factorise = pattern.shape[0], routine("dsytrf")
        memory.require(8 * size * (size + LAPACK_BLOCK) + 16 * pattern.nnz)
        self._matrix, self._vector = np.empty(size * size), np.empty(size)
        swaps, self._work = np.empty(size, factorise.integer), np.empty(LAPACK_BLOCK * size)
        words = np.array([ord("L"), size, 1, len(self._work), 0], factorise.integer)
        first, step = words.ctypes.data, words.itemsize
        lower, n, one, room, failure = range(first, first + words.nbytes, step)
        matrix, vector, work = (a.ctypes.data for a in (self._matrix, self._vector, self._work))
        self._pattern, self._failure = pattern.for_kernels, words[-1:]
        self._lapack = _Lapack(
            *(factorise.address, routine("dsytrs").address, lower, n, one, room, failure),
            *(matrix, vector, work, swaps.ctypes.data, swaps.view(np.int32), swaps.itemsize // 4),
        )

    def factor(self, values: Floats, expected: int) -> int | None:
        negative = _factor_dense(self._lapack, self._pattern, values, self._matrix)
        return None if self._failure[0] or negative < 0 else negative

    def solve(self, rhs: Floats) -> Floats:
        self._vector[:] = rhs
        _solve_dense(self._lapack)
        return self._vector.copy()


class _Lapack(NamedTuple):
    """Addresses, since Fortran takes every argument by one."""

    dsytrf: int
    dsytrs: int
    lower: int
    n: int
    one: int
    room: int
    failure: int
    matrix: int
    vector: int
    work: int
    swaps: int
    swap_words: Ints  # the swaps again, each in `width` words that have its sign
    width: int


@kernel
def _factor_dense(t: _Lapack, pattern: Rows, values: Floats, matrix: Floats) -> int:
    """The number of negative eigenvalues, or -1. A 2-by-2 pivot has one of each sign."""
    size = pattern.height
    for k in range(size * size):
        matrix[k] = 0.0
    for i in range(size):
        for k in range(pattern.start[i], pattern.start[i + 1]):
            matrix[pattern.column[k] * size + i] = values[k]
    call_routine(t.dsytrf, (t.lower, t.n, t.matrix, t.n, t.swaps, t.work, t.room, t.failure))
    halves = 0
    for k in range(size):
        pivot = matrix[k * (size + 1)]
        if not math.isfinite(pivot):
            return -1
        halves += 1 if t.swap_words[k * t.width] < 0 else 2 * (pivot < 0.0)
    return halves // 2


@kernel
def _solve_dense(t: _Lapack) -> None:
    call_routine(t.dsytrs, (t.lower, t.n, t.one, t.matrix, t.n, t.swaps, t.vector, t.n, t.failure))
