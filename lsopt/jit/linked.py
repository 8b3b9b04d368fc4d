"""The fast route: each module's stored object code, linked by llvmlite without importing Numba."""

import contextlib
import functools
import hashlib
from typing import Any

import llvmlite.binding as llvm

from lsopt.jit import KERNELS, Kernel, store

# Numba's C wrapper refers to these on its exception path, which no kernel takes.
_UNREACHABLE = (
    "numba_gil_ensure numba_gil_release numba_unpickle numba_do_raise "
    "numba_runtime_build_excinfo_struct NRT_Free NRT_MemInfo_call_dtor"
).split()
_DIGEST = hashlib.sha256().digest_size


def address_of(kernel: Kernel[..., Any]) -> int:
    return int(_library(kernel.function.__module__)[kernel.symbol])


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


def _object_code(module: str) -> bytes:
    name = f"{module}-{store.fingerprint(module)}.o"
    for folder in store.folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            if hashlib.sha256(stored[_DIGEST:]).digest() == stored[:_DIGEST]:
                return stored[_DIGEST:]
    with store.compiling():
        from lsopt.jit.compiler import object_code

        code = object_code(KERNELS[module])
    store.save(name, hashlib.sha256(code).digest() + code)
    return code
