"""Array types, from which a kernel's signature is read, and a few small helpers."""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lsopt.jit import helper, kernel
from lsopt.runtime import ranks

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
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio: Fibonacci hashing


def max_norm(vector: Floats) -> float:
    """The largest magnitude: 0 for an empty vector, NaN if any entry is NaN. Of all ranks."""
    return ranks.max(_max_norm(vector.size, np.ascontiguousarray(vector, np.float64)))


def all_finite(vector: Floats) -> bool:
    return max_norm(vector) < math.inf


@helper
def larger(a: float, b: float) -> float:
    """One instruction in a kernel, where `max` takes several. A NaN in b is passed over."""
    return b if b > a else a


@kernel
def _max_norm(size: int, vector: Floats) -> float:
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


@kernel
def add_multiple(size: int, target: Floats, factor: float, vector: Floats) -> None:
    for k in range(size):
        target[k] += factor * vector[k]


@kernel
def overwrite(size: int, target: Floats, values: Floats) -> int:
    """How many entries that changed. A NaN always does."""
    changes = 0
    for k in range(size):
        changes += target[k] != values[k]
        target[k] = values[k]
    return changes


def median(values: Floats) -> float:
    """Across ranks, that of their medians."""
    return _median(np.array(ranks.chained([_median(values)] if len(values) else [])))


def _median(values: Floats) -> float:
    """NumPy's own imports its masked arrays, which takes longer than a small solve."""
    middle = [(len(values) - 1) // 2, len(values) // 2]
    return float(np.partition(values, middle)[middle].sum() / 2)


def scattered(n: int, seed: int = 0, shared: int = 0) -> Floats:
    """Random numbers between 1 and 2, without the import of NumPy's module for them.

    The ranks agree on the shared entries, and on no others: their blocks may be alike.
    """
    words = np.arange(1, n + 1, dtype=np.uint64) + np.uint64(seed << 32)
    words[shared:] += np.uint64(ranks.rank() << 48)
    words *= _GOLDEN
    for _ in range(2):
        words = (words ^ words >> np.uint64(32)) * _GOLDEN
    return np.asarray(1 + words / 2.0**64)


def finite_part(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
