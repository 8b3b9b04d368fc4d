"""Symmetric scaling of the augmented matrix, so that one regularisation and one norm suit every
row.
"""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, dot, larger, peak
from lsopt.core.sparsity import Pattern, Rows
from lsopt.jit import helper, kernel

SWEEPS = 5
BALANCED = 4.0  # a sweep that changes no scale by this factor is the last
LEAST_PEAK = 1e-12  # a row that is smaller is rounding, and is not blown up any further


class KktBlocks(NamedTuple):
    hessian: Floats
    jacobian: Floats
    primal: Floats
    dual: Floats


class Matrix(NamedTuple):
    hessian: Rows
    jacobian: Rows
    values: KktBlocks


class Equilibrated:
    """S K S, in which no entry exceeds 1 and every row and column nearly reaches it.

    Its storage serves one matrix after another.
    """

    def __init__(self, hessian: Pattern, jacobian: Pattern) -> None:
        m, self.n = jacobian.shape
        self.size, self.space = self.n + m, jacobian.space
        self.blocks = KktBlocks(*map(np.empty, (hessian.nnz, jacobian.nnz, self.n, m)))
        self.scale = np.empty(self.size)
        self._peaks = np.empty(self.n)
        self._matrix = Matrix(hessian.for_kernels, jacobian.for_kernels, self.blocks)

    def load(self, given: KktBlocks) -> bool:
        """False if an entry is not finite."""
        matrix, scale, peaks, space = self._matrix, self.scale, self._peaks, self.space
        _begin(matrix, given, scale)
        space.assemble(scale, np.minimum)
        for _ in range(SWEEPS):
            _find_peaks(matrix, given, scale, peaks)
            space.assemble(peaks, np.maximum)
            if space.max(_rescale(self.n, scale, peaks)) < BALANCED:
                break
        return math.isfinite(space.sum(_apply(matrix, given, scale)))

    def scaled(self, top: Floats, bottom: Floats) -> tuple[Floats, float, float]:
        """A right-hand side, with its squared norm and its largest magnitude on this rank."""
        if len(top) != self.n or len(top) + len(bottom) != self.size:
            raise ValueError("the right-hand side does not fit the matrix")
        rhs = np.empty(self.size)
        return rhs, *_scale_rhs(self.n, self.size, self.scale, top, bottom, rhs)

    def multiply(self, vector: Floats) -> Floats:
        result = np.empty(self.size)
        _multiply(self._matrix, vector, result)
        return self.space.assemble(result)

    def term_sizes(self, vector: Floats) -> Floats:
        """|K| |vector|."""
        result = np.empty(self.size)
        _multiply_sizes(self._matrix, np.abs(vector), result)
        return self.space.assemble(result)


@kernel
def _scale_rhs(
    n: int, size: int, scale: Floats, top: Floats, bottom: Floats, rhs: Floats
) -> tuple[float, float]:
    for k in range(n):
        rhs[k] = top[k] * scale[k]
    for k in range(n, size):
        rhs[k] = bottom[k - n] * scale[k]
    return dot(0, size, rhs, rhs), peak(size, rhs)


@helper
def _row_scale(j: Rows, i: int, given: KktBlocks, scale: Floats) -> float:
    largest = math.sqrt(given.dual[i])
    for k in range(j.start[i], j.start[i + 1]):
        largest = larger(largest, abs(given.jacobian[k]) * scale[j.column[k]])
    return 1 / larger(largest, LEAST_PEAK) if largest else 1.0


@kernel
def _begin(out: Matrix, given: KktBlocks, scale: Floats) -> None:
    """Start from the variables' scales, which are steady from one iteration to the next."""
    h = out.hessian
    for i in range(h.height):
        last, diagonal = h.start[i + 1] - 1, abs(given.primal[i])
        if last >= h.start[i] and h.column[last] == i:
            diagonal += abs(given.hessian[last])
        scale[i] = 1 / math.sqrt(diagonal) if diagonal > 1.0 else 1.0


@kernel
def _find_peaks(out: Matrix, given: KktBlocks, scale: Floats, peaks: Floats) -> None:
    h, j = out.hessian, out.jacobian
    for i in range(h.height):
        largest = abs(given.primal[i]) * scale[i]
        for k in range(h.start[i], h.start[i + 1]):
            column, entry = h.column[k], abs(given.hessian[k])
            largest = larger(largest, entry * scale[column])
            peaks[column] = larger(peaks[column], entry * scale[i])
        peaks[i] = largest
    for i in range(j.height):
        factor = _row_scale(j, i, given, scale)
        for k in range(j.start[i], j.start[i + 1]):
            peaks[j.column[k]] = larger(peaks[j.column[k]], abs(given.jacobian[k]) * factor)


@kernel
def _rescale(n: int, scale: Floats, peaks: Floats) -> float:
    """One of Ruiz's sweeps over the variables. Returns the largest factor, either way."""
    least, most = 1.0, 1.0
    for i in range(n):
        largest = larger(peaks[i] * scale[i], LEAST_PEAK) if peaks[i] > 0.0 else 1.0
        scale[i] *= 1 / math.sqrt(largest)
        least, most = -larger(-least, -largest), larger(most, largest)
    return math.sqrt(max(most, 1 / least))


@kernel
def _apply(out: Matrix, given: KktBlocks, scale: Floats) -> float:
    """Returns a sum that is finite only if every entry is."""
    h, j, n, check = out.hessian, out.jacobian, out.hessian.height, 0.0
    for i in range(n):
        total = out.values.primal[i] = given.primal[i] * scale[i] ** 2
        for k in range(h.start[i], h.start[i + 1]):
            entry = out.values.hessian[k] = given.hessian[k] * scale[i] * scale[h.column[k]]
            total += entry
        check += total
    for i in range(j.height):
        factor = scale[n + i] = _row_scale(j, i, given, scale)
        total = out.values.dual[i] = given.dual[i] * factor * factor
        for k in range(j.start[i], j.start[i + 1]):
            entry = out.values.jacobian[k] = given.jacobian[k] * factor * scale[j.column[k]]
            total += entry
        check += total
    return check


@kernel
def _multiply_sizes(a: Matrix, x: Floats, result: Floats) -> None:
    h, j, n = a.hessian, a.jacobian, a.hessian.height
    for i in range(n):
        total = abs(a.values.primal[i]) * x[i]
        for k in range(h.start[i], h.start[i + 1]):
            column, entry = h.column[k], abs(a.values.hessian[k])
            total += entry * x[column]
            if column != i:
                result[column] += entry * x[i]
        result[i] = total
    for i in range(j.height):
        total = a.values.dual[i] * x[n + i]
        for k in range(j.start[i], j.start[i + 1]):
            entry = abs(a.values.jacobian[k])
            total += entry * x[j.column[k]]
            result[j.column[k]] += entry * x[n + i]
        result[n + i] = total


@kernel
def _multiply(a: Matrix, x: Floats, result: Floats) -> None:
    h, j, n = a.hessian, a.jacobian, a.hessian.height
    for i in range(n):
        total = a.values.primal[i] * x[i]
        for k in range(h.start[i], h.start[i + 1]):
            column = h.column[k]
            total += a.values.hessian[k] * x[column]
            if column != i:
                result[column] += a.values.hessian[k] * x[i]
        result[i] = total
    for i in range(j.height):
        factor = x[n + i]
        total = -a.values.dual[i] * factor
        for k in range(j.start[i], j.start[i + 1]):
            total += a.values.jacobian[k] * x[j.column[k]]
            result[j.column[k]] += a.values.jacobian[k] * factor
        result[n + i] = total
