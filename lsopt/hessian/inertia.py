"""Inertia correction: the multiple of the identity that outweighs negative curvature."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

from lsopt.linalg.system import InertiaError

T = TypeVar("T")
FASTEST_DECAY = 12.0
FIRST_CORRECTION, LEAST_CORRECTION, LARGEST_CORRECTION = 1e-4, 1e-20, 1e40


class InertiaCorrection:
    """Finds a small multiple of the identity that gives a system the right inertia."""

    def __init__(self) -> None:
        self.delta = 0.0
        self._last_positive = 0.0
        self._decay = 3.0  # the next guess is the last positive delta over this
        self._streak = 0  # how many systems in a row have needed a correction
        self._floor = 0.0  # for the next delta only

    def stiffen(self, factor: float) -> None:
        """The last delta gave a step this many times too long: use a larger one next."""
        self._floor = min(factor * self.delta, LARGEST_CORRECTION)

    def __call__(
        self,
        factor: Callable[[float], bool],
        solve: Callable[[], T],
        least: float = 0.0,
        growth: float = 0.0,
    ) -> T | None:
        """`solve()` after `factor(delta)` has succeeded; None if no delta works."""
        guess = (
            max(LEAST_CORRECTION, self._last_positive / self._decay)
            if self._last_positive
            else FIRST_CORRECTION
        )
        # In a long nonconvex stretch, the attempt without a correction is mostly wasted.
        skips_zero = self._streak > 2 and self._streak % 3
        delta = max(least, self._floor, guess if skips_zero else 0.0)
        self._floor = 0.0
        while delta <= LARGEST_CORRECTION:
            with contextlib.suppress(InertiaError):
                if factor(delta):
                    result = solve()
                    self._remember(delta, guess)
                    return result
            near = self._last_positive and delta <= 1e5 * guess
            delta = (growth or (8.0 if near else 100.0)) * delta if delta else guess
        return None

    def _remember(self, delta: float, guess: float) -> None:
        self.delta = delta
        self._streak = self._streak + 1 if delta else 0
        if delta:
            self._last_positive = delta
            self._decay = min(FASTEST_DECAY, 2 * self._decay) if delta <= guess else 3.0
