"""A quasi-Newton model of one part of the Lagrangian's Hessian, for any multipliers.

It keeps the changes of the Jacobian itself, and weighs them only when a Hessian is asked for.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from lsopt.arrays import Floats, all_finite
from lsopt.core.sparsity import Pattern

STEP = 1e-7  # relative, for a difference of exact Jacobians
MEMORY = 20
SKIPPED = 1e-8  # the usual safeguard of the rank-one update


class Secants:
    def __init__(self, pattern: Pattern, jacobian: Callable[[Floats], Floats]) -> None:
        self._pattern, self._jacobian = pattern, jacobian
        self._differences = np.zeros((pattern.shape[1], pattern.nnz))  # by input
        self._differenced_at: Floats | None = None
        self._pairs: deque[tuple[Floats, Floats]] = deque(maxlen=MEMORY)
        self._last: tuple[Floats, Floats] | None = None

    def measure(self, x: Floats, scales: Floats, lower: Floats, upper: Floats) -> None:
        """Start afresh from differences, which are accurate enough to judge a solution by."""
        if self._differenced_at is not None and np.array_equal(x, self._differenced_at):
            self._pairs.clear()
            return
        here, steps = self._jacobian(x), STEP * np.maximum(scales, np.abs(x))
        for j in np.flatnonzero(lower < upper):
            for step in (steps[j], -steps[j]):
                there = x.copy()
                there[j] += step
                if lower[j] <= there[j] <= upper[j]:
                    if all_finite(change := self._jacobian(there) - here):
                        self._differences[j] = change / (there[j] - x[j])
                        break
        self._differenced_at, self._last = x, (x, here)
        self._pairs.clear()

    def learn(self, x: Floats) -> None:
        jacobian = self._jacobian(x)
        if all_finite(jacobian):
            if self._last and (x != self._last[0]).any():
                self._pairs.append((x - self._last[0], jacobian - self._last[1]))
            self._last = x, jacobian

    def hessian(self, weights: Floats, scales: Floats) -> Floats:
        """The last differences, with a symmetric rank-one update for each step since."""
        matrix = np.array([self._pattern.transposed_dot(row, weights) for row in self._differences])
        matrix = (matrix + matrix.T) / 2
        for step, change in self._pairs:
            miss = self._pattern.transposed_dot(change, weights) - matrix @ step
            lengths = np.linalg.norm(step / scales) * np.linalg.norm(miss * scales)
            if abs(miss @ step) > SKIPPED * lengths:
                matrix += np.outer(miss, miss / (miss @ step))
        return matrix
