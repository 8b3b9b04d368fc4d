"""Calling the user's functions: counted, remembered, and checked for shape."""

from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lsopt.arrays import Floats
from lsopt.errors import ModelError

T = TypeVar("T")


class Counted:
    """Passes a copy of each array, which the function is then free to change."""

    def __init__(self, function: Any, args: Any, name: str) -> None:
        if not callable(function):
            raise ModelError(f"{name} must be callable, not {function!r}")
        self._function, self._args = function, args if isinstance(args, tuple) else (args,)
        self.name, self.calls = name, 0

    def __call__(self, *arrays: Any) -> Any:
        self.calls += 1
        return self._function(*(array.copy() for array in arrays), *self._args)


class Remembered(Generic[T]):
    """Keeps a few results: a search often settles for an earlier trial, and probes come between."""

    def __init__(self, function: Callable[[Floats], T], results: int = 4) -> None:
        self._function = function
        self._known: deque[tuple[Floats, T]] = deque(maxlen=results)

    def forget(self) -> None:
        self._known.clear()

    def __call__(self, x: Floats) -> T:
        for point, result in self._known:
            if np.array_equal(point, x):
                return result
        result = self._function(x)
        self._known.appendleft((x.copy(), result))
        return result


def real_array(value: Any, what: str) -> Floats:
    """A copy, since a function may reuse its buffer. Complex values are undefined ones."""
    try:
        if value is None:
            raise TypeError
        array = value.toarray() if sparse.issparse(value) else np.asarray(value)
        if array.dtype.kind == "c":
            array = np.where(array.imag == 0, array.real, np.nan)
        return np.array(array, dtype=np.float64)
    except (TypeError, ValueError):
        raise ModelError(f"{what} must be real numbers, not {value!r:.80}") from None


def vector(value: Any, size: int, name: str) -> Floats:
    result = real_array(value, f"the values of {name}").ravel()
    if len(result) != size:
        wanted = "a scalar" if size == 1 else f"{size} values"
        raise ModelError(f"{name} must return {wanted}, but returned {len(result)} values")
    return result


def matrix(value: Any, shape: tuple[int, int], name: str) -> Any:
    """A dense array, a sparse one in coordinates, or a LinearOperator, as it was given."""
    if sparse.issparse(value):
        value = sparse.coo_array(value, dtype=np.float64, copy=True)
    elif not isinstance(value, LinearOperator):
        value = real_array(value, f"the values of {name}")
    if len(value.shape) < 2 and 1 in shape and np.prod(value.shape) == max(shape):
        value = value.reshape(shape)
    if value.shape != shape:
        raise ModelError(f"{name} must return a matrix of shape {shape}, not {value.shape}")
    return value
