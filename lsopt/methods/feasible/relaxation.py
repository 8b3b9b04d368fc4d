"""The problem of phase 1: minimise t subject to gᵢ(x) ≤ unitᵢ t, the bounds and the equalities."""

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.core.problem import Problem, Wrapper
from lsopt.core.sparsity import Pattern
from lsopt.methods.feasible.sides import Sides, gather_rows
from lsopt.runtime.records import cached_property


class Relaxation(Wrapper):
    """One constraint for each side of an inequality, then the equalities. It never evaluates f."""

    def __init__(self, sides: Sides, x: Floats) -> None:
        super().__init__(sides.functions)
        self._sides = sides
        of_constraints = ~sides.is_bound
        g = sides.values(x).g[of_constraints]
        spans = sides.spans(self._inner.jacobian(x), np.maximum(1, np.abs(x)))[of_constraints]
        units = np.maximum(spans, 0.1 * np.abs(g))
        self._source = np.append(sides.owner[of_constraints], sides.equalities)
        self._factor = np.append(sides.sign[of_constraints] / units, np.ones(len(sides.equalities)))
        self._limit = np.append(sides.limit[of_constraints], sides.problem.cl[sides.equalities])
        self._relaxed = np.arange(len(self._source)) < len(units)
        self._lay_out_jacobian()
        worst = max(0.0, float((g / units).max()))
        self.problem = Problem(
            self,
            np.append(x, worst + max(0.1 * worst, 0.01)),
            np.append(sides.problem.xl, -0.1 * max(worst, 1.0)),  # no need to go deep inside
            np.append(sides.problem.xu, np.inf),
            np.where(self._relaxed, -np.inf, 0.0),
            np.zeros(len(self._source)),
        )

    def _lay_out_jacobian(self) -> None:
        """Each row copies its source's entries, and a relaxed one ends with that of t."""
        n, inner = self._sides.n, self._sides.pattern
        indptr, self._entries = gather_rows(inner, self._source, self._relaxed)
        self._of_t = indptr[1:][self._relaxed] - 1
        self._entries[self._of_t] = 0
        columns = inner.indices[self._entries]
        columns[self._of_t] = n
        self._pattern = Pattern((len(self._source), n + 1), indptr, columns)

    def inner_multipliers(self, y: Floats) -> Floats:
        return np.bincount(self._source, y * self._factor, self._sides.m).astype(float)

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._pattern

    @cached_property
    def _hessian_pattern(self) -> Pattern:
        inner = self._inner.hessian_pattern
        size = self._sides.n + 1
        return Pattern((size, size), np.append(inner.indptr, inner.indptr[-1]), inner.indices)

    @property
    def hessian_pattern(self) -> Pattern:
        return self._hessian_pattern

    @property
    def linear_constraints(self) -> Mask:
        return self._inner.linear_constraints[self._source]

    def objective(self, x: Floats) -> float:
        return float(x[-1])

    def gradient(self, x: Floats) -> Floats:
        return np.append(np.zeros(len(x) - 1), 1.0)

    def constraints(self, x: Floats) -> Floats:
        values = self._inner.constraints(x[:-1])[self._source]
        return self._factor * (values - self._limit) - x[-1] * self._relaxed

    def jacobian(self, x: Floats) -> Floats:
        values = self._inner.jacobian(x[:-1])[self._entries] * self._factor[self._pattern.rows]
        values[self._of_t] = -1.0
        return values

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        return self._inner.hessian(x[:-1], self.inner_multipliers(y), 0.0)
