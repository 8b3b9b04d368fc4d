"""Numba kernels whose machine code is cached and loaded without importing Numba.

Importing Numba and opening its own cache costs more than most solves. So a kernel is compiled once
as a C function, its object code is stored, and later processes link that with llvmlite alone. Where
that loader is not verified, Numba loads the same functions from its own cache: see route.py.

A kernel sees each array as a bare pointer: no `len`, slices, negative indices or allocation.
Its parameters are annotated `int`, `float`, an array type from `lsopt.arrays`, or a NamedTuple
of those.
"""

import ctypes
import typing
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

HELPERS: list[Callable[..., Any]] = []
SUMMING: list[Callable[..., Any]] = []
KERNELS: dict[str, list["Kernel[..., Any]"]] = defaultdict(list)
COMPILE_SECONDS: list[float] = []
# An array's data pointer follows its object header. NumPy's own accessor is five times slower.
_DATA_OFFSET, _pointer_at = object.__basicsize__, ctypes.c_void_p.from_address
_PROBE = np.zeros(1)
_IS_AT_OFFSET = _pointer_at(id(_PROBE) + _DATA_OFFSET).value == _PROBE.ctypes.data
_C_TYPES: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double, None: None}


def helper(function: F) -> F:
    """Mark a plain function as callable from kernels."""
    HELPERS.append(function)
    return function


def summing_helper(function: F) -> F:
    """A helper whose sums may be taken in any order, so that they can use vector instructions."""
    SUMMING.append(function)
    return helper(function)


def call_routine(address: int, pointers: tuple[int, ...]) -> None:
    """In a kernel: call a Fortran routine. compiler.py has the machine code for this."""
    raise NotImplementedError("only a kernel can call a routine by its address")


def is_bundle(annotation: Any) -> bool:
    return hasattr(annotation, "_fields")


def flat_kinds(annotations: Iterable[Any]) -> list[Any]:
    """One entry per C argument: `int`, `float`, or the dtype that a pointer points to."""
    kinds: list[Any] = []
    for annotation in annotations:
        if is_bundle(annotation):
            kinds += flat_kinds(annotation.__annotations__.values())
        elif annotation in (int, float):
            kinds.append(annotation)
        else:
            kinds.append(np.dtype(_scalar_type(annotation)))
    return kinds


def _scalar_type(annotation: Any) -> Any:
    while arguments := typing.get_args(annotation):
        annotation = arguments[-1]
    return annotation


def _lower(arguments: Iterable[Any], kinds: list[Any], words: list[Any]) -> list[Any]:
    """Append the C value of each argument to `words`."""
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            if argument.dtype != kinds[len(words)] or not argument.flags.c_contiguous:
                raise TypeError(
                    f"kernel argument {len(words)} must be a contiguous {kinds[len(words)]} array"
                )
            header = id(argument) + _DATA_OFFSET
            words.append(_pointer_at(header).value if _IS_AT_OFFSET else argument.ctypes.data)
        elif isinstance(argument, tuple):
            if ready := getattr(argument, "c_values", None):
                words += ready
            else:
                _lower(argument, kinds, words)
        else:
            words.append(kinds[len(words)](argument))
    return words


class Kernel(Generic[P, R]):
    """A function that runs as machine code, with the GIL released."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.function = function
        self.parameters = dict(function.__annotations__)
        self.returns = self.parameters.pop("return")
        self.kinds = flat_kinds(self.parameters.values())
        self.symbol = f"{function.__module__}.{function.__name__}".replace(".", "_")
        KERNELS[function.__module__].append(self)

    @cached_property
    def _machine_code(self) -> Callable[..., R]:
        from lsopt.jit.route import address_of

        arguments = [_C_TYPES[k] if isinstance(k, type) else ctypes.c_void_p for k in self.kinds]
        prototype = ctypes.CFUNCTYPE(_C_TYPES[self.returns], *arguments)
        return prototype(address_of(self))

    def __call__(self, *arguments: P.args, **_: P.kwargs) -> R:
        return self._machine_code(*_lower(arguments, self.kinds, []))


@lru_cache
def _preparable(bundle_type: Any) -> tuple[Any, list[Any]]:
    return type(bundle_type.__name__, (bundle_type,), {}), flat_kinds([bundle_type])


def prepared(bundle: T) -> T:
    """The bundle with its C values worked out, for one that goes to kernels again and again."""
    subclass, kinds = _preparable(typing.cast(Any, type(bundle)))
    result = subclass._make(bundle)
    result.c_values = _lower(result, kinds, [])
    return typing.cast(T, result)


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    return Kernel(function)
