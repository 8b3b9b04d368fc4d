"""The problem that a method sees: every variable, row and the objective divided by its size."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.problem import Problem, Wrapper
from lsopt.result import Iterate
from lsopt.scaling.sizes import Sizes
from lsopt.sparsity import Pattern


class Scaled(Wrapper):
    def __init__(self, original: Problem, sizes: Sizes) -> None:
        super().__init__(original.functions)
        self._original = original
        self.sizes = sizes.rounded()
        self._objective, self._variables, self._rows = self.sizes
        self._same_variables = bool((self._variables == 1).all())
        self._same_rows = bool((self._rows == 1).all())

    def problem(self, x0: Floats, multipliers: Floats | None) -> Problem:
        """From this start, which is in the model's units."""
        original, (objective, variables, rows) = self._original, self.sizes
        return replace(
            original,
            functions=self,
            x0=x0 / variables,
            xl=original.xl / variables,
            xu=original.xu / variables,
            cl=original.cl / rows,
            cu=original.cu / rows,
            multipliers=None if multipliers is None else multipliers * rows / objective,
        )

    def scaled(self, iterate: Iterate) -> Iterate:
        y = iterate.y * self._rows / self._objective
        return iterate._replace(x=iterate.x / self._variables, y=y)

    def unscaled(self, iterate: Iterate) -> Iterate:
        y = iterate.y * self._objective / self._rows
        return iterate._replace(x=self._point(iterate.x), y=y)

    def _point(self, x: Floats) -> Floats:
        return x if self._same_variables else x * self._variables

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._inner.jacobian_pattern

    @property
    def hessian_pattern(self) -> Pattern:
        return self._inner.hessian_pattern

    @property
    def linear_rows(self) -> Mask:
        return self._inner.linear_rows

    def objective(self, x: Floats) -> float:
        return self._inner.objective(self._point(x)) / self._objective

    def constraints(self, x: Floats) -> Floats:
        values = self._inner.constraints(self._point(x))
        return values if self._same_rows else values / self._rows

    def gradient(self, x: Floats) -> Floats:
        return self._per_size(self._inner.gradient(self._point(x)))

    def _per_size(self, gradient: Floats) -> Floats:
        gradient = gradient if self._same_variables else gradient * self._variables
        return gradient if self._objective == 1 else gradient / self._objective

    @cached_property
    def _jacobian_factors(self) -> Floats:
        pattern = self.jacobian_pattern
        return self._variables.take(pattern.indices) / self._rows.take(pattern.rows)

    def jacobian(self, x: Floats) -> Floats:
        values = self._inner.jacobian(self._point(x))
        unchanged = self._same_variables and self._same_rows
        return values if unchanged else values * self._jacobian_factors

    @cached_property
    def _hessian_factors(self) -> Floats:
        pattern = self.hessian_pattern
        return self._variables.take(pattern.indices) * self._variables.take(pattern.rows)

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        values = self._inner.hessian(self._point(x), y / self._rows, weight / self._objective)
        return values if self._same_variables else values * self._hessian_factors

    def hessian_operator(self, x: Floats) -> Callable[[Floats], Floats]:
        inner = self._inner.hessian_operator(self._point(x))
        return lambda vector: self._per_size(inner(self._point(vector)))

    def toward_domain(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        moved = self._inner.toward_domain(*map(self._point, (x, lower, upper)))
        return np.divide(moved, self._variables)
