"""Functions without their fixed variables and free constraints, minimised and scaled, in one step.

A method evaluates them several times in each iteration, so these links of the chain are folded
into one kernel on the way in and one on the way out.
"""

from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Mask, ones
from lsopt.core.monitor import Usage
from lsopt.core.problem import FirstOrder, Functions, Wrapper
from lsopt.core.scales import Scales
from lsopt.core.sparsity import Pattern, Rows
from lsopt.jit import kernel
from lsopt.runtime import ranks
from lsopt.runtime.records import cached_property

_ALL = np.zeros(0, np.int32)  # stands for the entries, if none is left out


class Selection:
    """The variables and constraints that stay, with their patterns. Re-solves keep it."""

    def __init__(self, functions: Functions, is_free: Mask, is_kept: Mask) -> None:
        self._functions, self.is_free, self.is_kept = functions, is_free, is_kept
        self.variables = is_free.nonzero()[0].astype(np.int32)
        self.constraints = is_kept.nonzero()[0].astype(np.int32)
        self.is_whole = len(self.variables) + len(self.constraints) == len(is_free) + len(is_kept)

    @cached_property
    def jacobian(self) -> tuple[Pattern, Ints]:
        """The pattern, and the entries of the whole one that it has."""
        pattern = self._functions.jacobian_pattern
        return (pattern, _ALL) if self.is_whole else pattern.select(self.is_kept, self.is_free)

    @cached_property
    def hessian(self) -> tuple[Pattern, Ints]:
        pattern = self._functions.hessian_pattern
        return (pattern, _ALL) if self.is_whole else pattern.select(self.is_free, self.is_free)


class _Part(NamedTuple):
    """The variables, or the constraints. An entry of the whole is its scale times ours."""

    size: int
    place: Ints  # in the whole
    scale: Floats


class Folded(Wrapper):
    """`fixed` has the values of the variables that are left out. It counts the evaluations."""

    def __init__(
        self,
        inner: Functions,
        selection: Selection,
        fixed: Floats,
        sense: float,
        usage: Usage,
        scales: Scales | None = None,
    ) -> None:
        super().__init__(inner)
        self._selection, self._fixed, self._sense, self._usage = selection, fixed, sense, usage
        n, m = len(selection.variables), len(selection.constraints)
        self._given_scales = scales
        self._scales = scales or Scales.ones(n, m)
        objective, variables, constraints = self._scales
        self._factor = sense / objective
        self._x = _Part(n, selection.variables, variables)
        self._c = _Part(m, selection.constraints, constraints)
        self._skips_constraints = not (m or ranks.present())  # the ranks must keep in step
        is_unscaled = not (scales and _differs_from_one(self._x, self._c))
        self._is_same = selection.is_whole and is_unscaled  # but for the objective's factor

    @staticmethod
    def scaled(functions: Functions, n: int, m: int, scales: Scales) -> "Folded":
        """Any functions, divided by these scales."""
        if not isinstance(functions, Folded):
            whole = Selection(functions, np.ones(n, np.bool_), np.ones(m, np.bool_))
            return Folded(functions, whole, np.zeros(n), 1.0, Usage(), scales)
        given = functions._inner, functions._selection, functions._fixed, functions._sense
        if functions._given_scales:
            scales = scales.times(functions._given_scales)
        return Folded(*given, functions._usage, scales)

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._selection.jacobian[0]

    @property
    def hessian_pattern(self) -> Pattern:
        return self._selection.hessian[0]

    @cached_property
    def linear_constraints(self) -> Mask:
        return self._inner.linear_constraints[self._selection.is_kept]

    def is_quadratic(self) -> bool:
        return self._inner.is_quadratic()

    def use_scales(self, variables: Floats) -> None:
        whole = ones(len(self._fixed)).copy()
        self._inner.use_scales(self._in_whole(self._x, variables, whole))

    def whole_point(self, x: Floats) -> Floats:
        return x if self._is_same else self._in_whole(self._x, x, self._fixed.copy())

    def whole_multipliers(self, y: Floats, objective: float | None = None) -> Floats:
        """For an objective with this scale; by default, the whole problem's."""
        factor = self._scales.objective if objective is None else objective
        whole = np.zeros(len(self._selection.is_kept))
        _spread_multipliers(self._c, factor, np.ascontiguousarray(y, np.float64), whole)
        return whole

    @staticmethod
    def _in_whole(part: _Part, values: Floats, whole: Floats) -> Floats:
        _spread(part, np.ascontiguousarray(values, np.float64), whole)
        return whole

    def _count(self, name: str, started: float) -> None:
        usage = self._usage
        usage.evaluations[name] += 1
        usage.seconds["derivatives"] += perf_counter() - started

    def objective(self, x: Floats) -> float:
        started = perf_counter()
        value = self._inner.objective(self.whole_point(x))
        self._count("objective", started)
        return self._factor * value

    def constraints(self, x: Floats) -> Floats:
        if not self._c.size:
            return np.zeros(0)
        started = perf_counter()
        values = self._inner.constraints(self.whole_point(x))
        self._count("constraints", started)
        return self._our_values(values)

    def values(self, x: Floats) -> tuple[float, Floats]:
        if self._skips_constraints:
            return self.objective(x), np.zeros(0)
        started = perf_counter()
        objective, values = self._inner.values(self.whole_point(x))
        self._usage.evaluations["objective"] += 1
        self._count("constraints", started)
        return self._factor * objective, self._our_values(values)

    def derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        if self._skips_constraints:
            return self.gradient(x), np.zeros(0)
        started = perf_counter()
        gradient, jacobian = self._inner.derivatives(self.whole_point(x))
        self._usage.evaluations["gradient"] += 1
        self._count("jacobian", started)
        ours = self._our_matrix(self._selection.jacobian, self._c, jacobian)
        return self._our_gradient(gradient), ours

    def first_order(self, x: Floats) -> FirstOrder:
        if self._skips_constraints:
            return super().first_order(x)
        started = perf_counter()
        objective, values, gradient, jacobian = self._inner.first_order(self.whole_point(x))
        for name in ("objective", "constraints", "gradient"):
            self._usage.evaluations[name] += 1
        self._count("jacobian", started)
        jacobian = self._our_matrix(self._selection.jacobian, self._c, jacobian)
        values, gradient = self._our_values(values), self._our_gradient(gradient)
        return self._factor * objective, values, gradient, jacobian

    def _our_values(self, values: Floats) -> Floats:
        if self._is_same:
            return values
        _take_values(self._c, np.ascontiguousarray(values), ours := np.empty(self._c.size))
        return ours

    def gradient(self, x: Floats) -> Floats:
        started = perf_counter()
        gradient = self._inner.gradient(self.whole_point(x))
        self._count("gradient", started)
        return self._our_gradient(gradient)

    def _our_gradient(self, gradient: Floats) -> Floats:
        if self._is_same and self._factor == 1:
            return gradient
        ours = np.empty(self._x.size)
        _take_gradient(self._x, self._factor, np.ascontiguousarray(gradient, np.float64), ours)
        return ours

    def jacobian(self, x: Floats) -> Floats:
        if not self._c.size:
            return np.zeros(0)
        started = perf_counter()
        values = self._inner.jacobian(self.whole_point(x))
        self._count("jacobian", started)
        return self._our_matrix(self._selection.jacobian, self._c, values)

    def _our_matrix(self, selected: tuple[Pattern, Ints], rows: _Part, values: Floats) -> Floats:
        if self._is_same:
            return values
        pattern, entries = selected
        ours = np.empty(len(pattern.indices))
        given = entries is not _ALL, entries, np.ascontiguousarray(values)
        _take_matrix(pattern.for_kernels, rows.scale, rows is self._c, self._x.scale, *given, ours)
        return ours

    def constant_derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        gradient, jacobian = self._inner.constant_derivatives(self.whole_point(x))
        ours = self._our_matrix(self._selection.jacobian, self._c, jacobian)
        return self._our_gradient(gradient), ours

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        started = perf_counter()
        y = y if self._is_same else self.whole_multipliers(y, 1.0)
        values = self._inner.hessian(self.whole_point(x), y, weight * self._factor)
        self._count("hessian", started)
        return self._our_matrix(self._selection.hessian, self._x, values)

    def hessian_operator(self, x: Floats) -> Callable[[Floats], Floats]:
        started = perf_counter()
        inner = self._inner.hessian_operator(self.whole_point(x))
        self._count("hessian", started)

        def product(direction: Floats) -> Floats:
            if not self._is_same:  # it is zero in the fixed variables
                direction = self._in_whole(self._x, direction, np.zeros(len(self._fixed)))
            return self._our_gradient(inner(direction))

        return product

    def toward_domain(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        moved = self._inner.toward_domain(*map(self.whole_point, (x, lower, upper)))
        return moved[self._x.place] / self._x.scale


@kernel
def _differs_from_one(x: _Part, c: _Part) -> int:
    for j in range(x.size):
        if x.scale[j] != 1.0:
            return 1
    for i in range(c.size):
        if c.scale[i] != 1.0:
            return 1
    return 0


@kernel
def _spread(part: _Part, values: Floats, whole: Floats) -> None:
    for k in range(part.size):
        whole[part.place[k]] = values[k] * part.scale[k]


@kernel
def _spread_multipliers(c: _Part, factor: float, y: Floats, whole: Floats) -> None:
    for i in range(c.size):
        whole[c.place[i]] = y[i] * factor / c.scale[i]


@kernel
def _take_values(c: _Part, whole: Floats, values: Floats) -> None:
    for i in range(c.size):
        values[i] = whole[c.place[i]] / c.scale[i]


@kernel
def _take_gradient(x: _Part, factor: float, whole: Floats, gradient: Floats) -> None:
    for j in range(x.size):
        gradient[j] = whole[x.place[j]] * x.scale[j] * factor


@kernel
def _take_matrix(
    pattern: Rows,
    row_scale: Floats,
    divides_rows: int,
    column_scale: Floats,
    selects: int,
    entries: Ints,
    whole: Floats,
    values: Floats,
) -> None:
    for i in range(pattern.height):
        factor = 1 / row_scale[i] if divides_rows else row_scale[i]
        for k in range(pattern.start[i], pattern.start[i + 1]):
            entry = whole[entries[k]] if selects else whole[k]
            values[k] = entry * (column_scale[pattern.column[k]] * factor)
