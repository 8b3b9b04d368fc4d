"""The left-looking LDLᵀ factorisation of panels.

The factor and every thread's scratch space are in one array, so a matrix is an offset into that
and the distance between its columns.
"""

from typing import NamedTuple

from lsopt.arrays import Floats, Ints, Longs
from lsopt.jit import call_routine, helper, kernel, long_running
from lsopt.linalg.supernodal.panels import Columns, Panels, Updates

BLOCK = 12  # columns of a panel that are eliminated by plain loops
LEAST_FOR_BLAS = 250  # multiplications
BREAKDOWN = 1 << 40  # counts as that many negative pivots
# The words that dgemm's arguments point to.
M, N, K, LDA, LDC, PLAIN, TRANSPOSED, MINUS_ONE, ZERO, ONE = range(10)


class Factor(NamedTuple):
    entries: Floats
    address: int  # of the entries
    pivots: Floats
    dgemm: int


class Scratch(NamedTuple):
    """A thread's own."""

    scaled: int  # offsets in the entries
    product: int
    place: Ints  # by row of the matrix: its place in the present panel
    target: Ints  # by row of an update: the same
    words: Longs
    address: int  # of the words


@helper
def _subtract_product(
    f: Factor, s: Scratch, m: int, n: int, k: int, a: int, lda: int, c: int, ldc: int, keep: int
) -> None:
    """C = keep × C - A Bᵀ, where B is in the scratch space."""
    v = f.entries
    if m * n * k < LEAST_FOR_BLAS:
        for j in range(n):
            for i in range(m):
                total = v[c + j * ldc + i] if keep else 0.0
                for t in range(k):
                    total -= v[a + t * lda + i] * v[s.scaled + t * n + j]
                v[c + j * ldc + i] = total
        return
    s.words[M], s.words[N], s.words[K], s.words[LDA], s.words[LDC] = m, n, k, lda, ldc
    at, base = s.address, f.address
    shapes = at + 8 * PLAIN, at + 8 * TRANSPOSED, at + 8 * M, at + 8 * N, at + 8 * K
    factors = at + 8 * MINUS_ONE, base + 8 * a, at + 8 * LDA, base + 8 * s.scaled, at + 8 * N
    result = at + 8 * (ZERO + keep), base + 8 * c, at + 8 * LDC
    call_routine(f.dgemm, shapes + factors + result)


@helper
def _scale_rows(f: Factor, s: Scratch, n: int, k: int, a: int, lda: int, first: int) -> None:
    """B = A D."""
    for t in range(k):
        pivot = f.pivots[first + t]
        for j in range(n):
            f.entries[s.scaled + t * n + j] = f.entries[a + t * lda + j] * pivot


@helper
def _apply_update(
    p: Panels,
    f: Factor,
    s: Scratch,
    panel: int,
    source: int,
    begin: int,
    end: int,
    low: int,
    high: int,
) -> None:
    """To the panel's rows from `low` to `high`."""
    v, rows, height = f.entries, p.start[source], p.start[panel + 1] - p.start[panel]
    lda, k = p.start[source + 1] - rows, p.first[source + 1] - p.first[source]
    skipped, m, n = 0, 0, end - begin
    for r in range(begin, lda):
        place = s.place[p.row[rows + r]]
        if place < low:
            skipped += 1
        elif place < high:
            s.target[m] = place
            m += 1
    if m == 0:
        return
    a, left = p.offset[source] + begin, p.row[rows + begin] - p.first[panel]
    _scale_rows(f, s, n, k, a, lda, p.first[source])
    is_block = s.target[m - 1] - s.target[0] == m - 1
    if is_block and p.row[rows + end - 1] - p.row[rows + begin] == n - 1:
        corner = p.offset[panel] + left * height + s.target[0]
        _subtract_product(f, s, m, n, k, a + skipped, lda, corner, height, 1)
        return
    _subtract_product(f, s, m, n, k, a + skipped, lda, s.product, m, 0)
    for j in range(n):
        column = p.offset[panel] + (p.row[rows + begin + j] - p.first[panel]) * height
        for i in range(max(0, j - skipped), m):
            v[column + s.target[i]] += v[s.product + j * m + i]


@helper
def _gather(
    p: Panels,
    u: Updates,
    f: Factor,
    s: Scratch,
    matrix: Columns,
    values: Floats,
    panel: int,
    low: int,
    high: int,
) -> None:
    """These rows of the panel: the matrix's entries, less the earlier panels' products."""
    v, first, height = f.entries, p.first[panel], p.start[panel + 1] - p.start[panel]
    for i in range(height):
        s.place[p.row[p.start[panel] + i]] = i
    for j in range(first, p.first[panel + 1]):
        column = p.offset[panel] + (j - first) * height
        for i in range(low, high):
            v[column + i] = 0.0
        for k in range(matrix.start[j], matrix.start[j + 1]):
            place = s.place[matrix.row[k]]
            if low <= place < high:
                v[column + place] = values[matrix.source[k]]
    for k in range(u.start[panel], u.start[panel + 1]):
        _apply_update(p, f, s, panel, u.source[k], u.begin[k], u.end[k], low, high)


@helper
def _eliminate(p: Panels, f: Factor, s: Scratch, panel: int, low: int, high: int) -> int:
    """Finish these rows. Those of the diagonal block come first, and count the negative pivots."""
    v, first, base, negative = f.entries, p.first[panel], p.offset[panel], 0
    width, height = p.first[panel + 1] - first, p.start[panel + 1] - p.start[panel]
    for left in range(0, width, BLOCK):
        n, top = min(BLOCK, width - left), max(low, left)
        if left:
            _scale_rows(f, s, n, left, base + left, height, first)
            corner = base + left * height + top
            _subtract_product(f, s, high - top, n, left, base + top, height, corner, height, 1)
        for j in range(left, left + n):
            column = base + j * height
            for t in range(left, j):
                earlier = base + t * height
                factor = v[earlier + j] * f.pivots[first + t]
                for i in range(max(low, j), high):
                    v[column + i] -= factor * v[earlier + i]
            if low == 0:
                pivot = f.pivots[first + j] = v[column + j]
                if not 1e-300 < abs(pivot) < 1e300:
                    return BREAKDOWN
                negative += pivot < 0.0
            inverse = 1 / f.pivots[first + j]
            for i in range(max(low, j + 1), high):
                v[column + i] *= inverse
    return negative


@kernel
@long_running
def factor_panels(
    p: Panels,
    u: Updates,
    f: Factor,
    s: Scratch,
    matrix: Columns,
    values: Floats,
    count: int,
    panels: Ints,
    most: int,
) -> int:
    """The number of negative pivots. It gives up once that exceeds `most`."""
    negative = 0
    for k in range(count):
        panel = panels[k]
        height = p.start[panel + 1] - p.start[panel]
        _gather(p, u, f, s, matrix, values, panel, 0, height)
        negative += _eliminate(p, f, s, panel, 0, height)
        if negative > most:
            break
    return negative


@kernel
@long_running
def gather_rows(
    p: Panels,
    u: Updates,
    f: Factor,
    s: Scratch,
    matrix: Columns,
    values: Floats,
    panel: int,
    low: int,
    high: int,
) -> None:
    _gather(p, u, f, s, matrix, values, panel, low, high)


@kernel
@long_running
def eliminate_rows(p: Panels, f: Factor, s: Scratch, panel: int, low: int, high: int) -> int:
    return _eliminate(p, f, s, panel, low, high)
