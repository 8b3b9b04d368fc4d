"""A problem's constraints, linearised at a point, without its objective."""

import numpy as np

from lsopt.arrays import Floats, Mask, finite_part
from lsopt.core.problem import Functions, Problem
from lsopt.core.sparsity import Matrix, Pattern


def linearised(problem: Problem, x: Floats) -> Problem:
    functions = _Linear(problem.functions, x)
    return Problem(functions, x, *problem.bounds[2:], has_objective=False, has_start=x == x)


class _Linear(Functions):
    has_supplied = False

    def __init__(self, functions: Functions, x: Floats) -> None:
        self._matrix = Matrix(functions.jacobian_pattern, finite_part(functions.jacobian(x)))
        self._constants = finite_part(functions.constraints(x)) - self._matrix.dot(x)
        self._no_entries = Pattern.empty((len(x), len(x)))

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._matrix.pattern

    @property
    def hessian_pattern(self) -> Pattern:
        return self._no_entries

    @property
    def linear_constraints(self) -> Mask:
        return np.ones(len(self._constants), np.bool_)

    def objective(self, x: Floats) -> float:
        return 0.0

    def gradient(self, x: Floats) -> Floats:
        return np.zeros(len(x))

    def constraints(self, x: Floats) -> Floats:
        return self._constants + self._matrix.dot(x)

    def jacobian(self, x: Floats) -> Floats:
        return self._matrix.values

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        return np.zeros(0)

    def is_quadratic(self) -> bool:
        return True
