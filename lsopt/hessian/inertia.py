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
        self._last_positive, self._decay, self._streak, self._floor = 0.0, 3.0, 0, 0.0

    def stiffen(self, factor: float) -> None:
        """The last shift gave a step this many times too long: use a larger one next."""
        self._floor = min(factor * self.delta, LARGEST_CORRECTION)

    def __call__(
        self,
        factor: Callable[[float], bool],
        solve: Callable[[], T],
        least: float = 0.0,
        growth: float = 0.0,
    ) -> T | None:
        """`solve()` after `factor(shift)` has succeeded; None if no shift works."""
        guess = (
            max(LEAST_CORRECTION, self._last_positive / self._decay)
            if self._last_positive
            else FIRST_CORRECTION
        )
        # In a long nonconvex stretch, the attempt without a shift is mostly wasted.
        shift = max(least, self._floor, guess if self._streak > 2 and self._streak % 3 else 0.0)
        self._floor = 0.0
        while shift <= LARGEST_CORRECTION:
            with contextlib.suppress(InertiaError):
                if factor(shift):
                    result = solve()
                    self._remember(shift, guess)
                    return result
            near = self._last_positive and shift <= 1e5 * guess
            shift = (growth or (8.0 if near else 100.0)) * shift if shift else guess
        return None

    def _remember(self, shift: float, guess: float) -> None:
        self.delta, self._streak = shift, self._streak + 1 if shift else 0
        if shift:
            self._last_positive = shift
            self._decay = min(FASTEST_DECAY, 2 * self._decay) if shift <= guess else 3.0
