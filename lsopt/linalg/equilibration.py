"""Symmetric scaling of the augmented matrix, so that one regularisation and one norm suit every
row.
"""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, larger
from lsopt.core.sparsity import Pattern, Rows
from lsopt.jit import helper, kernel
from lsopt.runtime import ranks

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

    def times(self, vector: Floats) -> Floats:
        result = np.empty(len(vector))
        _multiply(self, vector, result)
        return result


class Equilibrated:
    """S K S, in which no entry exceeds 1 and every row and column nearly reaches it."""

    def __init__(self, hessian: Pattern, jacobian: Pattern, blocks: KktBlocks) -> None:
        self.blocks = KktBlocks(*map(np.empty_like, blocks))
        self.scale, peaks = np.empty(sum(jacobian.shape)), np.empty(jacobian.shape[1])
        self._matrix = Matrix(hessian.for_kernels, jacobian.for_kernels, self.blocks)
        self._shared, given = jacobian.shared, (self._matrix, blocks, self.scale)
        _begin(*given)
        ranks.assemble(self.scale, self._shared, np.minimum)
        for _ in range(SWEEPS):
            _find_peaks(*given, peaks)
            ranks.assemble(peaks, self._shared, np.maximum)
            if ranks.max(_rescale(len(peaks), self.scale, peaks)) < BALANCED:
                break
        self.finite = math.isfinite(ranks.sum(_apply(*given)))

    def multiply(self, vector: Floats) -> Floats:
        return ranks.assemble(self._matrix.times(vector), self._shared)

    def term_sizes(self, vector: Floats) -> Floats:
        """|K| |vector|."""
        result = np.empty_like(vector)
        _multiply_sizes(self._matrix, np.abs(vector), result)
        return ranks.assemble(result, self._shared)


@helper
def _row_scale(j: Rows, i: int, given: KktBlocks, scale: Floats) -> float:
    peak = math.sqrt(given.dual[i])
    for k in range(j.start[i], j.start[i + 1]):
        peak = larger(peak, abs(given.jacobian[k]) * scale[j.column[k]])
    return 1 / larger(peak, LEAST_PEAK) if peak else 1.0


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
        peak = abs(given.primal[i]) * scale[i]
        for k in range(h.start[i], h.start[i + 1]):
            column, entry = h.column[k], abs(given.hessian[k])
            peak = larger(peak, entry * scale[column])
            peaks[column] = larger(peaks[column], entry * scale[i])
        peaks[i] = peak
    for i in range(j.height):
        factor = _row_scale(j, i, given, scale)
        for k in range(j.start[i], j.start[i + 1]):
            peaks[j.column[k]] = larger(peaks[j.column[k]], abs(given.jacobian[k]) * factor)


@kernel
def _rescale(n: int, scale: Floats, peaks: Floats) -> float:
    """One of Ruiz's sweeps over the variables. Returns the largest factor, either way."""
    least, most = 1.0, 1.0
    for i in range(n):
        peak = larger(peaks[i] * scale[i], LEAST_PEAK) if peaks[i] > 0.0 else 1.0
        scale[i] *= 1 / math.sqrt(peak)
        least, most = -larger(-least, -peak), larger(most, peak)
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
