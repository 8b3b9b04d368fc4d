"""Solves with the panels of L. Four columns go at once, so each entry of x is read less often."""

from lsopt.arrays import Floats, Ints
from lsopt.jit import helper, kernel, long_running
from lsopt.linalg.supernodal.kernels import Factor
from lsopt.linalg.supernodal.panels import Panels

GROUP = 4


@helper
def _next_three(first: int, step: int) -> tuple[int, int, int]:
    return first + step, first + 2 * step, first + 3 * step


@kernel
@long_running
def forward(p: Panels, f: Factor, count: int, panels: Ints, x: Floats) -> None:
    """Solve with L and D."""
    v = f.entries
    for k in range(count):
        panel = panels[k]
        first, rows = p.first[panel], p.start[panel]
        width, height = p.first[panel + 1] - first, p.start[panel + 1] - rows
        grouped = width - width % GROUP
        for j0 in range(0, grouped, GROUP):
            j1, j2, j3 = _next_three(j0, 1)
            c0 = p.offset[panel] + j0 * height
            c1, c2, c3 = _next_three(c0, height)
            x0 = x[first + j0]
            x1 = x[first + j1] - x0 * v[c0 + j1]
            x2 = x[first + j2] - x0 * v[c0 + j2] - x1 * v[c1 + j2]
            x3 = x[first + j3] - x0 * v[c0 + j3] - x1 * v[c1 + j3] - x2 * v[c2 + j3]
            for i in range(j3 + 1, height):
                update = (x0 * v[c0 + i] + x1 * v[c1 + i]) + (x2 * v[c2 + i] + x3 * v[c3 + i])
                x[p.row[rows + i]] -= update
            x[first + j0], x[first + j1] = x0 / f.pivots[first + j0], x1 / f.pivots[first + j1]
            x[first + j2], x[first + j3] = x2 / f.pivots[first + j2], x3 / f.pivots[first + j3]
        for j in range(grouped, width):
            c0, x0 = p.offset[panel] + j * height, x[first + j]
            for i in range(j + 1, height):
                x[p.row[rows + i]] -= x0 * v[c0 + i]
            x[first + j] = x0 / f.pivots[first + j]


@kernel
@long_running
def backward(p: Panels, f: Factor, count: int, panels: Ints, x: Floats) -> None:
    """Solve with Lᵀ."""
    v = f.entries
    for k in range(count - 1, -1, -1):
        panel = panels[k]
        first, rows = p.first[panel], p.start[panel]
        width, height = p.first[panel + 1] - first, p.start[panel + 1] - rows
        grouped = width - width % GROUP
        for j in range(width - 1, grouped - 1, -1):
            c0, x0 = p.offset[panel] + j * height, x[first + j]
            for i in range(height - 1, j, -1):
                x0 -= x[p.row[rows + i]] * v[c0 + i]
            x[first + j] = x0
        for j0 in range(grouped - GROUP, -1, -GROUP):
            j1, j2, j3 = _next_three(j0, 1)
            c0 = p.offset[panel] + j0 * height
            c1, c2, c3 = _next_three(c0, height)
            x0, x1, x2, x3 = x[first + j0], x[first + j1], x[first + j2], x[first + j3]
            for i in range(height - 1, j3, -1):
                known = x[p.row[rows + i]]
                x0, x1 = x0 - known * v[c0 + i], x1 - known * v[c1 + i]
                x2, x3 = x2 - known * v[c2 + i], x3 - known * v[c3 + i]
            x2 -= x3 * v[c2 + j3]
            x1 -= x3 * v[c1 + j3] + x2 * v[c1 + j2]
            x0 -= x3 * v[c0 + j3] + x2 * v[c0 + j2] + x1 * v[c0 + j1]
            x[first + j0], x[first + j1], x[first + j2], x[first + j3] = x0, x1, x2, x3


@kernel
@long_running
def solve(
    p: Panels, f: Factor, count: int, panels: Ints, order: Ints, rhs: Floats, x: Floats, out: Floats
) -> None:
    """On one thread. x is scratch space."""
    for k in range(p.first[count]):
        x[k] = rhs[order[k]]
    forward(p, f, count, panels, x)
    backward(p, f, count, panels, x)
    for k in range(p.first[count]):
        out[order[k]] = x[k]
