"""The problem that a method sees: variables, constraints and objective divided by their scales."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from lsopt.arrays import Floats, Mask, gathered
from lsopt.core.problem import Functions, Problem, Wrapper
from lsopt.core.scales import Scales
from lsopt.core.sparsity import Pattern
from lsopt.core.transformation import Transformation


class Scaled(Transformation):
    def __init__(self, source: Problem, scales: Scales) -> None:
        self.source = source
        self.scales = scales.rounded()
        self._objective, self._variables, self._constraints = self.scales
        self._functions = _ScaledFunctions(source.functions, self.scales)
        known = source.multipliers
        self.problem = replace(
            source,
            functions=self._functions,
            x0=self.forward_point(source.x0),
            xl=self.forward_point(source.xl),
            xu=self.forward_point(source.xu),
            cl=source.cl / self._constraints,
            cu=source.cu / self._constraints,
            multipliers=None if known is None else self.forward_multipliers(known),
        )

    def forward_point(self, x: Floats) -> Floats:
        return x / self._variables

    def back_point(self, x: Floats) -> Floats:
        return self._functions.unscaled(x)

    def forward_multipliers(self, y: Floats) -> Floats:
        return y * self._constraints / self._objective

    def back_multipliers(self, y: Floats, x: Floats, weight: float) -> Floats:
        return y * self._objective / self._constraints

    def forward_gradient(self, gradient: Floats) -> Floats:
        return self._functions.per_scale(gradient)

    def back_gradient(self, gradient: Floats) -> Floats:
        return gradient * self._objective / self._variables

    def forward_scales(self, scales: Scales) -> Scales:
        return scales.over(self.scales)

    def back_scales(self, scales: Scales) -> Scales:
        objective, variables, constraints = scales
        return Scales(
            objective * self._objective,
            variables * self._variables,
            constraints * self._constraints,
        )

    def forward_objective(self, value: float) -> float:
        return value / self._objective

    def back_objective(self, value: float) -> float:
        return value * self._objective


class _ScaledFunctions(Wrapper):
    def __init__(self, inner: Functions, scales: Scales) -> None:
        super().__init__(inner)
        self._objective, self._variables, self._constraints = scales
        self._same_variables = bool((self._variables == 1).all())
        self._same_constraints = bool((self._constraints == 1).all())

    def unscaled(self, x: Floats) -> Floats:
        return x if self._same_variables else x * self._variables

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._inner.jacobian_pattern

    @property
    def hessian_pattern(self) -> Pattern:
        return self._inner.hessian_pattern

    def is_quadratic(self) -> bool:
        return self._inner.is_quadratic()

    @property
    def linear_constraints(self) -> Mask:
        return self._inner.linear_constraints

    def objective(self, x: Floats) -> float:
        return self._inner.objective(self.unscaled(x)) / self._objective

    def constraints(self, x: Floats) -> Floats:
        values = self._inner.constraints(self.unscaled(x))
        return values if self._same_constraints else values / self._constraints

    def gradient(self, x: Floats) -> Floats:
        return self.per_scale(self._inner.gradient(self.unscaled(x)))

    def per_scale(self, gradient: Floats) -> Floats:
        gradient = gradient if self._same_variables else gradient * self._variables
        return gradient if self._objective == 1 else gradient / self._objective

    @cached_property
    def _jacobian_factors(self) -> Floats:
        pattern = self.jacobian_pattern
        of_variables = gathered(self._variables, pattern.indices)
        return of_variables / gathered(self._constraints, pattern.rows)

    def jacobian(self, x: Floats) -> Floats:
        values = self._inner.jacobian(self.unscaled(x))
        unchanged = self._same_variables and self._same_constraints
        return values if unchanged else values * self._jacobian_factors

    def constant_derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        gradient, jacobian = self._inner.constant_derivatives(self.unscaled(x))
        return self.per_scale(gradient), jacobian * self._jacobian_factors

    @cached_property
    def _hessian_factors(self) -> Floats:
        pattern = self.hessian_pattern
        return gathered(self._variables, pattern.indices) * gathered(self._variables, pattern.rows)

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        values = self._inner.hessian(
            self.unscaled(x), y / self._constraints, weight / self._objective
        )
        return values if self._same_variables else values * self._hessian_factors

    def hessian_operator(self, x: Floats) -> Callable[[Floats], Floats]:
        inner = self._inner.hessian_operator(self.unscaled(x))
        return lambda vector: self.per_scale(inner(self.unscaled(vector)))

    def toward_domain(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        moved = self._inner.toward_domain(*map(self.unscaled, (x, lower, upper)))
        return np.divide(moved, self._variables)
