"""Compare the derivatives that the user's code gives with differences of its values.

A group of columns is tested by one product along a random direction. A group that fails is halved,
so a wrong entry among n is found with about 2 log n differences.
"""

import contextlib
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices, all_finite, max_norm
from lsopt.core.problem import Supplied
from lsopt.result import Finding

ONE_BY_ONE = 200  # columns: a thorough test takes up to this many singly
MOST_GROUPS = 200  # failing ones, that are looked into
LONG_STEP = 1e-3  # of the largest variable
ROUNDING = 1e-13  # of a function's value


class Standard(NamedTuple):
    """An entry is wrong only if it misses by this share with each of these relative steps."""

    tolerance: float
    steps: tuple[float, ...]
    is_thorough: bool
    most_listed: int


ASKED = Standard(1e-4, (1e-5, 1e-7, 1e-4), True, 20)
AFTER_FAILURE = Standard(1e-3, (1e-5, 1e-7, 1e-4), False, 3)
# A simulator's noise, or a slightly inexact derivative, must not cost a user a good solution.
AFTER_SUCCESS = Standard(1e-2, (1e-5, 1e-7, 1e-3), False, 3)


def wrong_derivatives(sources: Iterable[Supplied], standard: Standard) -> list[Finding]:
    found = (finding for source in sources for finding in _Test(source, standard).findings())
    return list(islice(found, standard.most_listed))


class _Comparison(NamedTuple):
    given: Floats
    measured: Floats
    is_wrong: np.ndarray


class _Test:
    def __init__(self, source: Supplied, standard: Standard) -> None:
        self._source, self._standard = source, standard
        x, lower, upper = source.x, source.lower, source.upper
        self._value = source.function(x)
        self._product = source.derivative(x)
        scales = np.where(x == 0, 1.0, np.abs(x))
        if source.scales is not None:
            scales = np.maximum(source.scales, np.abs(x))
        reach = np.minimum(scales, (upper - lower) / (4 * max(standard.steps)))
        inward = np.where(upper - x >= x - lower, 1.0, -1.0)
        self._moves = inward * reach * np.random.default_rng(0).uniform(0.5, 1, len(x))

    def findings(self) -> Iterator[Finding]:
        columns = np.flatnonzero(self._moves)
        if not (len(columns) and all_finite(self._value)):
            return
        is_single = self._standard.is_thorough and len(columns) <= ONE_BY_ONE
        groups = list(columns[::-1, None]) if is_single else [columns]
        failures = 0
        while groups and failures < MOST_GROUPS:
            group = groups.pop()
            if not (found := self._confirmed(group)):
                continue
            failures += 1
            if len(group) > 1:
                groups += np.array_split(group, 2)[::-1]
                continue
            for i in np.flatnonzero(found.is_wrong).tolist():
                given, measured = (side[i] / self._moves[group[0]] for side in found[:2])
                entry = self._source.entry(i, int(group[0]))
                detail = f"is {given:.6g} for {entry}, but differences give {measured:.6g}"
                yield Finding("derivative", self._source.name, float(given - measured), detail)

    def _confirmed(self, group: Indices) -> _Comparison | None:
        direction = np.zeros(len(self._moves))
        direction[group] = self._moves[group]
        given = self._product(direction)
        first = None
        for step in self._standard.steps:
            found = self._compare(direction, given, step)
            if first is None:
                first = found
            else:
                first = first._replace(is_wrong=first.is_wrong & found.is_wrong)
            if not first.is_wrong.any():
                return None
        assert first
        if not first.measured[first.is_wrong].any() and self._responds(group, first.is_wrong):
            return None
        return first

    def _responds(self, group: Indices, rows: np.ndarray) -> bool:
        """To a long move: large terms that cancel may have swallowed the short steps."""
        source, x = self._source, self._source.x.copy()
        x[group] += np.sign(self._moves[group]) * LONG_STEP * max(1.0, max_norm(x))
        return bool((self._at(np.clip(x, source.lower, source.upper)) != self._value)[rows].all())

    def _compare(self, direction: Floats, given: Floats, step: float) -> _Comparison:
        """From two points on the inward side, whose slopes' difference bounds the error."""
        near, far = (self._at(self._source.x + k * step * direction) for k in (1, 2))
        first, second = (near - self._value) / step, (far - near) / step
        measured = 1.5 * first - 0.5 * second
        allowed = self._standard.tolerance * np.maximum(np.abs(given), np.abs(measured))
        # The curvatures of a group add up, and must not hide what one of its columns would show.
        truncation = np.abs(second - first) / np.count_nonzero(direction)
        rounding = ROUNDING * np.abs(self._value) / step
        allowed += truncation + rounding
        return _Comparison(given, measured, np.abs(given - measured) > allowed)

    def _at(self, x: Floats) -> Floats:
        with contextlib.suppress(ArithmeticError, ValueError):
            return self._source.function(x)
        return np.full(len(self._value), np.nan)
