"""The parts of Pyomo's ExternalGreyBoxModel, each a function with derivatives."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lsopt.arrays import Floats
from lsopt.errors import ModelError
from lsopt.external import calls


class Simulator:
    """The user's model, which may do all its work when it is given inputs."""

    def __init__(self, model: Any, undefined: tuple[type[Exception], ...]) -> None:
        """With an exception of `undefined`, the model says that a point is outside its domain."""
        self.model, self.undefined = model, undefined
        self._inputs: Floats | None = None

    def set_inputs(self, inputs: Floats) -> None:
        if self._inputs is None or not np.array_equal(inputs, self._inputs):
            self.forget()  # the call may raise half way
            self.model.set_input_values(inputs.copy())
            self._inputs = inputs.copy()

    def forget(self) -> None:
        self._inputs = None


class Part(NamedTuple):
    """The equality constraints, the outputs, or the objective. The inputs must be set."""

    model: Any
    label: str
    kind: str  # as in the names of the model's methods
    names: list[str]
    rows: slice  # among all the model's functions

    @property
    def is_objective(self) -> bool:
        return self.kind == "objective"

    def method(self, order: int) -> str:
        derivative = ("", "grad_" if self.is_objective else "jacobian_", "hessian_")[order]
        return f"evaluate_{derivative}{self.kind}"

    @property
    def has_hessian(self) -> bool:
        return hasattr(self.model, self.method(2))

    def _call(self, order: int) -> tuple[Any, str]:
        return getattr(self.model, self.method(order))(), f"{self.method(order)} of {self.label}"

    def values(self) -> Floats:
        result, name = self._call(0)
        return calls.vector(result, len(self.names), name)

    def jacobian(self) -> Any:
        result, name = self._call(1)
        shape = len(self.names), self.model.n_inputs()
        return coordinates(calls.matrix(result, shape, name), name)

    def hessian(self, weights: Floats) -> Any:
        """The lower triangle of the weighted sum."""
        if not self.is_objective:
            noun = "output" if self.kind == "outputs" else "equality"
            getattr(self.model, f"set_{noun}_constraint_multipliers")(weights.copy())
        result, name = self._call(2)
        matrix = _lower_triangle(calls.matrix(result, (self.model.n_inputs(),) * 2, name), name)
        return weights[0] * matrix if self.is_objective else matrix

    def scaling_factors(self) -> Floats | None:
        if self.is_objective:
            return None
        noun = "output" if self.kind == "outputs" else "equality"
        factors = getattr(self.model, f"get_{noun}_constraint_scaling_factors")()
        return None if factors is None else np.asarray(factors, float)


def coordinates(matrix: Any, name: str) -> Any:
    """Every entry of a dense matrix counts, also if it is zero here."""
    if sparse.issparse(matrix):
        return matrix
    if not isinstance(matrix, np.ndarray):
        raise ModelError(f"{name} must be a dense or sparse matrix, not a LinearOperator")
    return sparse.coo_array((matrix.ravel(), np.indices(matrix.shape).reshape(2, -1)), matrix.shape)


def _lower_triangle(given: Any, name: str) -> Any:
    """Of a symmetric matrix, each of whose entries is given on either side or on both."""
    matrix = coordinates(given, name)
    is_upper, size = matrix.row < matrix.col, matrix.shape[0]
    if not is_upper.any():
        return matrix
    rows, columns = np.maximum(matrix.row, matrix.col), np.minimum(matrix.row, matrix.col)
    keys, position = np.unique(rows.astype(np.int64) * size + columns, return_inverse=True)
    lower, upper = (
        np.bincount(position[side], matrix.data[side], len(keys)) for side in (~is_upper, is_upper)
    )
    return sparse.coo_array((np.where(lower != 0, lower, upper), divmod(keys, size)), matrix.shape)


def parts_of(model: Any, label: str) -> list[Part]:
    parts, first = [], 0
    for kind, names in (
        ("equality_constraints", model.equality_constraint_names()),
        ("outputs", model.output_names()),
        ("objective", ["the objective"] if model.has_objective() else []),
    ):
        if len(names):
            parts.append(Part(model, label, kind, list(names), slice(first, first + len(names))))
            first += len(names)
    return parts
