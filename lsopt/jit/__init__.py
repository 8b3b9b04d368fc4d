"""Numba kernels whose machine code is cached and loaded without importing Numba.

Importing Numba and opening its own cache costs more than most solves. So a kernel is compiled once
as a C function, its machine code is stored, and later processes map that into memory. Where that
loader is not verified, Numba loads the same functions from the same folders: see route.py.

A kernel sees each array as a bare pointer: no `len`, slices, negative indices or allocation.
Its parameters are annotated `int`, `float`, an array type from `lsopt.arrays`, or a NamedTuple
of those. It returns None, a number or a tuple of floats, and may call helpers and other kernels.
It sees a mask's entries as 0 and 1. `max` and `min` pass over a NaN in their second place.
"""

import typing
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from typing import Annotated, Any, Generic, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# A field of a bundle that kernels do not get.
PythonOnly = Annotated[T, "python only"]

HELPERS: set[Callable[..., Any]] = set()
KERNELS: dict[str, list["Kernel[..., Any]"]] = defaultdict(list)
COMPILE_SECONDS: list[float] = []


class Unsupported(Exception):
    """Names a part of the compiler's output that the fast loader does not know."""


def helper(function: F) -> F:
    """Mark a plain function as callable from kernels."""
    HELPERS.add(function)
    return function


def reordered(function: F) -> F:
    """Let the compiler reorder a function's sums, so that it adds several terms at a time."""
    vars(function)["is_reordered"] = True
    return function


def long_running(function: F) -> F:
    """Release the GIL during a kernel. For a short one, that would cost more than its work."""
    vars(function)["is_long"] = True
    return function


def call_routine(address: int, pointers: tuple[int, ...]) -> None:
    """In a kernel: call a Fortran routine. compiler.py has the machine code for this."""
    raise NotImplementedError("only a kernel can call a routine by its address")


def is_bundle(annotation: Any) -> bool:
    return isinstance(annotation, type) and hasattr(annotation, "_fields")


def is_python_only(annotation: Any) -> bool:
    return type(annotation) is type(PythonOnly)


def flat_kinds(annotations: Iterable[Any]) -> list[Any]:
    """One entry per C argument: `int`, `float`, or the dtype that a pointer points to."""
    kinds: list[Any] = []
    for annotation in annotations:
        if is_bundle(annotation):
            kinds += flat_kinds(annotation.__annotations__.values())
        elif annotation in (int, float):
            kinds.append(annotation)
        elif not is_python_only(annotation):
            kinds.append(np.dtype(_scalar_type(annotation)))
    return kinds


def _scalar_type(annotation: Any) -> Any:
    while arguments := typing.get_args(annotation):
        annotation = arguments[-1]
    return annotation


class Kernel(partial[Any], Generic[P, R]):
    """A function that runs as machine code.

    As a `partial` it is called without a frame of Python's, which a small solve would feel.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        self.function = function
        self.parameters = dict(function.__annotations__)
        self.returns = self.parameters.pop("return")
        self.symbol = f"{function.__module__}.{function.__name__}".replace(".", "_")
        self.refusal = f"{self.symbol} takes contiguous arrays of its annotated types"
        KERNELS[function.__module__].append(self)
        self._become(self._load_and_call)

    @property
    def entries(self) -> int:
        """Of the tuple that it returns. They come back through a last C argument."""
        return len(typing.get_args(self.returns))

    @property
    def kinds(self) -> list[Any]:
        return flat_kinds(self.parameters.values())

    def _become(self, function: Callable[..., R]) -> None:
        self.__setstate__((function, (), {}, vars(self)))  # type: ignore[attr-defined]

    def _load_and_call(self, *arguments: Any) -> R:
        from lsopt.jit.route import load

        self._become(machine_code := load(self))
        result: R = machine_code(*arguments)
        return result

    if typing.TYPE_CHECKING:

        def __call__(self, /, *arguments: P.args, **_: P.kwargs) -> R: ...


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    return Kernel(function)
