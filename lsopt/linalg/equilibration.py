"""Symmetric scaling of the augmented matrix, so that one regularisation and one norm suit every
row.
"""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.sparsity import Pattern, Rows
from lsopt.jit import helper, kernel

SWEEPS = 5
BALANCED = 4.0  # a sweep that changes no scale by this factor is the last
LEAST_PEAK = 1e-12  # a row that is smaller is rounding, and is not blown up any further


class Blocks(NamedTuple):
    hessian: Floats
    jacobian: Floats
    primal: Floats
    dual: Floats


class _Matrix(NamedTuple):
    hessian: Rows
    jacobian: Rows
    values: Blocks


class Equilibrated:
    """S K S, in which no entry exceeds 1 and every row and column nearly reaches it."""

    def __init__(self, hessian: Pattern, jacobian: Pattern, blocks: Blocks) -> None:
        self.blocks = Blocks(*map(np.empty_like, blocks))
        self.scale, peaks = np.empty(sum(jacobian.shape)), np.empty(jacobian.shape[1])
        self._matrix = _Matrix(hessian.for_kernels, jacobian.for_kernels, self.blocks)
        self.finite = math.isfinite(_equilibrate(self._matrix, blocks, SWEEPS, self.scale, peaks))

    def multiply(self, vector: Floats) -> Floats:
        result = np.empty_like(vector)
        _multiply(self._matrix, vector, result)
        return result

    def term_sizes(self, vector: Floats) -> Floats:
        """|K| |vector|."""
        result = np.empty_like(vector)
        _multiply_sizes(self._matrix, np.abs(vector), result)
        return result


@helper
def _scale_rows(j: Rows, n: int, given: Blocks, scale: Floats) -> None:
    for i in range(j.height):
        peak = math.sqrt(given.dual[i])
        for k in range(j.start[i], j.start[i + 1]):
            peak = max(peak, abs(given.jacobian[k]) * scale[j.column[k]])
        scale[n + i] = 1 / max(peak, LEAST_PEAK) if peak else 1.0


@helper
def _scale_columns(h: Rows, j: Rows, given: Blocks, scale: Floats, peaks: Floats) -> float:
    """One of Ruiz's sweeps over the variables. Returns the largest factor, either way."""
    n, largest = h.height, 1.0
    for i in range(n):
        peak = abs(given.primal[i]) * scale[i]
        for k in range(h.start[i], h.start[i + 1]):
            column, entry = h.column[k], abs(given.hessian[k])
            peak = max(peak, entry * scale[column])
            if column != i:
                peaks[column] = max(peaks[column], entry * scale[i])
        peaks[i] = peak
    for i in range(j.height):
        for k in range(j.start[i], j.start[i + 1]):
            peaks[j.column[k]] = max(peaks[j.column[k]], abs(given.jacobian[k]) * scale[n + i])
    for i in range(n):
        if peaks[i] > 0.0:
            factor = 1 / math.sqrt(max(peaks[i] * scale[i], LEAST_PEAK))
            scale[i] *= factor
            largest = max(largest, factor, 1 / factor)
    return largest


@kernel
def _equilibrate(out: _Matrix, given: Blocks, sweeps: int, scale: Floats, peaks: Floats) -> float:
    """Returns a sum that is finite only if every entry is.

    The sweeps begin from the variables' sizes, which are steady from one iteration to the next.
    """
    h, j, n, check = out.hessian, out.jacobian, out.hessian.height, 0.0
    for i in range(n):
        last, diagonal = h.start[i + 1] - 1, abs(given.primal[i])
        if last >= h.start[i] and h.column[last] == i:
            diagonal += abs(given.hessian[last])
        scale[i] = 1 / math.sqrt(max(diagonal, 1.0))
    _scale_rows(j, n, given, scale)
    for _ in range(sweeps):
        change = _scale_columns(h, j, given, scale, peaks)
        _scale_rows(j, n, given, scale)
        if change < BALANCED:
            break
    for i in range(n):
        out.values.primal[i] = given.primal[i] * scale[i] ** 2
        check += out.values.primal[i]
        for k in range(h.start[i], h.start[i + 1]):
            out.values.hessian[k] = given.hessian[k] * scale[i] * scale[h.column[k]]
            check += out.values.hessian[k]
    for i in range(j.height):
        factor = scale[n + i]
        out.values.dual[i] = given.dual[i] * factor * factor
        check += out.values.dual[i]
        for k in range(j.start[i], j.start[i + 1]):
            out.values.jacobian[k] = given.jacobian[k] * factor * scale[j.column[k]]
            check += out.values.jacobian[k]
    return check


@kernel
def _multiply_sizes(a: _Matrix, x: Floats, result: Floats) -> None:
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
def _multiply(a: _Matrix, x: Floats, result: Floats) -> None:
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
