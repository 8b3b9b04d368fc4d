"""Bounds that the linear constraints imply, by their least and greatest activities."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.core.sparsity import Matrix, Rows
from lsopt.jit import helper, kernel

WHOLE = 1e-6  # a distance from a whole number that counts as none
ALLOWANCE = 1e-7  # of a constraint's terms: more than a solution may violate it by
WORTHWHILE = 1e-2  # of a continuous variable's range; smaller gains could go on for ever
MOST_SWEEPS = 20


class Box(NamedTuple):
    lower: Floats
    upper: Floats


class _System(NamedTuple):
    rows: Rows
    coefficients: Floats
    lower: Floats
    upper: Floats
    is_integer: Mask


class Propagation:
    def __init__(self, matrix: Matrix, sides: Box, is_integer: Mask) -> None:
        self._system = _System(matrix.pattern.for_kernels, matrix.values, *sides, is_integer)

    def tightened(self, box: Box) -> Box | None:
        """None if no point within these bounds meets the constraints."""
        box = Box(box.lower.copy(), box.upper.copy())
        return box if _propagate(self._system, box) else None


@kernel
def _propagate(s: _System, box: Box) -> int:
    for _ in range(MOST_SWEEPS):
        changes = 0
        for i in range(s.rows.height):
            for sign in (1.0, -1.0):
                limit = s.upper[i] if sign > 0.0 else -s.lower[i]
                found = _tighten(s, box, i, sign, limit) if limit < math.inf else 0
                if found < 0:
                    return 0
                changes += found
        if not changes:
            break
    return 1


@helper
def _tighten(s: _System, box: Box, i: int, sign: float, limit: float) -> int:
    """By sign × row ≤ limit. Returns how many bounds have moved, or -1 if it cannot hold."""
    least, terms, unbounded = 0.0, abs(limit), 0
    for k in range(s.rows.start[i], s.rows.start[i + 1]):
        part = _least(box, s.rows.column[k], sign * s.coefficients[k])
        if part == -np.inf:
            unbounded += 1
        else:
            least += part
            terms += abs(part)
    room = limit - least + ALLOWANCE * terms
    if not unbounded and room < 0.0:
        return -1
    changes = 0
    for k in range(s.rows.start[i], s.rows.start[i + 1]):
        j, a = s.rows.column[k], sign * s.coefficients[k]
        part = _least(box, j, a)
        if a != 0.0 and unbounded == (part == -np.inf):
            reach = (room if unbounded else room + part) / a
            changes += _move_bound(box, j, reach, a > 0.0, s.is_integer[j] != 0)
            if box.lower[j] > box.upper[j]:
                return -1
    return changes


@helper
def _least(box: Box, j: int, a: float) -> float:
    return 0.0 if a == 0.0 else float(a * (box.lower[j] if a > 0.0 else box.upper[j]))


@helper
def _move_bound(box: Box, j: int, reach: float, is_upper: bool, is_integer: bool) -> int:
    if is_integer:
        reach = np.floor(reach + WHOLE) if is_upper else np.ceil(reach - WHOLE)
    width = box.upper[j] - box.lower[j]
    gain = box.upper[j] - reach if is_upper else reach - box.lower[j]
    least_gain = 0.0 if is_integer else WORTHWHILE * min(width, max(1.0, abs(reach)))
    if not gain > least_gain:
        return 0
    if is_upper:
        box.upper[j] = reach if is_integer else max(reach, box.lower[j])
    else:
        box.lower[j] = reach if is_integer else min(reach, box.upper[j])
    return 1
