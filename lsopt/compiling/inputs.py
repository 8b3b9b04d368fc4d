"""Derivatives of a compiled model by its inputs: its mutable Params and fixed variables."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lsopt.analysis.sensitivity import Change
from lsopt.arrays import Floats, Mask, finite_part
from lsopt.compiling.compiled import CompiledModel
from lsopt.compiling.data import DataReader
from lsopt.compiling.writer.distinct import numbered
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Matrix


class DataByInputs:
    """The data are xl, xu, cl, cu, and the graph's parameters that the inputs move."""

    def __init__(
        self, compiled: CompiledModel, problem: Problem, inputs: list[Any] | None = None
    ) -> None:
        """For distinct inputs; by default all that the model has. `problem` may be lifted."""
        self.problem = problem
        n, m = problem.n, problem.m
        expressions, places = compiled.data_expressions()
        self._ends = np.cumsum([n, n, m, m])
        row_of = np.concatenate(list(map(np.add, places, [0, *self._ends])))
        self._expressions, self._values = expressions, expressions.reader.values()
        self.leaves = leaves = expressions.leaves
        self.inputs = inputs = inputs or [leaf for leaf in leaves if not leaf.is_constant()]
        column_of = numbered(inputs + leaves).numbers[len(inputs) :]
        pattern, values = expressions.jacobian(self._values)
        is_wanted = column_of[pattern.indices] < len(inputs)
        whole = problem.integers[problem.xl[problem.integers] == problem.xu[problem.integers]]
        is_wanted &= ~np.isin(row_of[pattern.rows], [whole, n + whole])  # their bounds stay put
        rows = row_of[pattern.rows[is_wanted]]
        columns, values = column_of[pattern.indices[is_wanted]], values[is_wanted]

        is_parameter = rows >= self._ends[3]
        chosen, position = np.unique(rows[is_parameter] - self._ends[3], return_inverse=True)
        rows[is_parameter] = self._ends[3] + position
        shape = self._ends[3] + len(chosen), len(inputs)
        self.matrix = Matrix.from_entries(rows, columns, finite_part(values), shape)
        self.undefined = [inputs[k] for k in np.unique(columns[~np.isfinite(values)])]

        self.first = len(compiled.variables)  # of the parameters, among the functions' variables
        self.parameters = compiled.graph.numbers[compiled.graph.parameters[chosen]]
        self.functions = compiled.with_parameters_as_variables(
            chosen.astype(np.int32), is_lifted=n > self.first
        )

    def values_of(self, inputs: list[Any]) -> Floats:
        place = numbered(self.leaves + inputs).numbers[len(self.leaves) :]
        unused = [inputs[k] for k in np.flatnonzero(place >= len(self.leaves)).tolist()]
        return np.append(self._values, DataReader(unused).values())[place]

    def kinks(self, x: Floats) -> list[str]:
        """The operations that switch their branch at x, in the functions or in the data."""
        found = self.functions.kinks(self.joined(x, self.parameters))
        if self._expressions.roots:
            found += self._expressions.kinks(self._values)
        return [kink.operation for kink in found]

    def split(self, data: Floats) -> list[Floats]:
        return np.split(data, self._ends)

    def joined(self, x: Floats, parameters: Floats) -> Floats:
        """A vector over the variables of `functions`."""
        return np.concatenate([x[: self.first], parameters, x[self.first :]])

    def parted(self, vector: Floats) -> tuple[Floats, Floats]:
        """The inverse of `joined`."""
        end = self.first + len(self.parameters)
        return np.append(vector[: self.first], vector[end:]), vector[self.first : end]


class Changes:
    """The linear map from a move of the inputs to a Change, at one point, and its transpose."""

    def __init__(self, data: DataByInputs, x: Floats, y: Floats) -> None:
        self._data, self._y = data, y
        functions, sense = data.functions, data.problem.sense
        self._point = point = data.joined(x, data.parameters)
        # Only the parameters' own rows and columns count, and others may be undefined.
        self._gradient = sense * finite_part(functions.gradient(point))
        self._jacobian = Matrix(functions.jacobian_pattern, finite_part(functions.jacobian(point)))
        self._times_hessian = self._hessian_product(y)

    def _hessian_product(self, y: Floats) -> Callable[[Floats], Floats]:
        return self._data.functions.hessian_product(self._point, y, self._data.problem.sense)

    def along(self, move: Floats, y: Floats) -> Change:
        """y may differ from the point's own only as long as the model has not changed."""
        data = self._data
        *bounds, parameters = data.split(data.matrix.dot(move))
        direction = data.joined(np.zeros(data.problem.n), parameters)
        times_hessian = self._times_hessian if y is self._y else self._hessian_product(y)
        mixed = data.parted(times_hessian(direction))[0]
        of_objective = float(self._gradient @ direction)
        return Change(of_objective, mixed, self._jacobian.dot(direction), *bounds)

    def transposed(self, weights: Change) -> Floats:
        data = self._data
        direction = data.joined(weights.lagrangian_gradient, np.zeros(len(data.parameters)))
        total = self._times_hessian(direction)
        total += weights.objective * self._gradient
        total += self._jacobian.transposed_dot(weights.constraints)
        of_bounds = weights.xl, weights.xu, weights.cl, weights.cu
        return data.matrix.transposed_dot(np.concatenate([*of_bounds, data.parted(total)[1]]))


class ModelInputs:
    """All of them, for a diagnosis."""

    def __init__(self, compiled: CompiledModel, problem: Problem) -> None:
        self._data = data = DataByInputs(compiled, problem)
        self.values = finite_part(data.values_of(data.inputs))
        self.is_variable = np.array([leaf.is_variable_type() for leaf in data.inputs], np.bool_)

    def name(self, k: int) -> str:
        return str(self._data.inputs[k].name)

    def uses(self, constraints: Mask) -> Floats:
        data, y = self._data, constraints.astype(float)
        pattern, none = data.functions.jacobian_pattern, np.zeros(data.problem.n)
        of_parameters = data.parted(pattern.transposed_dot(np.ones(pattern.nnz), y))[1]
        ones = np.ones(data.matrix.pattern.nnz)
        return data.matrix.pattern.transposed_dot(
            ones, np.concatenate([none, none, y, 0 * y, of_parameters])
        )

    def derivatives(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        data = self._data
        pattern = data.functions.jacobian_pattern
        jacobian = finite_part(data.functions.jacobian(data.joined(x, data.parameters)))
        of_bounds = np.concatenate([z * (z > 0), z * (z < 0), -y * (y < 0), -y * (y > 0)])
        of_parameters = data.parted(pattern.transposed_dot(jacobian, y))[1]
        terms = data.parted(pattern.transposed_dot(np.abs(jacobian), np.abs(y)))[1]
        matrix = data.matrix
        return (
            matrix.transposed_dot(np.append(of_bounds, of_parameters)),
            matrix.pattern.transposed_dot(
                np.abs(matrix.values), np.append(np.abs(of_bounds), terms)
            ),
        )
