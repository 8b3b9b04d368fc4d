"""The problem to be solved: minimised, without fixed variables and free constraints."""

import time
from collections.abc import Callable
from functools import cache
from typing import TypeVar

import numpy as np

from lsopt.arrays import Floats, Ints, Mask, gathered
from lsopt.core.definitions import Definitions, find_definitions
from lsopt.core.monitor import Usage
from lsopt.core.problem import Names, Problem, Wrapper
from lsopt.core.scales import Scales
from lsopt.core.sparsity import Pattern
from lsopt.core.transformation import Transformation
from lsopt.runtime import ranks

T = TypeVar("T")


class WithoutFixed(Transformation):
    def __init__(self, source: Problem, usage: Usage) -> None:
        self.source = source
        self.is_free = source.xu > np.nextafter(source.xl, np.inf)
        pattern = source.functions.jacobian_pattern
        varies = pattern.dot(np.ones(pattern.nnz), self.is_free.astype(float)) > 0
        self.is_kept = varies & (np.isfinite(source.cl) | np.isfinite(source.cu))
        self.constant_constraints = np.flatnonzero(~varies)
        self._variables = np.flatnonzero(self.is_free)
        self.constraints = np.flatnonzero(self.is_kept)
        self.removes_nothing = bool(self.is_free.all() and self.is_kept.all())

        # The caches hold patterns, so they last only while the same things are removed.
        signature = self.is_free.tobytes(), self.is_kept.tobytes()
        if ranks.any(source.cache.get("presolve", [None])[0] != signature):
            source.cache["presolve"] = signature, {}
        variables, constraints = self._variables, self.constraints
        names = source.names
        known = source.multipliers
        self.problem = Problem(
            _FreeFunctions(self, usage),
            x0=source.x0[variables],
            xl=source.xl[variables],
            xu=source.xu[variables],
            cl=source.cl[constraints],
            cu=source.cu[constraints],
            has_objective=source.has_objective,
            added_roots=None if source.added_roots is None else source.added_roots[variables],
            names=Names(
                lambda j: names.variable(int(variables[j])),
                lambda i: names.constraint(int(constraints[i]) if i >= 0 else i),
            ),
            has_start=source.given_starts()[variables],
            multipliers=None if known is None else known[constraints],
            importance=None if source.importance is None else source.shares()[0][variables],
            definitions=cache(self._definitions),
            cache=source.cache["presolve"][1],
        )

    def _definitions(self) -> list[Definitions]:
        problem = self.problem
        return find_definitions(problem.functions.jacobian_pattern, problem.defining_derivatives())

    def forward_point(self, x: Floats) -> Floats:
        return x if self.removes_nothing else x[self._variables]

    def back_point(self, x: Floats) -> Floats:
        if self.removes_nothing:
            return x
        full = self.source.xl.copy()
        full[self._variables] = x
        return full

    def forward_multipliers(self, y: Floats) -> Floats:
        return y[self.constraints]

    def back_multipliers(self, y: Floats, x: Floats, weight: float) -> Floats:
        full = np.zeros(self.source.m)
        full[self.constraints] = y
        return full

    def forward_gradient(self, gradient: Floats) -> Floats:
        return self.forward_point(gradient)

    def back_gradient(self, gradient: Floats) -> Floats:
        """Zero for a fixed variable."""
        full = np.zeros(self.source.n)
        full[self._variables] = gradient
        return full

    def forward_scales(self, scales: Scales) -> Scales:
        return Scales(
            scales.objective,
            scales.variables[self._variables],
            scales.constraints[self.constraints],
        )

    def back_scales(self, scales: Scales) -> Scales:
        _, variables, constraints = Scales.ones(self.source.n, self.source.m)
        variables[self._variables] = scales.variables
        constraints[self.constraints] = scales.constraints
        return Scales(scales.objective, variables, constraints)


class _FreeFunctions(Wrapper):
    """Also counts and times the evaluations."""

    def __init__(self, link: WithoutFixed, usage: Usage) -> None:
        super().__init__(link.source.functions)
        self._link = link
        self._usage = usage
        self._sense = link.source.sense

    def use_scales(self, variables: Floats) -> None:
        scales = Scales(1.0, variables, np.ones(len(self._link.constraints)))
        self._inner.use_scales(self._link.back_scales(scales).variables)

    def constant_derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        gradient, jacobian = self._inner.constant_derivatives(self._link.back_point(x))
        entries = self._jacobian_selection[1]
        return self._sense * self._link.forward_gradient(gradient), gathered(jacobian, entries)

    @property
    def _jacobian_selection(self) -> tuple[Pattern, Ints]:
        link, pattern = self._link, self._inner.jacobian_pattern
        return link.problem.reuse("jacobian", lambda: pattern.select(link.is_kept, link.is_free))

    @property
    def _hessian_selection(self) -> tuple[Pattern, Ints]:
        link, pattern = self._link, self._inner.hessian_pattern
        return link.problem.reuse("hessian", lambda: pattern.select(link.is_free, link.is_free))

    @property
    def jacobian_pattern(self) -> Pattern:
        if self._link.removes_nothing:
            return self._inner.jacobian_pattern
        return self._jacobian_selection[0]

    @property
    def hessian_pattern(self) -> Pattern:
        if self._link.removes_nothing:
            return self._inner.hessian_pattern
        return self._hessian_selection[0]

    def is_quadratic(self) -> bool:
        return self._inner.is_quadratic()

    @property
    def linear_constraints(self) -> Mask:
        return self._inner.linear_constraints[self._link.is_kept]

    def _evaluate(self, name: str, function: Callable[[Floats], T], x: Floats) -> T:
        started = time.perf_counter()
        result = function(self._link.back_point(x))
        self._usage.evaluations[name] += 1
        self._usage.seconds["derivatives"] += time.perf_counter() - started
        return result

    def objective(self, x: Floats) -> float:
        return self._sense * self._evaluate("objective", self._inner.objective, x)

    def constraints(self, x: Floats) -> Floats:
        if not len(self._link.constraints):
            return np.zeros(0)
        values = self._evaluate("constraints", self._inner.constraints, x)
        return values if self._link.removes_nothing else values[self._link.constraints]

    def gradient(self, x: Floats) -> Floats:
        return self._minimised(self._evaluate("gradient", self._inner.gradient, x))

    def _minimised(self, gradient: Floats) -> Floats:
        gradient = self._link.forward_gradient(gradient)
        return gradient if self._sense == 1 else self._sense * gradient

    def jacobian(self, x: Floats) -> Floats:
        if not len(self._link.constraints):
            return np.zeros(0)
        values = self._evaluate("jacobian", self._inner.jacobian, x)
        return (
            values if self._link.removes_nothing else gathered(values, self._jacobian_selection[1])
        )

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        multipliers = self._link.back_multipliers(y, x, weight)
        values = self._evaluate(
            "hessian", lambda full: self._inner.hessian(full, multipliers, weight * self._sense), x
        )
        return (
            values if self._link.removes_nothing else gathered(values, self._hessian_selection[1])
        )

    def hessian_operator(self, x: Floats) -> Callable[[Floats], Floats]:
        inner = self._evaluate("hessian", self._inner.hessian_operator, x)
        # Like a gradient, a direction is zero in the fixed variables.
        return lambda direction: self._minimised(inner(self._link.back_gradient(direction)))

    def toward_domain(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        link, source = self._link, self._link.source
        moved = self._inner.toward_domain(link.back_point(x), source.xl, source.xu)
        return link.forward_point(moved)
