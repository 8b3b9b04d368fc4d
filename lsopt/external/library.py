"""Functions in a compiled library, called by AMPL's convention, many at a time."""

import ctypes
import functools
import os
import threading
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.autodiff.graph import Signature
from lsopt.errors import ModelError
from lsopt.external.differences import differenced
from lsopt.external.exports import Exports, take_scratch

PYTHON_CALLBACKS = "pyomo_socket_server"  # the one name that all of Pyomo's callbacks have
_POINTERS = "kinds reals strings gradient hessian fixed information exports f tva error memory own"
_ARGUMENT_LIST = np.dtype(
    [("count", np.intc), ("real_count", np.intc)]
    + [(name, np.uintp) for name in _POINTERS.split()]
    + [(name, np.intc) for name in ("inputs", "outputs", "string_inputs", "string_outputs")],
    align=True,
)
# This kind of call keeps the GIL, since libraries need not be safe for threads.
_Function = ctypes.PYFUNCTYPE(ctypes.c_double, ctypes.c_void_p)
_lock = threading.Lock()


class LibraryFunction(NamedTuple):
    title: str
    address: int
    arity: int  # at least -arity - 1 arguments, if negative
    information: int
    exports: int

    @property
    def is_compiled(self) -> bool:
        return True

    def orders_given(self, numbers: Floats) -> int:
        return 2

    def bind(self, signature: Signature, calls: int) -> "_LibraryCalls":
        count = len(signature.strings)
        least = -self.arity - 1
        if count != self.arity and not 0 <= least <= count:
            wanted = self.arity if least < 0 else f"at least {least}"
            raise ModelError(f"the function {self.title} takes {wanted} arguments, not {count}")
        return _LibraryCalls(self, signature, calls)

    def describe(self, signature: Signature, numbers: Floats) -> str:
        calls = self.bind(signature, 1)
        calls(numbers[None], 1)
        return f"{self.title} ({calls.error})" if calls.error else self.title


class _LibraryCalls:
    """An argument list for each call, laid out once."""

    def __init__(self, function: LibraryFunction, signature: Signature, calls: int) -> None:
        self._call = _Function(function.address)
        self._fixed = signature.fixed
        self.error = ""
        is_string = np.array([text is not None for text in signature.strings], np.bool_)
        texts = [text.encode() for text in signature.strings if text is not None]
        k = len(signature.fixed)
        strings_so_far = np.cumsum(is_string, dtype=np.intc)
        # A real argument has its position among the reals; a string has -1 less its own.
        self._kinds = np.where(
            is_string, -strings_so_far, np.arange(len(is_string)) - strings_so_far
        ).astype(np.intc)
        self._strings = (ctypes.c_char_p * (len(texts) + 1))(*texts)
        self._reals, self._gradient = np.zeros((2, calls, k))
        self._hessian = np.zeros((calls, k * (k + 1) // 2))
        lists = self._lists = np.zeros(calls, _ARGUMENT_LIST)
        lists["count"] = len(is_string)
        lists["real_count"] = k
        lists["inputs"], lists["string_inputs"] = len(is_string), len(texts)
        lists["kinds"] = self._kinds.ctypes.data
        lists["strings"] = ctypes.addressof(self._strings)
        lists["reals"] = _row_addresses(self._reals)
        lists["fixed"] = self._fixed.ctypes.data
        lists["information"], lists["exports"] = function.information, function.exports
        lists["memory"] = function.exports  # any address will do: only we read it
        self._addresses = _row_addresses(lists)

    def __call__(self, numbers: Floats, order: int) -> Floats:
        result, lacks_hessian = self._evaluate(numbers, order)
        if lacks_hessian.any():
            estimate = differenced(lambda at: self._evaluate(at, 1)[0], numbers, self._fixed, 2)
            result[lacks_hessian] = estimate[lacks_hessian]
        return result

    def _evaluate(self, numbers: Floats, order: int) -> tuple[Floats, Mask]:
        lists = self._lists
        is_defined = ~np.isnan(numbers).any(axis=1)
        self._reals[:] = numbers
        lists["error"] = 0
        for name, out, least in (("gradient", self._gradient, 1), ("hessian", self._hessian, 2)):
            lists[name] = _row_addresses(out) if order >= least else 0
            if order >= least:
                out.fill(0.0)
        values = np.full((len(lists), 1), np.nan)
        values[is_defined, 0] = list(map(self._call, self._addresses[is_defined].tolist()))
        is_defined &= ~np.isnan(values[:, 0])
        lacks_hessian = np.zeros(len(lists), np.bool_)
        for k in np.flatnonzero(lists["error"]):
            # A leading ' says that only the derivatives failed, and " only the second ones.
            text = ctypes.string_at(int(lists["error"][k])).decode(errors="replace")
            failed_order = 1 + "'\"".find(text[:1] or " ")
            is_defined[k] &= order < failed_order
            lacks_hessian[k] = order == failed_order == 2
            self.error = text.lstrip("'\"").strip()
        take_scratch()
        result = (values, self._gradient, self._hessian)[order]
        return np.where(is_defined[:, None], result, np.nan), lacks_hessian


def _row_addresses(array: np.ndarray) -> np.ndarray:
    return array.ctypes.data + array.strides[0] * np.arange(len(array), dtype=np.uintp)


@functools.cache
def _load(path: str) -> tuple[dict[str, LibraryFunction], object]:
    """The functions, and what must stay alive for them."""
    functions: dict[str, LibraryFunction] = {}

    def register(name: str, address: int, arity: int, information: int) -> None:
        functions[name] = LibraryFunction(name, address, arity, information, exports.address)

    exports = Exports(register)
    try:
        library = ctypes.CDLL(path)
        library.funcadd_ASL.restype = None
        library.funcadd_ASL(ctypes.c_void_p(exports.address))
    except (OSError, AttributeError) as error:
        raise ModelError(f"cannot load the function library {path}: {error}") from None
    return functions, (library, exports, take_scratch())


def find_function(name: str, libraries: list[str]) -> LibraryFunction:
    with _lock:
        for path in libraries:
            if function := _load(os.path.abspath(path) if os.path.exists(path) else path)[0].get(
                name
            ):
                return function
    if not libraries:
        raise ModelError(f"the external function {name!r} is in no library that $AMPLFUNC lists")
    raise ModelError(f"{', '.join(libraries)} has no external function {name!r}")


def from_environment(names: list[str]) -> list[LibraryFunction]:
    """From the libraries that $AMPLFUNC lists, one to a line."""
    if PYTHON_CALLBACKS in names:
        raise ModelError(
            "a Python ExternalFunction needs the in-process solver: import lsopt first"
        )
    libraries = list(filter(None, os.environ.get("AMPLFUNC", "").splitlines()))
    return [find_function(name, libraries) for name in names]
