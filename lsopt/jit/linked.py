"""The fast route: each module's stored object code, linked by llvmlite without importing Numba."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from lsopt.jit import KERNELS, Kernel, store

# Numba's C wrapper refers to these on its exception path, which no kernel takes.
_UNREACHABLE = (
    "numba_gil_ensure numba_gil_release numba_unpickle numba_do_raise "
    "numba_runtime_build_excinfo_struct NRT_Free NRT_MemInfo_call_dtor"
).split()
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
_keep_forever = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("Py_IncRef", ctypes.pythonapi))


def load(kernel: Kernel[..., Any]) -> Callable[..., Any]:
    address = _library(kernel.function.__module__)[kernel.symbol]
    definition = _MethodDefinition(kernel.symbol.encode(), address, _TAKES_A_TUPLE, None)
    _keep_forever(definition)  # the function reads it as it dies, which may be as Python ends
    function: Callable[..., Any] = _new_builtin(ctypes.addressof(definition), np.ndarray, None)
    return function


@functools.cache
def _engine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.create_lljit_compiler()


@functools.cache
def _library(module: str) -> Any:
    engine = _engine()
    builder = llvm.JITLibraryBuilder().add_object_img(_object_code(module)).add_current_process()
    for name in _UNREACHABLE:
        builder.import_symbol(name, 1)
    for kernel in KERNELS[module]:
        builder.export_symbol(kernel.symbol)
    return builder.link(engine, module)


@functools.cache
def target() -> tuple[str, str]:
    """One of two processor levels, so that code built on one machine runs on most others."""
    features = llvm.get_host_cpu_features()
    is_recent = all(features.get(name) for name in ("avx2", "fma", "bmi2", "lzcnt", "movbe"))
    return llvm.get_process_triple(), "x86-64-v3" if is_recent else "x86-64"


def _object_code(module: str) -> bytes:
    name = f"{module}-{store.fingerprint(module, str(target()))}.o"
    for code in store.stored(name):
        return code
    with store.compiling():
        from lsopt.jit.compiler import object_code

        code = object_code(KERNELS[module], target())
    store.save(name, code)
    return code
