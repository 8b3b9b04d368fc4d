"""The rows that are linear in the variables that presolve has not fixed."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import (
    ROUNDING,
    UNRESOLVED,
    Floats,
    Indices,
    Mask,
    finite_part,
    gathered,
    scattered,
)
from lsopt.core.problem import Problem
from lsopt.runtime import ranks


class Transfer(NamedTuple):
    """Rows that have become bounds on targets, which are variables or other rows.

    Each row is `factor` times its target, plus a constant.
    """

    rows: Indices
    targets: Indices
    factors: Floats


class Forcing(NamedTuple):
    """Rows that hold only with all their variables on bounds. Each field is by entry."""

    rows: Indices
    variables: Indices
    slopes: Floats
    sides: Floats  # 1 if the row is at its upper bound, -1 at its lower


class LinearPart:
    def __init__(self, problem: Problem) -> None:
        functions, self.is_free = problem.functions, problem.xl < problem.xu
        pattern = self.pattern = functions.jacobian_pattern
        self._gradient, slopes = functions.constant_slopes(
            np.where(self.is_free, np.nan, problem.xl)
        )
        self.has_objective = ranks.any(self._gradient[self.is_free])
        is_bounded = np.isfinite(problem.cl) | np.isfinite(problem.cu)
        self._is_live = (
            (slopes != 0) & self.is_free.take(pattern.indices) & is_bounded[pattern.rows]
        )
        self.slopes = np.where(self._is_live, slopes, 0.0)
        self._lengths = pattern.dot(self._is_live.astype(float), np.ones(problem.n))
        self.constants = self.terms = np.zeros(problem.m)
        self._is_linear = is_bounded & np.isfinite(pattern.dot(self.slopes, np.ones(problem.n)))
        if self._is_linear.any():
            x = np.clip(0.0, problem.xl, problem.xu)  # so that the constants are exact
            self.constants = functions.constraints(x) - pattern.dot(self.slopes, x)
            self.terms = np.abs(self.constants) + pattern.dot(
                np.abs(finite_part(slopes)), np.abs(x)
            )
            self._is_linear &= np.isfinite(self.constants)

    def rows_of_length(self, length: int) -> Indices:
        return np.flatnonzero(self._is_linear & (self._lengths == length))

    def first_entries(self, rows: Indices) -> Indices:
        live = np.flatnonzero(self._is_live)
        return live[np.searchsorted(live, self.pattern.indptr[rows])]

    def forcing(self, problem: Problem) -> Forcing:
        """With the bounds of `problem`."""
        pattern, sides = self.pattern, np.zeros(problem.m)
        lower, upper = (gathered(side, pattern.indices) for side in (problem.xl, problem.xu))
        for side, bound in (1.0, problem.cu), (-1.0, problem.cl):
            ends = np.where(side * self.slopes > 0, lower, upper)
            terms, ones = np.where(self._is_live, self.slopes * ends, 0.0), np.ones(problem.n)
            room = bound - self.constants - pattern.dot(terms, ones)
            rounding = ROUNDING * (self.terms + pattern.dot(np.abs(terms), ones))
            sides[np.isfinite(room) & (np.abs(room) <= rounding)] = side
        sides *= self._is_linear & (self._lengths > 1)
        entries = np.flatnonzero(self._is_live & (sides != 0)[pattern.rows])
        rows, variables = (
            part[entries].astype(np.intp) for part in (pattern.rows, pattern.indices)
        )
        return Forcing(rows, variables, self.slopes[entries], sides[rows])

    def idle_variables(self) -> Mask:
        """Those that nothing depends on, as when a zero Param has switched their terms off."""
        used = np.bincount(self.pattern.indices[self._is_live], minlength=len(self.is_free))
        is_used = ranks.assemble(used.astype(float), self.pattern.shared) > 0
        return np.asarray(self.is_free & (self._gradient == 0) & ~is_used)

    def duplicates(self) -> Transfer | None:
        """Rows that are multiples of others. Sorting by a random projection makes them adjacent."""
        rows = np.flatnonzero(self._is_linear & (self._lengths > 1))
        if len(rows) < 2:
            return None
        leading = np.ones(len(self._lengths))
        leading[rows] = self.slopes[self.first_entries(rows)]
        normalised = self.slopes / leading[self.pattern.rows]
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
        return Transfer(rows, originals, leading[rows] / leading[originals])

    def _are_equal(self, values: Floats, rows: Indices, others: Indices) -> Mask:
        """Entry by entry, for pairs of rows of the same length."""
        live, lengths = np.flatnonzero(self._is_live), self._lengths[rows].astype(int)
        starts = np.cumsum(lengths) - lengths
        within = np.arange(lengths.sum()) - np.repeat(starts, lengths)
        ours, theirs = (
            live[np.repeat(np.searchsorted(live, self.pattern.indptr[side]), lengths) + within]
            for side in (rows, others)
        )
        equal = self.pattern.indices[ours] == self.pattern.indices[theirs]
        equal &= np.abs(values[ours] - values[theirs]) <= ROUNDING * np.abs(values[ours])
        return np.asarray(np.logical_and.reduceat(equal, starts))
