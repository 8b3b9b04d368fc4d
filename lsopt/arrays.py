"""Array types. A kernel's signature is read from these annotations."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

EPSILON = float(np.finfo(float).eps)
ROUNDING = 1e-15  # the relative error of a value after a few operations
UNRESOLVED = 1e-13  # and after many: a smaller share of a size cannot be relied on


def max_norm(vector: Floats) -> float:
    """The largest magnitude: 0 for an empty vector, NaN if any entry is NaN."""
    return float(np.abs(vector).max()) if vector.size else 0.0


def all_finite(vector: Floats) -> bool:
    return bool(np.isfinite(vector).all())


def finite_part(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
