"""A factorisation that orders the shared columns last, and stops before them."""

from collections.abc import Callable

import numpy as np

from lsopt.arrays import Floats, gathered
from lsopt.core.sparsity import Pattern
from lsopt.linalg.supernodal import Supernodal, kernels
from lsopt.linalg.supernodal.ordering import Ordering, fill_reducing


class Schur(Supernodal):
    """It runs on one thread, since the other ranks have the other cores."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._own = pattern, pattern.shape[0] - pattern.shared
        self._ordering = _shared_last(fill_reducing(pattern), pattern.shared)
        self.operations, self._threads = self._ordering.operations, 0

    def factor(self, values: Floats, expected: int) -> int | None:
        """Of the rank's own columns."""
        if not self._threads:
            self._prepare(1)
            structure = self._structure
            self._panels = structure.every_panel[structure.panels.first[:-1] < self._own]
        negative = self._lanes[0].factor(values, self._panels, expected)
        return None if negative >= kernels.BREAKDOWN else negative

    def complement(self, values: Floats) -> Floats:
        """Its lower triangle. With pivots of zero, the shared panels leave each other alone."""
        structure, (entries, _, pivots, _), own = self._structure, self._factor, self._own
        first, start, row, offset = structure.panels
        pivots[own:], complement = 0.0, np.zeros((self._pattern.shared,) * 2)
        for panel in range(len(self._panels), structure.count):
            rows = row[start[panel] : start[panel + 1]] - own
            self._lanes[0].gather(values, panel, 0, len(rows))
            columns = entries[offset[panel] : offset[panel + 1]].reshape(-1, len(rows))
            complement[rows, first[panel] - own : first[panel + 1] - own] = columns.T
        return complement

    def solve_with(self, rhs: Floats, solve_shared: Callable[[Floats], Floats]) -> Floats:
        x = gathered(rhs, self._structure.order)
        self._lanes[0].forward(self._panels, x)
        x[self._own :] = solve_shared(x[self._own :])
        self._lanes[0].backward(self._panels, x)
        return gathered(x, self._structure.position)


def _shared_last(ordering: Ordering, shared: int) -> Ordering:
    n, is_own = len(ordering.order), ordering.order >= shared
    place = np.append(np.where(is_own, np.cumsum(is_own) - 1, -1), -1)  # a root's parent is -1 or n
    last = np.arange(n - shared, n)
    parts = (
        np.append(ordering.order[is_own], np.arange(shared)),
        np.append(place[ordering.parent[is_own]], last + 1),
        np.append(ordering.counts[is_own], n - last),
    )
    return Ordering(*(part.astype(np.int32) for part in parts))
