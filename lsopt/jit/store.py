"""Where compiled kernels are kept, and the key that they are kept under."""

import contextlib
import functools
import importlib.util
import os
import stat
import sys
import time
import typing
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from lsopt.jit import (
    COMPILE_SECONDS,
    HELPERS,
    KERNELS,
    Kernel,
    flat_kinds,
    is_bundle,
    is_python_only,
)

# The settings of Numba's that change a kernel's code.
_SETTINGS = """
BOUNDSCHECK CPU_FEATURES CPU_NAME DEBUGINFO DISABLE_INTEL_SVML ENABLE_AVX ENABLE_PROFILING
LOOP_VECTORIZE OPT SLP_VECTORIZE
""".split()
BUILT = Path(__file__).with_name("built")  # what was compiled ahead; it is always searched
_DIGEST = len(importlib.util.source_hash(b""))
_FOLDER_MODE = 0o755
_FILE_MODE = 0o644
_is_building = False


def keep_with_package() -> None:
    global _is_building
    _is_building = True


def folders() -> list[Path]:
    """Best first. With none writable, every process compiles."""
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    usual = [Path(__file__).with_name("__pycache__"), Path(os.path.expanduser(user), "lsopt")]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        usual = [Path(chosen, "lsopt")]
    if hasattr(os, "geteuid"):  # in case another user has taken that folder
        usual.append(usual[-1].with_name(f"lsopt-{os.geteuid()}"))
    is_writable = os.access(BUILT if BUILT.exists() else BUILT.parent, os.W_OK)
    return [BUILT] if _is_building and is_writable else usual


def stored(name: str) -> Iterator[bytes]:
    """Each undamaged copy that no other user can have written."""
    for folder in (BUILT, *folders()):
        with contextlib.suppress(OSError), open(folder / name, "rb") as file:
            if _is_trusted(folder, folder.stat()) and _is_trusted(folder, os.fstat(file.fileno())):
                digest = file.read(_DIGEST)
                data = file.read()
                if digest == _digest(name, data):
                    yield data


def save(name: str, data: bytes) -> None:
    import tempfile  # a process that only loads kernels is spared its import

    for folder in folders():
        with contextlib.suppress(OSError):
            folder.mkdir(_FOLDER_MODE, parents=True, exist_ok=True)
            if not _is_trusted(folder, folder.stat()):
                continue
            handle, partial = tempfile.mkstemp(prefix=name, dir=folder)
            with open(handle, "wb") as file:
                file.write(_digest(name, data) + data)
            os.chmod(partial, _FILE_MODE)
            os.replace(partial, folder / name)
            return


def _digest(name: str, data: bytes) -> bytes:
    return importlib.util.source_hash(name.encode() + data)


def _is_trusted(folder: Path, status: os.stat_result) -> bool:
    """A kernel is machine code, so only this user and root may be able to write it.

    Within the package, so may whoever can write its source.
    """
    if not hasattr(os, "geteuid"):  # Windows keeps such rights elsewhere
        return True
    owners = {0, os.geteuid()}
    forbidden = stat.S_IWGRP | stat.S_IWOTH
    if folder.parent == BUILT.parent:
        package = BUILT.parent.stat()
        owners.add(package.st_uid)
        forbidden &= ~package.st_mode
    return status.st_uid in owners and not status.st_mode & forbidden


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Tells the user, and keeps the time apart from the solve's."""
    if not (COMPILE_SECONDS or _is_building):
        advice = "`cnsqp --compile` does them all ahead"
        print(f"lsopt: compiling kernels at their first use; {advice}.", file=sys.stderr)
    started = time.perf_counter()
    yield
    COMPILE_SECONDS.append(time.perf_counter() - started)


def fingerprint(module: str, target: str) -> str:
    """Changes with the target, Numba's settings, and any code or constant that a kernel reaches."""
    digests = [_digest_of(kernel.function) for kernel in KERNELS[module]]
    return importlib.util.source_hash(repr((target, _toolchain(), digests)).encode()).hex()


@functools.cache
def _digest_of(function: FunctionType) -> bytes:
    code, scope = function.__code__, function.__globals__
    used = [(k, _described(scope[k], code.co_names)) for k in code.co_names if k in scope]
    kinds = list(map(_described_type, function.__annotations__.values()))
    parts = code.co_name, code.co_code, code.co_consts, code.co_names, used, kinds, vars(function)
    return importlib.util.source_hash(repr(parts).encode())


def _described(value: Any, names: tuple[str, ...]) -> Any:
    """`names` are those that the code which refers to this value uses."""
    if isinstance(value, Kernel):
        return _digest_of(value.function)
    if isinstance(value, FunctionType):
        return _digest_of(value) if value in HELPERS else value.__name__
    if isinstance(value, ModuleType):
        is_ours = value.__name__.startswith("lsopt.")
        members = [k for k in names if is_ours and k in vars(value)]
        return value.__name__, [(k, _described(vars(value)[k], names)) for k in members]
    if isinstance(value, type):
        return _described_type(value)
    return repr(value) if isinstance(value, int | float | tuple | None) else type(value).__name__


@functools.cache
def _described_type(kind: Any) -> str:
    if is_python_only(kind):
        return ""
    if is_bundle(kind):
        fields = [(name, _described_type(field)) for name, field in kind.__annotations__.items()]
        return importlib.util.source_hash(repr(fields).encode()).hex()
    is_array = typing.get_origin(kind) not in (None, tuple)  # whose text differs by version
    return str(flat_kinds([kind])[0].char) if is_array else repr(kind)


@functools.cache
def _toolchain() -> list[Any]:
    here, files = Path(__file__).parent, [Path(".numba_config.yaml")]
    files += [here / name for name in ("compiler.py", "elf.py", "entry.py", "plain.py")]
    settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]
    digests = [importlib.util.source_hash(file.read_bytes()) for file in files if file.is_file()]
    return [sys.version_info[:2], settings, digests]
