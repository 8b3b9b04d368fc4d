"""The portable route: each kernel as one of Numba's C functions, loaded by Numba itself."""

import ctypes
import functools
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from types import ModuleType
from typing import Any

import numba
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

from lsopt.jit import Kernel, compiler, store

_C_TYPES: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double, None: None}


def load(kernel: Kernel[..., Any]) -> Callable[..., Any]:
    arguments = [_C_TYPES[k] if isinstance(k, type) else ctypes.c_void_p for k in kernel.kinds]
    function = ctypes.CFUNCTYPE(_C_TYPES[kernel.returns], *arguments)(_compiled(kernel).address)

    def call(*given: Any) -> Any:
        words = list(map(_lowered, _flat(given), kernel.kinds))
        if None in words:
            raise TypeError(kernel.refusal)
        return function(*words)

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
    target = repr((numba.__version__, cpu_target.target_context.codegen().magic_tuple()))
    name = f"{kernel.symbol}_{store.fingerprint(kernel.function.__module__, target)}"
    source, bundles = compiler.entry_source(kernel)
    module = sys.modules[name] = ModuleType(name)  # Numba looks it up as it loads the code
    scope, cache = vars(module), _Cache(f"{name}.nbc")
    scope.update(bundles)
    exec(source, scope)
    if cache.data:
        return compiler.c_function(kernel, scope["entry"], cache)
    with store.compiling():
        scope["body"] = compiler.jitted(kernel.function)
        return compiler.c_function(kernel, scope["entry"], cache)


class _Cache:
    """Numba's own passes over a folder that it cannot write to, as an installed package is."""

    def __init__(self, name: str) -> None:
        self._name, self.data = name, next(store.stored(name), None)

    def load_overload(self, _: Any, context: Any) -> Any:
        context.refresh()
        return self.data and CompileResult._rebuild(context, *pickle.loads(self.data))

    def save_overload(self, _: Any, result: Any) -> None:
        store.save(self._name, serialize.dumps(result._reduce()))
