"""Where compiled kernels are kept, and the key that they are kept under."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
import time
import typing
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from lsopt.jit import COMPILE_SECONDS, HELPERS, KERNELS, is_bundle

# These settings of Numba's do not change the code.
_NEUTRAL = "NUMBA_CACHE_DIR", "NUMBA_DISABLE_JIT", "NUMBA_NUM_THREADS"


def folders() -> list[Path]:
    """Best first. With none writable, every process compiles."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "lsopt")]
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return [Path(__file__).with_name("__pycache__"), Path(os.path.expanduser(user), "lsopt")]


def save(name: str, data: bytes) -> Path | None:
    for folder in folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            partial = folder / f"{name}.{os.getpid()}"
            partial.write_bytes(data)
            return partial.replace(folder / name)
    return None


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Tells the user, and keeps the time apart from the solve's."""
    if not COMPILE_SECONDS:
        print("lsopt: compiling kernels that this machine has not run before.", file=sys.stderr)
    started = time.perf_counter()
    yield
    COMPILE_SECONDS.append(time.perf_counter() - started)


def fingerprint(module: str) -> str:
    """Changes with the machine, the compiler, and any code or constant that a kernel reaches."""
    seen: set[FunctionType] = set()
    described = [_described(kernel.function, (), seen) for kernel in KERNELS[module]]
    return hashlib.sha256(repr((_toolchain(), described)).encode()).hexdigest()[:20]


def _described(value: Any, names: tuple[str, ...], seen: set[FunctionType]) -> Any:
    """`names` are those that the code which refers to this value uses."""
    if isinstance(value, FunctionType):
        if value in seen or (names and value not in HELPERS):
            return value.__name__
        seen.add(value)
        code, scope = value.__code__, value.__globals__
        used = [(k, _described(scope[k], code.co_names, seen)) for k in code.co_names if k in scope]
        kinds = [_described(kind, (), seen) for kind in value.__annotations__.values()]
        return value.__name__, code.co_code, code.co_consts, code.co_names, used, kinds
    if isinstance(value, ModuleType):
        is_ours = value.__name__.startswith("lsopt.")
        members = [k for k in names if is_ours and k in vars(value)]
        return value.__name__, [(k, _described(vars(value)[k], names, seen)) for k in members]
    if isinstance(value, type) and is_bundle(value):
        return [(k, _described(kind, (), seen)) for k, kind in value.__annotations__.items()]
    is_plain = isinstance(value, int | float | tuple | type | None) or typing.get_origin(value)
    return repr(value) if is_plain else type(value).__name__


@functools.cache
def _toolchain() -> list[Any]:
    numba = importlib.util.find_spec("numba")  # importing it takes longer than most solves
    here, files = Path(__file__).parent, [Path(".numba_config.yaml")]
    files += [here / name for name in ("__init__.py", "compiler.py", "plain.py")]
    files += [Path(numba.origin).with_name("_version.py")] if numba and numba.origin else []
    settings = [p for p in os.environ.items() if p[0].startswith("NUMBA_") and p[0] not in _NEUTRAL]
    return [
        sys.version_info[:2],
        llvmlite.__version__,
        (llvm.get_process_triple(), llvm.get_host_cpu_name(), host_features()),
        sorted(settings),
        [hashlib.sha256(file.read_bytes()).hexdigest() for file in files if file.is_file()],
    ]


@functools.cache
def host_features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on every platform
        return ""
