"""Array types, from which a kernel's signature is read, and a few small helpers."""

import functools
import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lsopt.jit import helper, kernel, reordered

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Entry = TypeVar("Entry", np.float64, np.int32)

EPSILON = float(np.finfo(float).eps)
ROUNDING = 1e-15  # the relative error of a value after a few operations
UNRESOLVED = 1e-13  # and after many: a smaller share of a size cannot be relied on
_ALL_BUT_SIGN = 2**63 - 1
_GOLDEN = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio: Fibonacci hashing


def max_norm(vector: Floats) -> float:
    """The largest magnitude: 0 for an empty vector, NaN if any entry is NaN."""
    return peak(vector.size, np.ascontiguousarray(vector, np.float64))


def all_finite(vector: Floats) -> bool:
    return max_norm(vector) < math.inf


@helper
def larger(a: float, b: float) -> float:
    """One instruction in a kernel, where `max` takes several. A NaN in b is passed over."""
    return b if b > a else a


@helper
def maximum(a: float, b: float) -> float:
    """As NumPy's: NaN if either is."""
    return a if a > b or a != a else b


@helper
def minimum(a: float, b: float) -> float:
    return a if a < b or a != a else b


@helper
def clipped(value: float, lower: float, upper: float) -> float:
    return minimum(maximum(value, lower), upper)


@helper
def magnitude(value: float) -> float:
    """Zero for an undefined value, which says nothing of a scale."""
    return abs(value) if abs(value) < math.inf else 0.0


@helper
@reordered
def dot(first: int, end: int, a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(max(first, 0), end):
        total += a[k] * b[k]
    return total


@kernel
def peak(size: int, vector: Floats) -> float:
    """Magnitudes are ordered as their bits are, with NaN last; those compare many at a time."""
    largest = np.int64(0)
    for k in range(size):
        bits = np.float64(vector[k]).view(np.int64) & _ALL_BUT_SIGN
        largest = bits if bits > largest else largest
    return float(np.int64(largest).view(np.float64))


def gathered(values: NDArray[Entry], places: Ints) -> NDArray[Entry]:
    """values[places], for which NumPy would first copy the places to wider integers."""
    result = np.empty(len(places), values.dtype)
    gather: Any = _gather_floats if values.dtype == np.float64 else _gather_ints
    gather(len(places), np.ascontiguousarray(values), places, result)
    return result


@kernel
def _gather_floats(size: int, values: Floats, places: Ints, result: Floats) -> None:
    for k in range(size):
        result[k] = values[places[k]]


@kernel
def _gather_ints(size: int, values: Ints, places: Ints, result: Ints) -> None:
    for k in range(size):
        result[k] = values[places[k]]


def scattered(n: int, seed: int = 0) -> Floats:
    """Random numbers between 1 and 2, without the import of NumPy's module for them."""
    values = np.empty(n)
    _scatter(n, seed << 32, values)
    return values


@kernel
def _scatter(size: int, offset: int, values: Floats) -> None:
    golden, half = np.uint64(_GOLDEN), np.uint64(32)
    for k in range(size):
        word = np.uint64(k + 1 + offset) * golden
        for _ in range(2):
            word = (word ^ word >> half) * golden
        values[k] = 1 + word / 2.0**64


@functools.lru_cache(4)
def ones(n: int) -> Floats:
    """Shared, and so read-only."""
    return _frozen(np.ones(n))


@functools.lru_cache(4)
def zeros(n: int) -> Floats:
    return _frozen(np.zeros(n))


def _frozen(vector: Floats) -> Floats:
    vector.flags.writeable = False
    return vector


def finite_part(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def clip(values: Floats, lower: Floats | float, upper: Floats | float) -> Floats:
    """As NumPy's, in a third of its time on a short vector."""
    return np.minimum(np.maximum(values, lower), upper)
