"""The portable route: each kernel as one of Numba's C functions, in Numba's own cache."""

import ctypes
import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from types import ModuleType
from typing import Any

import numba
from numba.core.errors import TypingError

from lsopt.jit import Kernel, compiler, store

_C_TYPES: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double, None: None}


def load(kernel: Kernel[..., Any]) -> Callable[..., Any]:
    arguments = [_C_TYPES[k] if isinstance(k, type) else ctypes.c_void_p for k in kernel.kinds]
    function = ctypes.CFUNCTYPE(_C_TYPES[kernel.returns], *arguments)(_compiled(kernel).address)

    def call(*given: Any) -> Any:
        words = list(map(_lowered, _flat(given), kernel.kinds))
        return NotImplemented if None in words else function(*words)

    return call


def _flat(arguments: Iterable[Any]) -> Iterator[Any]:
    for argument in arguments:
        if isinstance(argument, tuple):
            yield from _flat(argument)
        else:
            yield argument


def _lowered(argument: Any, kind: Any) -> Any:
    if isinstance(kind, type):
        return kind(argument)
    fits = argument.dtype == kind and argument.flags.c_contiguous
    return argument.__array_interface__["data"][0] if fits else None


@functools.cache
def _compiled(kernel: Kernel[..., Any]) -> Any:
    """Numba caches only a function in a file, so the entry is saved under the kernel's key."""
    name = f"{kernel.symbol}_{store.fingerprint(kernel.function.__module__, numba.__version__)}"
    source, bundles = compiler.entry_source(kernel)
    stored = (folder / f"{name}.py" for folder in store.folders())
    path = next((p for p in stored if p.is_file()), None) or store.save(
        f"{name}.py", source.encode()
    )
    module = sys.modules[name] = ModuleType(name)
    scope = vars(module)
    scope.update(bundles)
    exec(compile(source, path or "<entry>", "exec"), scope)
    try:
        return compiler.c_function(kernel, scope["entry"], cache=bool(path))
    except TypingError:  # it is not in the cache, and compiling it needs the body
        with store.compiling():
            scope["body"] = compiler.jitted(kernel.function)
            return compiler.c_function(kernel, scope["entry"], cache=bool(path))
