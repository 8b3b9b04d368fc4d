"""Supernodal LDLᵀ without pivoting, on any number of threads. BLAS does the large products."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from lsopt.arrays import Floats, Ints, gathered
from lsopt.core.sparsity import Pattern
from lsopt.linalg.factoriser import Factoriser
from lsopt.linalg.routines import routine
from lsopt.linalg.supernodal import kernels, solves
from lsopt.linalg.supernodal.ordering import fill_reducing
from lsopt.linalg.supernodal.panels import FactorStructure
from lsopt.linalg.supernodal.sharing import schedule
from lsopt.runtime import memory
from lsopt.runtime.records import cached_property
from lsopt.runtime.threads import in_parallel, thread_count

LEAST_SHARED_SOLVE = 500_000  # entries of the factor


class _Lane:
    """One thread's scratch space, and the kernels with it."""

    def __init__(self, structure: FactorStructure, factor: kernels.Factor, offset: int) -> None:
        self._panels, self._factor = structure.panels, factor
        self._updates, self._columns = structure.updates, structure.columns
        words = np.zeros(kernels.ONE + 1, np.int64)
        words[[kernels.PLAIN, kernels.TRANSPOSED]] = ord("N"), ord("T")
        words.view(np.float64)[kernels.MINUS_ONE :] = -1.0, 0.0, 1.0
        place, target = np.zeros((2, len(structure.order)), np.int32)
        product = offset + structure.widest**2
        self._scratch = kernels.Scratch(offset, product, place, target, words, words.ctypes.data)

    def factor(self, values: Floats, panels: Ints, most: int) -> int:
        operands = self._panels, self._updates, self._factor, self._scratch, self._columns
        return kernels.factor_panels(*operands, values, len(panels), panels, most)

    def gather(self, values: Floats, panel: int, low: int, high: int) -> None:
        operands = self._panels, self._updates, self._factor, self._scratch, self._columns
        kernels.gather_rows(*operands, values, panel, low, high)

    def eliminate(self, panel: int, low: int, high: int) -> int:
        return kernels.eliminate_rows(self._panels, self._factor, self._scratch, panel, low, high)

    def forward(self, panels: Ints, x: Floats) -> None:
        solves.forward(self._panels, self._factor, len(panels), panels, x)

    def backward(self, panels: Ints, x: Floats) -> None:
        solves.backward(self._panels, self._factor, len(panels), panels, x)


class Supernodal(Factoriser):
    name = "supernodal"

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._ordering = pattern, fill_reducing(pattern)
        self.operations, self._threads = self._ordering.operations, 0

    @cached_property
    def _structure(self) -> FactorStructure:
        """The ordering alone tells the cost, so nothing large is built before it is needed."""
        memory.require(8 * self._ordering.entries)
        return FactorStructure(self._pattern, self._ordering)

    def _prepare(self, threads: int) -> None:
        structure = self._structure
        self._threads, self._schedule = 0, schedule(structure, threads)
        lanes, stored = len(self._schedule.subtrees) or 1, int(structure.panels.offset[-1])
        each = structure.widest * (structure.widest + structure.tallest)
        memory.require(8 * (stored + lanes * each))
        entries, pivots = np.empty(stored + lanes * each), np.empty(len(structure.order))
        self._factor = kernels.Factor(
            entries, entries.ctypes.data, pivots, routine("dgemm").address
        )
        self._lanes = [_Lane(structure, self._factor, stored + k * each) for k in range(lanes)]
        self._shares = list(zip(self._lanes, self._schedule.subtrees, strict=False))
        self._shares_solves = lanes > 1 and stored >= LEAST_SHARED_SOLVE
        self._threads = threads

    def factor(self, values: Floats, expected: int) -> int | None:
        if self._threads != thread_count():
            self._prepare(thread_count())
        negative = 0
        if self._shares:
            jobs = [partial(lane.factor, values, own, expected) for lane, own in self._shares]
            negative = sum(in_parallel(jobs))
        for stage in self._schedule.stages:
            if negative > expected:
                break
            if isinstance(stage, int):
                negative += self._share_panel(values, stage)
            else:
                negative += self._lanes[0].factor(values, stage, expected)
        return None if negative >= kernels.BREAKDOWN else negative

    def _share_panel(self, values: Floats, panel: int) -> int:
        """Each thread takes some of its rows."""
        width, height = int(self._structure.widths[panel]), int(self._structure.heights[panel])

        def rows_from(first: int) -> Iterator[tuple[_Lane, int, int]]:
            count = len(self._lanes)
            ends = [first + (height - first) * k // count for k in range(count + 1)]
            return zip(self._lanes, ends, ends[1:], strict=False)

        in_parallel([partial(lane.gather, values, panel, a, b) for lane, a, b in rows_from(0)])
        negative = self._lanes[0].eliminate(panel, 0, width)
        if negative < kernels.BREAKDOWN and height > width:
            in_parallel([partial(lane.eliminate, panel, a, b) for lane, a, b in rows_from(width)])
        return negative

    def solve(self, rhs: Floats) -> Floats:
        if not self._shares_solves:
            structure, solution = self._structure, np.empty(len(rhs))
            given = structure.panels, self._factor, structure.count, structure.every_panel
            solves.solve(*given, structure.order, rhs, np.empty(len(rhs)), solution)
            return solution
        x, first, top = gathered(rhs, self._structure.order), self._lanes[0], self._schedule.top
        # All subtrees subtract from the top's entries, so each thread has a vector of its own.
        vectors = [x * mask for mask in self._schedule.columns]
        shares = zip(self._shares, vectors, strict=True)
        in_parallel([partial(lane.forward, own, vector) for (lane, own), vector in shares])
        x = sum(vectors[1:], vectors[0])
        first.forward(top, x)
        first.backward(top, x)
        in_parallel([partial(lane.backward, own, x) for lane, own in self._shares])
        return gathered(x, self._structure.position)
