"""Reductions of vectors that may be spread over ranks. Alone, they are plain ones.

A vector over the variables begins with the shared entries, of which every rank has a copy. Those
count on the first rank alone. All ranks must call these methods in the same order.
"""

import functools
import math
from typing import Any

import numpy as np

from lsopt.arrays import Floats, max_norm, scattered
from lsopt.runtime import ranks
from lsopt.runtime.ranks import combined, present

_FLAG = np.dtype(np.bool_)


class Space:
    """A number or a flag may stand in for a vector: it is this rank's part of the result.

    A small solve makes hundreds of these calls, so they avoid NumPy's slower spellings.
    """

    def __init__(self, shared: int) -> None:
        self.shared = shared

    @property
    def copies(self) -> int:
        """How many leading entries do not count on this rank."""
        return self.shared if self.shared and ranks.rank() else 0

    def any(self, flags: Any) -> bool:
        if flags.__class__ is np.ndarray:
            flags = 1 in flags.tobytes() if flags.dtype is _FLAG else np.count_nonzero(flags)
        found = bool(flags)
        return ranks.any(found) if present() else found

    def all(self, flags: Any) -> bool:
        if flags.__class__ is np.ndarray:
            flags = 0 not in flags.astype(_FLAG, copy=False).tobytes()
        holds = bool(flags)
        return ranks.all(holds) if present() else holds

    def max(self, values: Any) -> float:
        if values.__class__ is np.ndarray:
            values = np.maximum.reduce(values, initial=-math.inf)
        return combined(values, np.maximum) if present() else float(values)

    def min(self, values: Any) -> float:
        if values.__class__ is np.ndarray:
            values = np.minimum.reduce(values, initial=math.inf)
        return combined(values, np.minimum) if present() else float(values)

    def sum(self, values: Any) -> float:
        if values.__class__ is np.ndarray:
            values = np.add.reduce(values[self.copies :] if self.shared else values)
        return combined(values, np.add) if present() else float(values)

    def count(self, vector: Any) -> int:
        """Of the nonzero entries."""
        own = np.count_nonzero(vector[self.copies :] if self.shared else vector)
        return int(combined(float(own), np.add) if present() else own)

    def size(self, length: int) -> int:
        """Of the whole vector, whose part here has this length."""
        return int(combined(length - self.copies, np.add)) if present() else length

    def dot(self, a: Floats, b: Floats) -> float:
        if not present():
            return float(a.dot(b))
        return combined(float(a[self.copies :] @ b[self.copies :]), np.add)

    def norm(self, vector: Floats) -> float:
        return math.sqrt(self.dot(vector, vector) if present() else vector.dot(vector))

    def max_norm(self, vector: Floats) -> float:
        """0 for an empty vector, NaN if any entry is NaN."""
        return combined(max_norm(vector), np.maximum) if present() else max_norm(vector)

    def all_finite(self, vector: Floats) -> bool:
        return self.max_norm(vector) < math.inf

    def median(self, values: Floats) -> float:
        """Across ranks, that of their medians."""
        return _median(np.array(ranks.chained([_median(values)] if len(values) else [])))

    def reduce(self, parts: tuple[float, ...], sums: int) -> tuple[float, ...]:
        """What a kernel has returned: so many sums over the entries that count, and then maxima."""
        if not (team := present()):
            return parts
        values = np.array(parts)
        totals = team.combined(values[:sums], np.add).tolist() if sums else []
        maxima = team.combined(values[sums:], np.maximum).tolist() if sums < len(parts) else []
        return *totals, *maxima

    def assemble(self, vector: Floats, operation: np.ufunc = np.add) -> Floats:
        """Combine the ranks' parts of the shared entries, in place."""
        if self.shared and (team := present()):
            vector[: self.shared] = team.combined(vector[: self.shared], operation)
        return vector

    def once(self, vector: Floats) -> Floats:
        """This rank's part of a vector whose shared entries are whole: `assemble` undoes it."""
        if self.shared and self.copies:
            return np.append(np.zeros(self.shared), vector[self.shared :])
        return vector

    def scattered(self, length: int, seed: int = 0) -> Floats:
        """Random numbers between 1 and 2.

        The ranks agree on the shared entries, and on no others: their blocks may be alike.
        """
        values = scattered(length, seed + (ranks.rank() << 16))
        if self.copies:
            values[: self.shared] = scattered(self.shared, seed)
        return values


sharing = functools.cache(Space)
UNSHARED = sharing(0)  # of the constraints, which each belong to one rank


def _median(values: Floats) -> float:
    """NumPy's own imports its masked arrays, which takes longer than a small solve."""
    middle = [(len(values) - 1) // 2, len(values) // 2]
    return float(np.partition(values, middle)[middle].sum() / 2)
