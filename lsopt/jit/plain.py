"""The portable route: each kernel as one of Numba's C functions, loaded by Numba itself."""

import ctypes
import functools
import pickle
import sys
import typing
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numba
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

from lsopt.jit import Kernel, compiler, is_bundle, is_python_only, store

_C_TYPES: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double}


def load(kernel: Kernel[..., Any]) -> Callable[..., Any]:
    arguments = [_C_TYPES[k] if isinstance(k, type) else ctypes.c_void_p for k in kernel.kinds]
    if kernel.entries:
        arguments.append(ctypes.c_void_p)
    signature = ctypes.CFUNCTYPE(_C_TYPES.get(kernel.returns), *arguments)
    function = signature(_compiled(kernel).address)
    scope = {"function": function, "floats": ctypes.c_double * kernel.entries}
    scope |= {"address": functools.partial(_address, kernel.refusal), "types": kernel.kinds}
    exec(_call_source(kernel), scope)
    return typing.cast(Callable[..., Any], scope["call"])


def _call_source(kernel: Kernel[..., Any]) -> str:
    """A function that takes bundles apart, without a loop over their fields."""
    words: list[str] = []

    def add(path: str, annotation: Any) -> None:
        if is_bundle(annotation):
            for k, field in enumerate(annotation.__annotations__.values()):
                add(f"{path}[{k}]", field)
        elif annotation in (int, float):
            words.append(f"{annotation.__name__}({path})")
        elif not is_python_only(annotation):
            words.append(f"address({path}, types[{len(words)}])")

    for k, annotation in enumerate(kernel.parameters.values()):
        add(f"given[{k}]", annotation)
    if not kernel.entries:
        return f"def call(*given): return function({', '.join(words)})"
    return f"def call(*given): function({', '.join(words)}, out := floats()); return tuple(out)"


def _address(refusal: str, array: Any, dtype: Any) -> int:
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(refusal)
    # In NumPy's public structure, the data's address follows the object's header.
    return ctypes.c_size_t.from_address(id(array) + object.__basicsize__).value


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
