"""A problem without its objective: any point that meets the constraints solves it."""

from dataclasses import replace

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.core.problem import Problem, Wrapper
from lsopt.core.sparsity import Pattern


def without_objective(problem: Problem) -> Problem:
    functions = _ConstraintsAlone(problem.functions)
    return replace(problem, functions=functions, has_objective=False, multipliers=None)


class _ConstraintsAlone(Wrapper):
    @property
    def jacobian_pattern(self) -> Pattern:
        return self._inner.jacobian_pattern

    @property
    def hessian_pattern(self) -> Pattern:
        return self._inner.hessian_pattern

    @property
    def linear_constraints(self) -> Mask:
        return self._inner.linear_constraints

    def objective(self, x: Floats) -> float:
        return 0.0

    def gradient(self, x: Floats) -> Floats:
        return np.zeros(len(x))

    def constraints(self, x: Floats) -> Floats:
        return self._inner.constraints(x)

    def jacobian(self, x: Floats) -> Floats:
        return self._inner.jacobian(x)

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        return self._inner.hessian(x, y, 0.0)
