"""Supernodal LDLᵀ without pivoting, on any number of threads. BLAS does the large products."""

from functools import partial
from typing import Any

import numpy as np

from lsopt.arrays import Floats, Ints
from lsopt.jit import prepared
from lsopt.linalg.factoriser import Factoriser
from lsopt.linalg.routines import routine
from lsopt.linalg.supernodal import kernels
from lsopt.linalg.supernodal.ordering import fill_reducing
from lsopt.linalg.supernodal.panels import Structure
from lsopt.linalg.supernodal.schedule import schedule
from lsopt.sparsity import Pattern
from lsopt.threads import in_parallel, thread_count

LEAST_SHARED_SOLVE = 500_000  # entries of the factor


class Supernodal(Factoriser):
    name = "supernodal"

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self.ordering = pattern, fill_reducing(pattern)
        self.operations, self._threads = self.ordering.operations, 0

    def _prepare(self, threads: int) -> None:
        """The ordering alone tells the cost, so nothing large is built before it is needed."""
        if not self._threads:
            self._structure = Structure(self._pattern, self.ordering)
        structure, n = self._structure, self._pattern.shape[0]
        self._threads, self._schedule = threads, schedule(structure, threads)
        lanes, stored = len(self._schedule.subtrees) or 1, int(structure.panels.offset[-1])
        widest, tallest = int(structure.widths.max()), int(structure.heights.max())
        each = widest * (widest + tallest)
        entries, dgemm = np.empty(stored + lanes * each), routine("dgemm").address
        self._factor = prepared(kernels.Factor(entries, entries.ctypes.data, np.empty(n), dgemm))
        self._scratch = [_scratch(stored + k * each, widest, n) for k in range(lanes)]
        self._work = np.empty((lanes, tallest))
        self._shares_solves = lanes > 1 and stored >= LEAST_SHARED_SOLVE

    def factor(self, values: Floats, expected: int) -> int | None:
        if self._threads != thread_count():
            self._prepare(thread_count())
        structure = self._structure
        matrix = structure.columns.for_kernels, values.take(structure.source)
        operands: list[Any] = [
            (structure.panels, structure.updates, self._factor, scratch, *matrix)
            for scratch in self._scratch
        ]
        jobs = [
            partial(_factor_panels, own, panels, expected)
            for own, panels in zip(operands, self._schedule.subtrees, strict=False)
        ]
        negative = sum(in_parallel(jobs))
        for stage in self._schedule.stages:
            if negative > expected:
                break
            if isinstance(stage, int):
                negative += self._share_panel(stage, operands)
            else:
                negative += _factor_panels(operands[0], stage, expected)
        return None if negative >= kernels.BREAKDOWN else negative

    def _share_panel(self, panel: int, operands: list[Any]) -> int:
        """Each thread takes some of its rows."""
        structure, lanes = self._structure, len(operands)
        width, height = int(structure.widths[panel]), int(structure.heights[panel])

        def rows(first: int, lane: int) -> list[int]:
            return [first + (height - first) * k // lanes for k in (lane, lane + 1)]

        in_parallel(
            [
                partial(kernels.gather_rows, *own, panel, *rows(0, k))
                for k, own in enumerate(operands)
            ]
        )
        eliminate = partial(kernels.eliminate_rows, structure.panels, self._factor)
        negative = eliminate(self._scratch[0], panel, 0, width)
        if negative < kernels.BREAKDOWN and height > width:
            in_parallel(
                [
                    partial(eliminate, own, panel, *rows(width, k))
                    for k, own in enumerate(self._scratch)
                ]
            )
        return negative

    def solve(self, rhs: Floats) -> Floats:
        structure, (subtrees, top, *_) = self._structure, self._schedule
        x, factor = rhs.take(structure.order), (structure.panels, self._factor)
        if not self._shares_solves:
            for sweep, parts in (
                (kernels.forward, (*subtrees, top)),
                (kernels.backward, (top, *subtrees)),
            ):
                for panels in parts:
                    sweep(*factor, self._work[0], len(panels), panels, x)
            return x.take(structure.position)
        lanes: list[Any] = [
            (*factor, work, len(own), own) for work, own in zip(self._work, subtrees, strict=True)
        ]
        # All subtrees subtract from the top's entries, so each thread has a vector of its own.
        shares = [x * mask for mask in self._schedule.columns]
        in_parallel(
            [partial(kernels.forward, *lane, own) for lane, own in zip(lanes, shares, strict=True)]
        )
        x = sum(shares[1:], shares[0])
        for sweep in (kernels.forward, kernels.backward):
            sweep(*factor, self._work[0], len(top), top, x)
        in_parallel([partial(kernels.backward, *lane, x) for lane in lanes])
        return x.take(structure.position)


def _factor_panels(operands: Any, panels: Ints, most: int) -> int:
    return kernels.factor_panels(*(*operands, len(panels), panels, most))


def _scratch(offset: int, widest: int, n: int) -> kernels.Scratch:
    words = np.zeros(kernels.ONE + 1, np.int64)
    words[[kernels.PLAIN, kernels.TRANSPOSED]] = ord("N"), ord("T")
    words.view(np.float64)[kernels.MINUS_ONE :] = -1.0, 0.0, 1.0
    place, target = np.zeros((2, n), np.int32)
    return prepared(
        kernels.Scratch(offset, offset + widest**2, place, target, words, words.ctypes.data)
    )
