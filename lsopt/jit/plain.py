"""The portable route: each kernel as one of Numba's C functions, in Numba's own cache."""

import functools
import sys
from types import ModuleType
from typing import Any

from numba.core.errors import TypingError

from lsopt.jit import Kernel, compiler, store


def address_of(kernel: Kernel[..., Any]) -> int:
    return int(_compiled(kernel).address)


@functools.cache
def _compiled(kernel: Kernel[..., Any]) -> Any:
    """Numba caches only a function in a file, so the entry is saved under the kernel's key."""
    name = f"{kernel.symbol}_{store.fingerprint(kernel.function.__module__)}"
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
