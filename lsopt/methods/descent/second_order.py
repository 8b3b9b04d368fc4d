"""The matrix B of the quadratic model, however the problem provides it."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.problem import Problem
from lsopt.hessian.models import Hessian, hessian_model
from lsopt.linalg.conjugate import Operator
from lsopt.methods.descent.applicability import has_products_only
from lsopt.options import Options


class Curvature(NamedTuple):
    dot: Operator
    matrix: Hessian | None = None


class SecondOrder:
    def __init__(self, problem: Problem, options: Options, needs_matrix: bool) -> None:
        self._problem = problem
        by_products = has_products_only(problem) and not needs_matrix
        self.model = None if by_products else hessian_model(problem, options)
        self.exact = self.model is None or self.model.exact
        self._last: tuple[Floats, Curvature] | None = None

    def at(self, x: Floats) -> Curvature:
        if not self._last or self._last[0] is not x:
            self._last = x, self._evaluate(x)
        return self._last[1]

    def _evaluate(self, x: Floats) -> Curvature:
        if self.model:
            matrix = self.model.at(x, np.zeros(self._problem.m))
            return Curvature(matrix.dot, matrix)
        product = self._problem.functions.hessian_operator(x)
        return Curvature(lambda v: np.nan_to_num(product(v), posinf=0.0, neginf=0.0))


def diagonal_of(matrix: Hessian) -> Floats:
    """Of the sparse part."""
    return matrix.pattern.diagonal_of(matrix.values)
