"""The structure of the factor: runs of columns with the same rows, each stored as a dense panel."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Longs, gathered
from lsopt.core.sparsity import Pattern, Rows, check_size, grouped
from lsopt.jit import helper, kernel
from lsopt.linalg.supernodal.ordering import Ordering

WIDEST = 192
# A panel stores zeros too, if that makes it wider: these are widths, and the share of zeros that
# is worth it up to each.
NARROW, MEDIUM = 8, 32
ZEROS_IF_NARROW, ZEROS_IF_MEDIUM, ZEROS_IF_WIDE = 0.4, 0.15, 0.04
UPDATE_OVERHEAD = 300.0  # in operations


class Panels(NamedTuple):
    """A panel's rows begin with its own columns. Its entries are stored column by column."""

    first: Ints  # column
    start: Ints  # in `row`
    row: Ints
    offset: Longs  # in the storage


class Columns(NamedTuple):
    """The matrix's lower triangle, in the factor's order."""

    start: Ints
    row: Ints
    source: Ints  # of each entry, in the given pattern


class Updates(NamedTuple):
    """For each panel, the earlier ones that have rows among its columns, and which rows."""

    start: Ints
    source: Ints
    begin: Ints
    end: Ints


class FactorStructure:
    def __init__(self, pattern: Pattern, ordering: Ordering) -> None:
        n, self.order = pattern.shape[0], ordering.order
        self.position = np.empty(n, np.int32)
        self.position[self.order] = np.arange(n, dtype=np.int32)
        ends = gathered(self.position, pattern.rows), gathered(self.position, pattern.indices)
        lower, upper = np.minimum(*ends), np.maximum(*ends)
        start, source = grouped(lower, n)
        self.columns = Columns(start, gathered(upper, source), source)
        start, source = grouped(upper, n)
        first = np.empty(n + 1, np.int32)
        self.count = _group_columns(n, ordering.parent, ordering.counts, first)
        self._lay_out(first[: self.count + 1].copy(), Rows(n, start, gathered(lower, source)))
        self._list_updates()

    def _lay_out(self, first: Ints, by_rows: Rows) -> None:
        self.widths, self.parent = np.diff(first), np.full(self.count, -1, np.int32)
        self.every_panel = np.arange(self.count, dtype=np.int32)
        self.panel_of = np.repeat(self.every_panel, self.widths)

        def trace(cursor: Ints, row: Ints) -> Ints:
            seen = np.full(self.count, -1, np.int32)
            _trace_rows(by_rows, self.panel_of, self.parent, seen, cursor, len(row), row)
            return cursor

        self.heights = trace(np.zeros(self.count, np.int32), np.zeros(0, np.int32))
        self.widest, self.tallest = int(self.widths.max()), int(self.heights.max())
        check_size(self.heights.sum(dtype=np.int64), "the factor's structure")
        start = np.append(0, np.cumsum(self.heights)).astype(np.int32)
        trace(start[:-1].copy(), row := np.empty(start[-1], np.int32))
        offset = np.append(0, np.cumsum(self.heights.astype(np.int64) * self.widths))
        self.panels = Panels(first, start, row, offset)

    def _list_updates(self) -> None:
        start, none = np.zeros(self.count + 1, np.int32), np.zeros(0, np.int32)
        self.work = self.heights * self.widths.astype(np.float64) ** 2 + UPDATE_OVERHEAD
        counting = Updates(start[1:], none, none, none)
        _find_updates(self.count, self.panels, self.panel_of, counting, 0, self.work)
        start = np.cumsum(start, dtype=np.int32)
        filling = Updates(start.copy(), *np.empty((3, start[-1]), np.int32))
        _find_updates(self.count, self.panels, self.panel_of, filling, 1, self.work)
        self.updates = filling._replace(start=start)


@helper
def _allowed_zeros(width: int) -> float:
    if width <= NARROW:
        return ZEROS_IF_NARROW
    return ZEROS_IF_MEDIUM if width <= MEDIUM else ZEROS_IF_WIDE


@kernel
def _group_columns(n: int, parent: Ints, counts: Ints, first: Ints) -> int:
    panels, width, entries = 0, 0, 0.0
    for j in range(n):
        stored = (width + 1) * (counts[j] + width / 2)
        joins = 0 < width < WIDEST and parent[j - 1] == j
        if joins and counts[j - 1] != counts[j] + 1:
            joins = stored - entries - counts[j] <= _allowed_zeros(width + 1) * stored
        if not joins:
            first[panels] = j
            panels, width, entries = panels + 1, 0, 0.0
        width, entries = width + 1, entries + counts[j]
    first[panels] = n
    return panels


@kernel
def _trace_rows(
    matrix: Rows, panel_of: Ints, parent: Ints, seen: Ints, cursor: Ints, fill: int, row: Ints
) -> None:
    """Row i is in every panel on the way up the tree from one of its entries to its own panel."""
    for i in range(matrix.height):
        own = panel_of[i]
        for k in range(matrix.start[i], matrix.start[i + 1]):
            panel = panel_of[matrix.column[k]]
            while seen[panel] != i:
                seen[panel] = i
                if fill:
                    row[cursor[panel]] = i
                cursor[panel] += 1
                if panel != own:
                    if parent[panel] < 0:
                        parent[panel] = own
                    panel = parent[panel]


@kernel
def _find_updates(
    count: int, p: Panels, panel_of: Ints, updates: Updates, fill: int, work: Floats
) -> None:
    for source in range(count):
        width, base = p.first[source + 1] - p.first[source], p.start[source]
        begin, height = width, p.start[source + 1] - base
        while begin < height:
            target, end = panel_of[p.row[base + begin]], begin + 1
            while end < height and p.row[base + end] < p.first[target + 1]:
                end += 1
            if fill:
                at = updates.start[target]
                updates.source[at], updates.begin[at], updates.end[at] = source, begin, end
                work[target] += UPDATE_OVERHEAD + (2.0 * width + 20) * (end - begin) * (
                    height - begin
                )
            updates.start[target] += 1
            begin = end
