"""Sparse LDLᵀ with pivoting, by the library feral, within a predicted amount of memory.

A pivot that is too small is delayed: its row joins the parent's dense front. A dense column's
front has thousands of children, and if each delays one pivot, that front takes gigabytes.
"""

import threading
import weakref
from types import SimpleNamespace
from typing import Any

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.sparsity import Pattern
from lsopt.linalg.factoriser import Factoriser
from lsopt.linalg.fill import separator_width
from lsopt.linalg.supernodal.ordering import analysis_bytes, feral_matrix, fill_reducing
from lsopt.linalg.supernodal.sharing import sum_subtrees
from lsopt.runtime import memory
from lsopt.runtime.records import cached_property

HARMLESS_DELAYS = 2000  # pivots in one front, which then takes about a second
FRONT_GROWTH = 4  # beyond that, a front may take this many times the rows of the largest one
LIBRARY_DELAYS = 4096  # feral lets a front pass on about this many
FILL_PER_SQUARE = 100  # entries of a factor, over a separator's width squared; generous for a mesh
PER_FACTOR_ENTRY, PER_FRONT_ENTRY, PER_ROW = 24, 24, 1200  # bytes


class _OwnedByThread(threading.local):
    """The library's solver panics if any other thread uses it or drops it, and a re-solve or a
    collection may come from one. So its thread holds it, for as long as its user lives.
    """

    def __init__(self) -> None:
        self._held: dict[weakref.ref[Any], SimpleNamespace] = {}

    def of(self, user: Any) -> SimpleNamespace:
        if (key := weakref.ref(user)) not in self._held:
            self._held = {ref: held for ref, held in self._held.copy().items() if ref()}
            self._held[weakref.ref(user, self._release)] = SimpleNamespace()
        return self._held[key]

    def _release(self, key: weakref.ref[Any]) -> None:
        """Has no effect in another thread, which leaves it to the owner's next new solver."""
        self._held.pop(key, None)


_OWNED = _OwnedByThread()


class _Prediction:
    """What a factorisation will cost, from the library's elimination tree."""

    def __init__(self, matrix: Any) -> None:
        import feral

        analysis = feral.analyze(matrix)
        parent = np.asarray(analysis.etree_parent, np.int32)
        counts = np.asarray(analysis.col_counts, np.float64)
        self._size, self._entries, self._tallest = len(parent), counts.sum(), counts.max()
        self._stack = analysis.peak_contrib_bytes
        # A subtree of a regular matrix can be singular in as many directions as it has neighbours.
        columns, has_parent = np.ones(self._size), parent >= 0
        sum_subtrees(self._size, parent, columns)
        passed_on = np.minimum(columns, counts - 1)
        self._pile = np.bincount(parent[has_parent], passed_on[has_parent]).max(initial=0.0)

    def bytes(self, delays: float) -> float:
        """If no front takes more delayed pivots than this. Each adds an entry to its columns."""
        factor = PER_FACTOR_ENTRY * self._entries + 8 * self._size * delays
        front = PER_FRONT_ENTRY * (self._tallest + delays) ** 2
        return float(factor + front + self._stack + PER_ROW * self._size)

    def may_delay(self, pivots: int) -> bool:
        """Whether time and memory suffice, wherever so many pivots are delayed."""
        if min(pivots, self._pile) > max(HARMLESS_DELAYS, FRONT_GROWTH * self._tallest):
            return False
        return memory.fits(self.bytes(min(pivots, max(self._pile, LIBRARY_DELAYS))))


class Feral(Factoriser):
    """Multifrontal LDLᵀ with Bunch-Kaufman pivoting."""

    name, pivots = "feral", True

    def __init__(self, pattern: Pattern) -> None:
        import feral

        self._error, self._size = feral.FeralError, pattern.shape[0]
        _require_analysis(pattern)
        self._matrix, self._source = feral_matrix(pattern), pattern.transposed[1]
        self._version = 0
        if_full = (PER_FACTOR_ENTRY + PER_FRONT_ENTRY) * self._size**2
        self._is_small = self._size <= HARMLESS_DELAYS and memory.fits(if_full)

    @cached_property
    def _prediction(self) -> _Prediction:
        """With the first values, by which the library pairs pivots up in its own analysis."""
        return _Prediction(self._matrix)

    def _factorised(self) -> Any:
        """This thread's solver, with the factors of the present values."""
        own = _OWNED.of(self)
        if not hasattr(own, "version"):
            own.delaying, own.static = _solver(static=False), _solver(static=True)
        elif own.version == self._version:
            return own.solver
        own.version = None
        own.solver = self._factorise(own.delaying, own.static)
        own.version = self._version
        return own.solver

    def _factorise(self, delaying: Any, static: Any) -> Any:
        """Where delays could be too dear, a factorisation without any counts the small pivots.

        If they are too many, its factors have to serve, and the refinement will judge them.
        """
        delaying.invalidate_factors()
        static.invalidate_factors()
        if not (self._is_small or self._prediction.may_delay(self._size)):
            memory.require(self._prediction.bytes(0))
            static.factor(self._matrix)
            statistics = static.last_factor_stats()
            small = statistics.n_threshold_fail_accepts + statistics.n_tiny if statistics else 0
            if not (small and self._prediction.may_delay(small)):
                return static
            static.invalidate_factors()
        delaying.factor(self._matrix)
        return delaying

    def factor(self, values: Floats, expected: int) -> int | None:
        self._matrix.set_values(values.take(self._source))
        self._version += 1
        try:
            inertia = self._factorised().inertia
        except self._error:
            return None
        return None if inertia is None or inertia.n_zero else int(inertia.n_neg)

    def solve(self, rhs: Floats) -> Floats:
        solution: Floats = self._factorised().solve(np.ascontiguousarray(rhs))
        return solution


def _require_analysis(pattern: Pattern) -> None:
    """Even that takes memory for the fill. Cheap bounds on it spare most matrices an ordering."""
    memory.require(analysis_bytes(pattern))
    if memory.fits(analysis_bytes(pattern, pattern.shape[0] ** 2 / 2)):
        return
    if not memory.fits(analysis_bytes(pattern, FILL_PER_SQUARE * separator_width(pattern) ** 2)):
        memory.require(analysis_bytes(pattern, fill_reducing(pattern).entries))


def _solver(static: bool) -> Any:
    import feral

    # Without the break, or with its matching-based scaling, delayed pivots can pile up along a
    # chain of fronts too.
    return feral.Solver(
        parallel=False,
        scaling="infnorm",
        cascade_break_ratio=0.5,
        cascade_break_eps=1e-10,
        static_pivoting=static,
    )
