"""A problem's functions with terms added, which may bring further variables and constraints."""

from abc import abstractmethod

import numpy as np

from lsopt.arrays import Floats, Indices, Ints, Mask
from lsopt.core.problem import Fault, Problem, Supplied, Wrapper
from lsopt.core.sparsity import Pattern, add_at, merge_entries
from lsopt.runtime.records import cached_property

Entries = tuple[Indices, Indices]  # rows and columns; repeats are summed


class Extended(Wrapper):
    """`shape` is the new Jacobian's. A subclass gives the added terms, in the entries' order."""

    def __init__(
        self, base: Problem, shape: tuple[int, int], derivatives: Entries, curvatures: Entries
    ) -> None:
        super().__init__(base.functions)
        self._n = base.n
        self._m = base.m
        self._shape = shape
        self._derivative_entries = derivatives
        self._curvature_entries = curvatures

    @abstractmethod
    def added_objective(self, x: Floats) -> float: ...

    @abstractmethod
    def added_gradient(self, x: Floats) -> Floats: ...

    @abstractmethod
    def added_constraints(self, x: Floats) -> Floats: ...

    @abstractmethod
    def added_derivatives(self, x: Floats) -> Floats: ...

    @abstractmethod
    def added_curvatures(self, x: Floats, y: Floats, weight: float) -> Floats: ...

    @abstractmethod
    def nonlinear_constraints(self) -> Indices: ...

    @cached_property
    def _jacobian_layout(self) -> tuple[Pattern, list[Ints]]:
        inner = self._inner.jacobian_pattern
        return merge_entries([(inner.rows, inner.indices), self._derivative_entries], self._shape)

    @cached_property
    def _hessian_layout(self) -> tuple[Pattern, list[Ints]]:
        inner = self._inner.hessian_pattern
        added = self._curvature_entries
        n = self._shape[1]
        lower = np.maximum(*added), np.minimum(*added)
        return merge_entries([(inner.rows, inner.indices), lower], (n, n))

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._jacobian_layout[0]

    @property
    def hessian_pattern(self) -> Pattern:
        return self._hessian_layout[0]

    @cached_property
    def linear_constraints(self) -> Mask:
        linear = np.append(
            self._inner.linear_constraints, np.ones(self._shape[0] - self._m, np.bool_)
        )
        linear[self.nonlinear_constraints()] = False
        return linear

    def objective(self, x: Floats) -> float:
        return self._inner.objective(x[: self._n]) + self.added_objective(x)

    def gradient(self, x: Floats) -> Floats:
        gradient = self.added_gradient(x)
        gradient[: self._n] += self._inner.gradient(x[: self._n])
        return gradient

    def constraints(self, x: Floats) -> Floats:
        values = self.added_constraints(x)
        values[: self._m] += self._inner.constraints(x[: self._n])
        return values

    def jacobian(self, x: Floats) -> Floats:
        inner = self._inner.jacobian(x[: self._n])
        return summed(self._jacobian_layout, inner, self.added_derivatives(x))

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        inner = self._inner.hessian(x[: self._n], y[: self._m], weight)
        return summed(self._hessian_layout, inner, self.added_curvatures(x, y, weight))

    def use_scales(self, variables: Floats) -> None:
        self._inner.use_scales(variables[: self._n])

    def supplied(self, x: Floats) -> list[Supplied]:
        return self._inner.supplied(x[: self._n])

    def faults(self, x: Floats) -> list[Fault]:
        return self._inner.faults(x[: self._n])

    def overflows(self, x: Floats) -> list[Fault]:
        return self._inner.overflows(x[: self._n])

    def kinks(self, x: Floats) -> list[Fault]:
        return self._inner.kinks(x[: self._n])

    def toward_domain(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        moved = self._inner.toward_domain(*(side[: self._n] for side in (x, lower, upper)))
        return np.append(moved, x[self._n :])


def summed(layout: tuple[Pattern, list[Ints]], *parts: Floats) -> Floats:
    pattern, positions = layout
    values = np.zeros(pattern.nnz)
    for position, part in zip(positions, parts, strict=True):
        add_at(values, position, part)
    return values
