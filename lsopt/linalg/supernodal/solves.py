"""Solves with the panels of L. Four columns go at once, so each entry of x is read less often."""

from lsopt.arrays import Floats, Ints
from lsopt.jit import kernel
from lsopt.linalg.supernodal.kernels import Factor
from lsopt.linalg.supernodal.panels import Panels


@kernel
def forward(p: Panels, f: Factor, count: int, panels: Ints, x: Floats) -> None:
    """Solve with L and D."""
    v = f.entries
    for k in range(count):
        panel = panels[k]
        first, rows = p.first[panel], p.start[panel]
        width, height = p.first[panel + 1] - first, p.start[panel + 1] - rows
        for j in range(0, width - 3, 4):
            at, c0 = first + j, p.offset[panel] + j * height
            c1, c2, c3 = c0 + height, c0 + 2 * height, c0 + 3 * height
            x0 = x[at]
            x1 = x[at + 1] - x0 * v[c0 + j + 1]
            x2 = x[at + 2] - x0 * v[c0 + j + 2] - x1 * v[c1 + j + 2]
            x3 = x[at + 3] - x0 * v[c0 + j + 3] - x1 * v[c1 + j + 3] - x2 * v[c2 + j + 3]
            for i in range(j + 4, height):
                x[p.row[rows + i]] -= (x0 * v[c0 + i] + x1 * v[c1 + i]) + (
                    x2 * v[c2 + i] + x3 * v[c3 + i]
                )
            x[at], x[at + 1] = x0 / f.pivots[at], x1 / f.pivots[at + 1]
            x[at + 2], x[at + 3] = x2 / f.pivots[at + 2], x3 / f.pivots[at + 3]
        for j in range(width - width % 4, width):
            c0, x0 = p.offset[panel] + j * height, x[first + j]
            for i in range(j + 1, height):
                x[p.row[rows + i]] -= x0 * v[c0 + i]
            x[first + j] = x0 / f.pivots[first + j]


@kernel
def backward(p: Panels, f: Factor, count: int, panels: Ints, x: Floats) -> None:
    """Solve with Lᵀ."""
    v = f.entries
    for k in range(count - 1, -1, -1):
        panel = panels[k]
        first, rows = p.first[panel], p.start[panel]
        width, height = p.first[panel + 1] - first, p.start[panel + 1] - rows
        for j in range(width - 1, width - width % 4 - 1, -1):
            c0, x0 = p.offset[panel] + j * height, x[first + j]
            for i in range(height - 1, j, -1):
                x0 -= x[p.row[rows + i]] * v[c0 + i]
            x[first + j] = x0
        for j in range(width - width % 4 - 4, -1, -4):
            at, c0 = first + j, p.offset[panel] + j * height
            c1, c2, c3 = c0 + height, c0 + 2 * height, c0 + 3 * height
            x0, x1, x2, x3 = x[at], x[at + 1], x[at + 2], x[at + 3]
            for i in range(height - 1, j + 3, -1):
                known = x[p.row[rows + i]]
                x0, x1 = x0 - known * v[c0 + i], x1 - known * v[c1 + i]
                x2, x3 = x2 - known * v[c2 + i], x3 - known * v[c3 + i]
            x2 -= x3 * v[c2 + j + 3]
            x1 -= x3 * v[c1 + j + 3] + x2 * v[c1 + j + 2]
            x0 -= x3 * v[c0 + j + 3] + x2 * v[c0 + j + 2] + x1 * v[c0 + j + 1]
            x[at], x[at + 1], x[at + 2], x[at + 3] = x0, x1, x2, x3
