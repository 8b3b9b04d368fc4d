"""Linear constraints that are multiples of others."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import ROUNDING, UNRESOLVED, Floats, Indices, Ints, scattered
from lsopt.jit import helper, kernel
from lsopt.transform.presolve.linear_part import LinearRows
from lsopt.transform.presolve.propagation import uncrossed


class Duplicates(NamedTuple):
    """Each of these constraints is `factor` times its target, plus a constant."""

    constraints: Indices
    targets: Indices
    factors: Floats

    @staticmethod
    def none() -> "Duplicates":
        return Duplicates(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))


class _Candidates(NamedTuple):
    constraint: Ints
    key: Floats  # a random projection of its coefficients, over the first of them
    leading: Floats  # that first one


def duplicates_in(linear: LinearRows) -> Duplicates | None:
    """Sorting by their keys makes them adjacent."""
    m = linear.pattern.height
    found = _Candidates(np.empty(m, np.int32), np.empty(m), np.empty(m))
    if (count := _project(linear, scattered(len(linear.is_free)), found)) < 2:
        return None
    order = found.key[:count].argsort(kind="stable").astype(np.int32)
    original = np.empty(count, np.int32)
    if not _find_originals(linear, found, count, order, original):
        return None
    copies, targets = order[original >= 0], original[original >= 0]
    constraints = found.constraint.astype(np.intp)
    factors = found.leading[copies] / found.leading[targets]
    return Duplicates(constraints[copies], constraints[targets], factors)


@kernel
def _project(t: LinearRows, random: Floats, out: _Candidates) -> int:
    count = 0
    for i in range(t.pattern.height):
        if t.is_linear[i] and t.length[i] > 1:
            first, key = _next_live(t, t.pattern.start[i]), 0.0
            for k in range(first, t.pattern.start[i + 1]):
                key += t.coefficient[k] / t.coefficient[first] * random[t.pattern.column[k]]
            out.constraint[count], out.key[count], out.leading[count] = i, key, t.coefficient[first]
            count += 1
    return count


@helper
def _next_live(t: LinearRows, entry: int) -> int:
    while t.coefficient[entry] == 0.0:
        entry += 1
    return entry


@helper
def _are_equal(t: LinearRows, found: _Candidates, a: int, b: int) -> bool:
    i, other = found.constraint[a], found.constraint[b]
    if t.length[i] != t.length[other]:
        return False
    ours, theirs = t.pattern.start[i] - 1, t.pattern.start[other] - 1
    for _ in range(t.length[i]):
        ours, theirs = _next_live(t, ours + 1), _next_live(t, theirs + 1)
        value = t.coefficient[ours] / found.leading[a]
        is_close = abs(value - t.coefficient[theirs] / found.leading[b]) <= ROUNDING * abs(value)
        if not is_close or t.pattern.column[ours] != t.pattern.column[theirs]:
            return False
    return True


@kernel
def _find_originals(t: LinearRows, found: _Candidates, count: int, order: Ints, out: Ints) -> int:
    """For each in this order, the first with its key if it equals that; else -1."""
    copies, first, out[0] = 0, order[0], -1
    for k in range(1, count):
        key, out[k] = found.key[order[k]], -1
        if not key - found.key[order[k - 1]] <= UNRESOLVED * abs(key):
            first = order[k]
        elif _are_equal(t, found, order[k], first):
            out[k] = first
            copies += 1
    return copies


class Merger:
    """Moves the bounds of constraints to those that they are multiples of, in place."""

    def __init__(self, duplicates: Duplicates, linear: LinearRows, cl: Floats, cu: Floats) -> None:
        self._duplicates = duplicates
        copies, targets, factors = duplicates
        offsets = linear.constant[copies] - factors * linear.constant[targets]
        limits = (cl[copies] - offsets) / factors, (cu[copies] - offsets) / factors
        low, high = np.minimum(*limits), np.maximum(*limits)
        old_upper = cu[targets]
        np.maximum.at(cl, targets, low)
        np.minimum.at(cu, targets, high)
        cl[targets], cu[targets] = uncrossed(cl[targets], cu[targets], old_upper)
        cl[copies] = -np.inf
        cu[copies] = np.inf
        self._gives_lower = low >= cl[targets]
        self._gives_upper = high <= cu[targets]

    def forward(self, y: Floats) -> Floats:
        copies, targets, factors = self._duplicates
        y = y.copy()
        np.add.at(y, targets, factors * y[copies])
        return y

    def back(self, y: Floats) -> Floats:
        """The constraints that gave the active bound split its multiplier."""
        copies, targets, factors = self._duplicates
        of_target = y[targets]
        y = y.copy()
        gives = np.where(of_target < 0, self._gives_lower, self._gives_upper)
        givers = np.bincount(targets, gives)[targets]
        y[copies] = gives / np.maximum(1, givers) * of_target / factors
        y[targets[gives]] = 0.0
        return y
