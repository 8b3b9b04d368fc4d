"""The constraints that one evaluation shows to be linear in the variables that are still free."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Mask, clipped, magnitude
from lsopt.core.problem import Bounds, Problem
from lsopt.core.sparsity import Rows
from lsopt.jit import kernel


class LinearRows(NamedTuple):
    """A linear constraint is its constant plus its coefficients times the free variables."""

    pattern: Rows
    is_free: Mask
    jacobian: Floats  # NaN where it varies
    coefficient: Floats  # by entry; zero for a fixed variable, or in a constraint without bounds
    length: Ints  # how many of a constraint's are not zero
    is_linear: Mask
    constant: Floats
    terms: Floats  # the sum of the magnitudes of the constant's terms


class LinearPart:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._space = problem, problem.x_space
        functions, bounds = problem.functions, problem.bounds
        n, m, pattern = bounds.n, bounds.m, functions.jacobian_pattern
        is_free, unknown, origin = np.empty(n, np.bool_), np.empty(n), np.empty(n)
        self._zeros = _fill_points(bounds, is_free, unknown, origin)
        self._gradient, jacobian = functions.constant_derivatives(unknown)
        self.rows = LinearRows(
            pattern=pattern.for_kernels,
            is_free=is_free,
            jacobian=jacobian,
            coefficient=np.empty(len(jacobian)),
            length=np.empty(m, np.int32),
            is_linear=np.empty(m, np.bool_),
            constant=np.zeros(m),
            terms=np.zeros(m),
        )
        self._uses = np.zeros(n)
        self.count = _find_linear(bounds, self.rows, self._uses)  # on this rank
        if self.count:
            values = functions.constraints(origin)
            self.count = _find_constants(self.rows, origin, values)

    @property
    def has_objective(self) -> bool:
        return self._space.any(self._gradient[self.rows.is_free])

    def has_zero_factor(self) -> bool:
        """Whether a variable x that is fixed at zero seems to make a constraint linear, by x g(u).

        The derivative by u was then 0 × NaN, which is NaN. At an arbitrary point it is zero.
        """
        if not self._space.any(self._zeros):
            return False
        problem, pattern = self._problem, self._problem.functions.jacobian_pattern
        is_zero = ~self.rows.is_free & (problem.xl == 0)
        may_vary = np.isnan(self.rows.coefficient)
        is_suspect = pattern.row_maxima(may_vary.astype(float)) > 0
        is_suspect &= pattern.dot(np.ones(pattern.nnz), is_zero.astype(float)) > 0
        if not (problem.c_space.any(is_suspect) and problem.functions.expressions()):
            return False
        x = problem.x0 + self._space.scattered(problem.n)
        is_nonzero = problem.functions.jacobian(np.clip(x, problem.xl, problem.xu)) != 0
        varies = pattern.row_maxima((may_vary & is_nonzero).astype(float)) > 0
        return problem.c_space.any(is_suspect & ~varies)

    def fix_idle_variables(self, lower: Floats, upper: Floats) -> int:
        """Those that nothing depends on, as after a zero Param. Returns their number."""
        uses, x = self._space.assemble(self._uses.copy()), self._problem.x0
        return _fix_idle(len(x), self.rows.is_free, self._gradient, uses, x, lower, upper)


@kernel
def _fill_points(b: Bounds, is_free: Mask, unknown: Floats, origin: Floats) -> int:
    """At the origin the constants are exact. Returns how many variables are fixed at zero."""
    zeros = 0
    for j in range(b.n):
        is_free[j] = b.xl[j] < b.xu[j]
        unknown[j] = math.nan if is_free[j] else b.xl[j]
        origin[j] = clipped(0.0, b.xl[j], b.xu[j])
        zeros += unknown[j] == 0.0
    return zeros


@kernel
def _find_linear(b: Bounds, t: LinearRows, uses: Floats) -> int:
    """Returns their number. Also counts the constraints that depend on each variable."""
    count = 0
    for i in range(b.m):
        is_bounded = math.isfinite(b.cl[i]) or math.isfinite(b.cu[i])
        total, t.length[i] = 0.0, 0
        for k in range(t.pattern.start[i], t.pattern.start[i + 1]):
            is_live = is_bounded and t.is_free[t.pattern.column[k]] != 0 and t.jacobian[k] != 0.0
            t.coefficient[k] = t.jacobian[k] if is_live else 0.0
            total += t.coefficient[k]
            t.length[i] += is_live
            uses[t.pattern.column[k]] += is_live
        t.is_linear[i] = is_bounded and math.isfinite(total)
        count += t.is_linear[i]
    return count


@kernel
def _find_constants(t: LinearRows, origin: Floats, values: Floats) -> int:
    """Returns how many constraints still count as linear."""
    count = 0
    for i in range(t.pattern.height):
        linear, terms = 0.0, 0.0
        for k in range(t.pattern.start[i], t.pattern.start[i + 1]):
            linear += t.coefficient[k] * origin[t.pattern.column[k]]
            terms += magnitude(t.jacobian[k]) * abs(origin[t.pattern.column[k]])
        t.constant[i] = values[i] - linear
        t.terms[i] = abs(t.constant[i]) + terms
        t.is_linear[i] = t.is_linear[i] != 0 and math.isfinite(t.constant[i])
        count += t.is_linear[i]
    return count


@kernel
def _fix_idle(
    n: int, is_free: Mask, gradient: Floats, uses: Floats, x: Floats, lower: Floats, upper: Floats
) -> int:
    count = 0
    for j in range(n):
        if is_free[j] and gradient[j] == 0.0 and uses[j] == 0.0:
            count += lower[j] < upper[j]
            lower[j] = upper[j] = clipped(x[j], lower[j], upper[j])
    return count
