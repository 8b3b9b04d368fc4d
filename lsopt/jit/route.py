"""The choice between the two ways of loading kernels."""

import contextlib
import functools
import importlib
import math
import os
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsopt.jit import Kernel, Unsupported, kernel

VERIFIED = {("Linux", "x86_64")}  # where the tests have run through the fast route
_lock = threading.RLock()


def load(wanted: Kernel[..., Any]) -> Callable[..., Any]:
    with _lock:
        try:
            function: Callable[..., Any] = _route().load(wanted)
        except Unsupported as error:  # as another version of the compiler might cause
            function = _instead(error).load(wanted)
        return function


def _instead(error: Exception) -> Any:
    text = f"lsopt's fast kernel loader failed its check ({error}); using Numba's own"
    warnings.warn(text, RuntimeWarning, stacklevel=2)
    return _checked(importlib.import_module("lsopt.jit.plain"))


@functools.cache
def _route() -> Any:
    is_verified = hasattr(os, "uname") and os.uname()[::4] in VERIFIED
    is_verified &= object.__basicsize__ == 16  # not a debug or free-threaded build
    if is_verified and os.environ.get("LSOPT_KERNELS") != "numba":
        try:
            return _checked(importlib.import_module("lsopt.jit.linked"))
        except Exception as error:
            return _instead(error)
    return _checked(importlib.import_module("lsopt.jit.plain"))


def _checked(route: Any) -> Any:
    function, values = route.load(_probe), np.array([0.0, 0.5])
    if function(values, 1, 3.0) != 3 * math.exp(0.5):
        raise RuntimeError("a kernel gave a wrong result")
    for wrong in values[::-1], np.arange(2):
        with contextlib.suppress(TypeError):
            function(wrong, 0, 1.0)
            raise RuntimeError("a kernel took an array of the wrong kind")
    return route


@kernel
def _probe(exponents: NDArray[np.float64], index: int, factor: float) -> float:
    """Passes every kind of argument, and calls into the C library."""
    return factor * math.exp(exponents[index])
