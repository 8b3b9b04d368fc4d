"""BLAS and LAPACK routines by address, from NumPy's own library where it exports them.

Importing SciPy's takes longer than most solves, so that is only the fallback.
"""

import ctypes
import functools
import sys
from typing import Any, NamedTuple

import numpy as np

from lsopt.runtime.threads import POOLS


class Routine(NamedTuple):
    """Every argument is a pointer, as in Fortran."""

    address: int
    integer: type[np.signedinteger[Any]]


@functools.cache
def routine(name: str) -> Routine:
    return _from_numpy(name) or _from_scipy(name)


def _from_numpy(name: str) -> Routine | None:
    try:
        library = ctypes.CDLL(sys.modules["numpy.linalg._umath_linalg"].__file__)
        found = getattr(library, f"scipy_{name}_64_")  # the name in NumPy's wheels
    except (KeyError, OSError, AttributeError):
        return None
    return Routine(ctypes.cast(found, ctypes.c_void_p).value or 0, np.int64)


def _from_scipy(name: str) -> Routine:
    return Routine(_scipy_address(name), integer_written_by(_scipy_address("ilaver")))


def _scipy_address(name: str) -> int:
    from scipy.linalg import cython_blas, cython_lapack

    POOLS.limit()
    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    label = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return int(pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, label))


def integer_written_by(ilaver: int) -> type[np.signedinteger[Any]]:
    """SciPy can be built with either width. LAPACK's version routine shows which by its output."""
    words = np.full((3, 2), -1, np.int32)
    call = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(words))(ilaver)
    call(*(word.ctypes.data for word in words))
    return np.int32 if words[0, 1] == -1 else np.int64
