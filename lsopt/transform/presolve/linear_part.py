"""The constraints that one evaluation shows to be linear in the variables that are still free."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import ROUNDING, UNRESOLVED, Floats, Indices, Mask, finite_part, scattered
from lsopt.core.problem import Problem


class Duplicates(NamedTuple):
    """Each of these constraints is `factor` times its target, plus a constant."""

    constraints: Indices
    targets: Indices
    factors: Floats

    @staticmethod
    def none() -> "Duplicates":
        return Duplicates(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))


class LinearPart:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        functions = problem.functions
        self.is_free = problem.xl < problem.xu
        pattern = self.pattern = functions.jacobian_pattern
        self._gradient, jacobian = functions.constant_derivatives(
            np.where(self.is_free, np.nan, problem.xl)
        )
        self.has_objective = problem.x_space.any(self._gradient[self.is_free])
        is_bounded = np.isfinite(problem.cl) | np.isfinite(problem.cu)
        self._is_live = (
            (jacobian != 0) & self.is_free.take(pattern.indices) & is_bounded[pattern.rows]
        )
        self.coefficients = np.where(self._is_live, jacobian, 0.0)
        self._lengths = pattern.dot(self._is_live.astype(float), np.ones(problem.n))
        self.magnitudes = np.abs(finite_part(jacobian))  # of the fixed variables' derivatives too
        self.constants = self.terms = np.zeros(problem.m)
        self.is_linear = is_bounded & np.isfinite(
            pattern.dot(self.coefficients, np.ones(problem.n))
        )
        if self.is_linear.any():
            x = np.clip(0.0, problem.xl, problem.xu)  # so that the constants are exact
            self.constants = functions.constraints(x) - pattern.dot(self.coefficients, x)
            self.terms = np.abs(self.constants) + pattern.dot(self.magnitudes, np.abs(x))
            self.is_linear &= np.isfinite(self.constants)

    def constant_constraints(self) -> Indices:
        return np.flatnonzero(self.is_linear & (self._lengths == 0))

    def has_zero_factor(self) -> bool:
        """Whether a variable x that is fixed at zero seems to make a constraint linear, by x g(u).

        The derivative by u was then 0 × NaN, which is NaN. At an arbitrary point it is zero.
        """
        problem, pattern = self._problem, self.pattern
        is_zero = ~self.is_free & (problem.xl == 0)
        if not problem.x_space.any(is_zero):
            return False
        may_vary = np.isnan(self.coefficients)
        is_suspect = pattern.row_maxima(may_vary.astype(float)) > 0
        is_suspect &= pattern.dot(np.ones(pattern.nnz), is_zero.astype(float)) > 0
        if not (problem.c_space.any(is_suspect) and problem.functions.expressions()):
            return False
        x = problem.x0 + problem.x_space.scattered(problem.n)
        is_nonzero = problem.functions.jacobian(np.clip(x, problem.xl, problem.xu)) != 0
        varies = pattern.row_maxima((may_vary & is_nonzero).astype(float)) > 0
        return problem.c_space.any(is_suspect & ~varies)

    def _first_entries(self, rows: Indices) -> Indices:
        live = np.flatnonzero(self._is_live)
        return live[np.searchsorted(live, self.pattern.indptr[rows])]

    def idle_variables(self) -> Mask:
        """Those that nothing depends on, as when a zero Param has switched their terms off."""
        used = np.bincount(self.pattern.indices[self._is_live], minlength=len(self.is_free))
        is_used = self.pattern.space.assemble(used.astype(float)) > 0
        return np.asarray(self.is_free & (self._gradient == 0) & ~is_used)

    def duplicates(self) -> Duplicates | None:
        """Multiples of other constraints. Sorting by a random projection makes them adjacent."""
        rows = np.flatnonzero(self.is_linear & (self._lengths > 1))
        if len(rows) < 2:
            return None
        leading = np.ones(len(self._lengths))
        leading[rows] = self.coefficients[self._first_entries(rows)]
        normalised = self.coefficients / leading[self.pattern.rows]
        keys = self.pattern.dot(normalised, scattered(len(self.is_free)))
        rows = rows[np.argsort(keys[rows], kind="stable")]
        repeats = np.append(False, np.diff(keys[rows]) <= UNRESOLVED * np.abs(keys[rows[1:]]))
        originals = rows[np.maximum.accumulate(np.arange(len(rows)) * ~repeats)]
        repeats &= self._lengths[rows] == self._lengths[originals]
        if not repeats.any():
            return None
        rows, originals = rows[repeats], originals[repeats]
        same = self._are_equal(normalised, rows, originals)
        rows, originals = rows[same], originals[same]
        return Duplicates(rows, originals, leading[rows] / leading[originals])

    def _are_equal(self, values: Floats, rows: Indices, others: Indices) -> Mask:
        """Entry by entry, for pairs of rows of the same length."""
        live = np.flatnonzero(self._is_live)
        lengths = self._lengths[rows].astype(int)
        starts = np.cumsum(lengths) - lengths
        within = np.arange(lengths.sum()) - np.repeat(starts, lengths)
        ours, theirs = (
            live[np.repeat(np.searchsorted(live, self.pattern.indptr[side]), lengths) + within]
            for side in (rows, others)
        )
        equal = self.pattern.indices[ours] == self.pattern.indices[theirs]
        equal &= np.abs(values[ours] - values[theirs]) <= ROUNDING * np.abs(values[ours])
        return np.asarray(np.logical_and.reduceat(equal, starts))
