"""The fast route: each module's stored machine code, mapped without importing Numba or LLVM."""

import contextlib
import ctypes
import functools
import marshal
from collections.abc import Callable
from typing import Any

import numpy as np

from lsopt.jit import KERNELS, Kernel, store
from lsopt.jit.image import Image, keep_forever, mapped

_OF_VERSION_3 = {"avx2", "fma", "bmi1", "bmi2", "abm", "movbe", "f16c"}
_TAKES_A_TUPLE = 1  # METH_VARARGS


class _MethodDefinition(ctypes.Structure):
    _fields_ = [
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    ]


_new_builtin = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


def load(kernel: Kernel[..., Any]) -> Callable[..., Any]:
    address = _entries(kernel.function.__module__)[kernel.symbol]
    definition = _MethodDefinition(kernel.symbol.encode(), address, _TAKES_A_TUPLE, None)
    keep_forever(definition)  # the function reads it as it dies, which may be as Python ends
    function: Callable[..., Any] = _new_builtin(ctypes.addressof(definition), np.ndarray, None)
    return function


@functools.cache
def _entries(module: str) -> dict[str, int]:
    return mapped(_image(module))


@functools.cache
def processor() -> str:
    """One of two levels, so that code built on one machine runs on most others."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="ascii") as lines:
        flags = next((line for line in lines if line.startswith("flags")), "")
        if _OF_VERSION_3 <= set(flags.split()):
            return "x86-64-v3"
    return "x86-64"


def _image(module: str) -> Image:
    name = f"{module}-{store.fingerprint(module, processor())}.o"
    for data in store.stored(name):
        image: Image = marshal.loads(data)
        return image
    with store.compiling():
        from lsopt.jit.compiler import object_code
        from lsopt.jit.elf import image_of

        kernels = KERNELS[module]
        image = image_of(object_code(kernels, processor()), [kernel.symbol for kernel in kernels])
    store.save(name, marshal.dumps(image))
    return image
