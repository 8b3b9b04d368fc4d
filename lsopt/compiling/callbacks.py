"""Pyomo's external functions that are written in Python."""

from typing import Any

import numpy as np
from pyomo.core.base.external import PythonCallbackFunction

from lsopt.arrays import Floats
from lsopt.autodiff.graph import ExternalFunction, Signature
from lsopt.external.differences import differenced
from lsopt.external.library import PYTHON_CALLBACKS, find_function


def _component(numbers: Floats) -> Any:
    """All callbacks share one name in the file; the last argument tells them apart."""
    return PythonCallbackFunction.global_registry[int(numbers[-1])]()


def _orders_given(component: Any) -> int:
    if component._fgh is not None:
        return 2
    return 0 if component._grad is None else 1 if component._hess is None else 2


class Callbacks:
    is_compiled = False

    def __init__(self, note: str = "") -> None:
        """The note is added to whatever the user's function raises."""
        self._note = note

    def orders_given(self, numbers: Floats) -> int:
        return _orders_given(_component(numbers))

    def bind(self, signature: Signature, calls: int) -> "_PythonCalls":
        return _PythonCalls(signature, self._note)

    def describe(self, signature: Signature, numbers: Floats) -> str:
        return str(_component(numbers).name)


class _PythonCalls:
    def __init__(self, signature: Signature, note: str) -> None:
        (self._strings, self._fixed), self._note = signature, note
        self._numeric = np.flatnonzero([text is None for text in self._strings])
        self._flags = [True] * len(self._strings)
        for position, fixed in zip(self._numeric, self._fixed.tolist(), strict=True):
            self._flags[position] = fixed
        rows, columns = (self._numeric[side] for side in np.tril_indices(len(self._numeric)))
        self._packed = rows * (rows + 1) // 2 + columns

    def __call__(self, numbers: Floats, order: int) -> Floats:
        width = (1, len(self._numeric), len(self._packed))[order]
        result = np.full((len(numbers), width), np.nan)
        for number in np.unique(numbers[:, -1]):
            chosen = (numbers[:, -1] == number) & ~np.isnan(numbers).any(axis=1)
            if chosen.any():
                result[chosen] = self._evaluate(_component(number[None]), numbers[chosen], order)
        return result

    def _evaluate(self, component: Any, numbers: Floats, order: int) -> Floats:
        if (missing := order - _orders_given(component)) <= 0:
            return np.array([self._call(component, row, order) for row in numbers.tolist()], float)

        def lower_order(moved: Floats) -> Floats:
            return self._evaluate(component, moved, order - 1)

        return differenced(lower_order, numbers, self._fixed, order, is_nested=missing > 1)

    def _call(self, component: Any, numbers: list[float], order: int) -> Any:
        remaining = iter(numbers)
        arguments = [next(remaining) if text is None else text for text in self._strings]
        try:
            value, gradient, hessian = component.evaluate_fgh(arguments, self._flags, order)
        except (ArithmeticError, ValueError):
            return np.full((1, len(self._numeric), len(self._packed))[order], np.nan)
        except Exception as error:
            if self._note:
                error.add_note(self._note)
            raise
        if order == 0:
            return [np.nan if isinstance(value, complex) else value]
        return (
            np.array(gradient, float)[self._numeric]
            if order == 1
            else np.array(hessian, float)[self._packed]
        )


def external_functions(names: list[str], libraries: list[str]) -> list[ExternalFunction]:
    paths = [path for path in libraries if path != "pyomo_ampl.so"]
    return [
        Callbacks() if name == PYTHON_CALLBACKS else find_function(name, paths) for name in names
    ]
