"""The choice between the two ways of loading kernels."""

import ctypes
import functools
import importlib
import math
import os
import platform
import threading
import warnings
from typing import Any

from lsopt.jit import Kernel, kernel

VERIFIED = {("Linux", "x86_64")}  # where the tests have run through the fast route
_lock = threading.RLock()


def address_of(wanted: Kernel[..., Any]) -> int:
    with _lock:
        return int(_route().address_of(wanted))


@functools.cache
def _route() -> Any:
    is_verified = (platform.system(), platform.machine()) in VERIFIED
    if is_verified and os.environ.get("LSOPT_KERNELS") != "numba":
        try:
            return _checked(importlib.import_module("lsopt.jit.linked"))
        except Exception as error:
            text = f"lsopt's fast kernel loader failed its check ({error}); using Numba's own"
            warnings.warn(text, RuntimeWarning, stacklevel=2)
    return _checked(importlib.import_module("lsopt.jit.plain"))


def _checked(route: Any) -> Any:
    function = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int64)
    if not math.isclose(function(route.address_of(_probe))(0.5, 3), 3 * math.exp(0.5)):
        raise RuntimeError("a kernel gave a wrong result")
    return route


@kernel
def _probe(exponent: float, factor: int) -> float:
    """Passes both kinds of argument, and calls into the C library."""
    return factor * math.exp(exponent)
