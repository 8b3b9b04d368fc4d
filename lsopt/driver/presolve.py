"""The problem to be solved: minimised, without fixed variables and free rows."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.problem import Names, Problem, Wrapper
from lsopt.result import Iterate, Usage
from lsopt.scaling.sizes import Sizes
from lsopt.sparsity import Pattern

T = TypeVar("T")


class Presolved(Wrapper):
    """Also counts and times the evaluations."""

    def __init__(self, full: Problem, usage: Usage) -> None:
        super().__init__(full.functions)
        self._full, self._usage = full, usage
        self._free = full.xu > np.nextafter(full.xl, np.inf)
        pattern = self._inner.jacobian_pattern
        varies = pattern.dot(np.ones(pattern.nnz), self._free.astype(float)) > 0
        self._kept = varies & (np.isfinite(full.cl) | np.isfinite(full.cu))
        self.constant_rows = np.flatnonzero(~varies)
        self.columns, self.rows = np.flatnonzero(self._free), np.flatnonzero(self._kept)
        self._whole = bool(self._free.all() and self._kept.all())
        self._weight = full.sense

        # The caches hold patterns, so they last only while the same things are removed.
        signature = self._free.tobytes(), self._kept.tobytes()
        if full.cache.get("presolve", [None])[0] != signature:
            full.cache["presolve"] = signature, {}
        known = full.multipliers
        self.problem = Problem(
            self,
            x0=full.x0[self.columns],
            xl=full.xl[self.columns],
            xu=full.xu[self.columns],
            cl=full.cl[self.rows],
            cu=full.cu[self.rows],
            has_objective=full.has_objective,
            added_roots=None if full.added_roots is None else full.added_roots[self.columns],
            names=Names(
                lambda j: full.names.variable(int(self.columns[j])),
                lambda i: full.names.row(int(self.rows[i]) if i >= 0 else i),
            ),
            multipliers=None if known is None else known[self.rows],
            cache=full.cache["presolve"][1],
        )

    def full_point(self, x: Floats) -> Floats:
        if self._whole:
            return x
        full = self._full.xl.copy()
        full[self.columns] = x
        return full

    def full_multipliers(self, y: Floats) -> Floats:
        """For the user's rows and the minimised objective."""
        full = np.zeros(self._full.m)
        full[self.rows] = y
        return full

    def reduced(self, x: Floats, y: Floats) -> Iterate:
        return Iterate(x[self.columns], y[self.rows])

    def full_sizes(self, sizes: Sizes) -> Sizes:
        full = Sizes.ones(self._full.n, self._full.m)
        full.variables[self.columns], full.rows[self.rows] = sizes.variables, sizes.rows
        return full._replace(objective=sizes.objective)

    def reduced_sizes(self, sizes: Sizes) -> Sizes:
        return Sizes(sizes.objective, sizes.variables[self.columns], sizes.rows[self.rows])

    def use_sizes(self, variables: Floats) -> None:
        full = np.ones(self._full.n)
        full[self.columns] = variables
        self._inner.use_sizes(full)

    def _selection(self, name: str, pattern: Pattern, rows: Mask) -> tuple[Pattern, Ints]:
        selection: tuple[Pattern, Ints] = self.problem.reuse(
            name, lambda: pattern.select(rows, self._free)
        )
        return selection

    @property
    def jacobian_pattern(self) -> Pattern:
        pattern = self._inner.jacobian_pattern
        return pattern if self._whole else self._selection("jacobian", pattern, self._kept)[0]

    @property
    def hessian_pattern(self) -> Pattern:
        pattern = self._inner.hessian_pattern
        return pattern if self._whole else self._selection("hessian", pattern, self._free)[0]

    @property
    def linear_rows(self) -> Mask:
        return self._inner.linear_rows[self._kept]

    def _evaluate(self, name: str, function: Callable[[Floats], T], x: Floats) -> T:
        started = time.perf_counter()
        result = function(self.full_point(x))
        self._usage.evaluations[name] += 1
        self._usage.seconds["derivatives"] += time.perf_counter() - started
        return result

    def objective(self, x: Floats) -> float:
        return self._weight * self._evaluate("objective", self._inner.objective, x)

    def constraints(self, x: Floats) -> Floats:
        if not len(self.rows):
            return np.zeros(0)
        values = self._evaluate("constraints", self._inner.constraints, x)
        return values if self._whole else values[self.rows]

    def gradient(self, x: Floats) -> Floats:
        return self._reduce(self._evaluate("gradient", self._inner.gradient, x))

    def _reduce(self, gradient: Floats) -> Floats:
        gradient = gradient if self._whole else gradient[self.columns]
        return gradient if self._weight == 1 else self._weight * gradient

    def jacobian(self, x: Floats) -> Floats:
        if not len(self.rows):
            return np.zeros(0)
        values = self._evaluate("jacobian", self._inner.jacobian, x)
        if not self._whole:
            values = values.take(
                self._selection("jacobian", self._inner.jacobian_pattern, self._kept)[1]
            )
        return values

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        rows = self.full_multipliers(y)
        values = self._evaluate(
            "hessian", lambda p: self._inner.hessian(p, rows, weight * self._weight), x
        )
        if not self._whole:
            values = values.take(
                self._selection("hessian", self._inner.hessian_pattern, self._free)[1]
            )
        return values

    def hessian_operator(self, x: Floats) -> Callable[[Floats], Floats]:
        inner = self._evaluate("hessian", self._inner.hessian_operator, x)

        def multiply(vector: Floats) -> Floats:
            full = np.zeros(self._full.n)
            full[self.columns] = vector
            return self._reduce(inner(full))

        return multiply

    def toward_domain(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        moved = self._inner.toward_domain(self.full_point(x), self._full.xl, self._full.xu)
        return moved[self.columns]
