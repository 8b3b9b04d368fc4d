"""The left-looking factorisation W D⁻¹ Wᵀ of a matrix of 2-by-2 blocks.

A block is four numbers, by rows. Each column of W begins with its pivot, which is that of D.
"""

import math
from typing import NamedTuple

from lsopt.arrays import Floats, Ints, larger
from lsopt.core.sparsity import Rows
from lsopt.jit import helper, kernel, long_running


class Factor(NamedTuple):
    columns: Rows  # the blocks of each column
    rows: Rows  # the same by rows, without the pivots
    block: Ints  # of each entry in `rows`
    values: Floats
    inverse: Floats  # of each pivot: its two diagonal entries, and the other


@kernel
def count_columns(matrix: Rows, parent: Ints, seen: Ints, counts: Ints) -> None:
    """Also finds the elimination tree."""
    for i in range(matrix.height):
        parent[i], seen[i], counts[i] = -1, i, 1
        for k in range(matrix.start[i], matrix.start[i + 1]):
            j = matrix.column[k]
            while seen[j] != i:
                parent[j] = i if parent[j] < 0 else parent[j]
                seen[j] = i
                counts[j] += 1
                j = parent[j]


@kernel
def list_blocks(matrix: Rows, parent: Ints, seen: Ints, last: Ints, f: Factor, block: Ints) -> None:
    """Fills in the factor's structure, and the `block` of each of the matrix's entries."""
    count = 0
    for i in range(matrix.height):
        seen[i], last[i], f.rows.start[i] = i, f.columns.start[i], count
        for k in range(matrix.start[i], matrix.start[i + 1]):
            j = matrix.column[k]
            while seen[j] != i:
                seen[j] = i
                last[j] += 1
                f.columns.column[last[j]] = i
                f.rows.column[count], f.block[count] = j, last[j]
                count += 1
                j = parent[j]
            block[k] = last[matrix.column[k]]
        f.columns.column[last[i]] = i
    f.rows.start[matrix.height] = count


@helper
def _times(f: Factor, j: int, a: float, b: float) -> tuple[float, float]:
    """With the inverse of a pivot."""
    first, second, cross = f.inverse[3 * j], f.inverse[3 * j + 1], f.inverse[3 * j + 2]
    return first * a + cross * b, cross * a + second * b


@helper
def _update(f: Factor, place: Ints, source: int, begin: int) -> None:
    """The column at hand, by an earlier one. That has its row at `begin`."""
    v = f.values
    e0, e1 = _times(f, source, v[4 * begin], v[4 * begin + 1])
    e2, e3 = _times(f, source, v[4 * begin + 2], v[4 * begin + 3])
    for k in range(begin, f.columns.start[source + 1]):
        a, b, c, d = v[4 * k], v[4 * k + 1], v[4 * k + 2], v[4 * k + 3]
        at = 4 * place[f.columns.column[k]]
        v[at] -= a * e0 + b * e1
        v[at + 1] -= a * e2 + b * e3
        v[at + 2] -= c * e0 + d * e1
        v[at + 3] -= c * e2 + d * e3


@helper
def _invert(f: Factor, j: int) -> tuple[int, float]:
    """Returns the pivot's negative eigenvalues, and a bound on the terms of its updates."""
    v, first = f.values, f.columns.start[j]
    p, q, r = v[4 * first], v[4 * first + 2], v[4 * first + 3]
    left, right = 0.0, 0.0  # the largest entries of its two columns
    for k in range(2 * first + 2, 2 * f.columns.start[j + 1]):
        left, right = larger(left, abs(v[2 * k])), larger(right, abs(v[2 * k + 1]))
    determinant = p * r - q * q
    f.inverse[3 * j], f.inverse[3 * j + 1] = r / determinant, p / determinant
    f.inverse[3 * j + 2] = -q / determinant
    growth = (abs(r) * left**2 + abs(q) * left * right + abs(p) * right**2) / abs(determinant)
    return 1 if determinant < 0.0 else 2 * (p < 0.0), math.inf if math.isnan(growth) else growth


@kernel
@long_running
def factor(f: Factor, place: Ints) -> tuple[float, float]:
    """In place. Returns the negative eigenvalues, and the growth: infinite after a breakdown."""
    negative, growth = 0.0, 0.0
    for j in range(f.columns.height):
        for k in range(f.columns.start[j], f.columns.start[j + 1]):
            place[f.columns.column[k]] = k
        for k in range(f.rows.start[j], f.rows.start[j + 1]):
            _update(f, place, f.rows.column[k], f.block[k])
        of_pivot, terms = _invert(f, j)
        negative += of_pivot
        growth = max(growth, terms)
    return negative, growth


@kernel
def solve(f: Factor, size: int, place: Ints, rhs: Floats, x: Floats, out: Floats) -> None:
    """x is scratch space of zeros, with two entries for each column."""
    v, start, row = f.values, f.columns.start, f.columns.column
    for k in range(size):
        x[place[k]] = rhs[k]
    for j in range(f.columns.height):
        a, b = _times(f, j, x[2 * j], x[2 * j + 1])
        for k in range(start[j] + 1, start[j + 1]):
            x[2 * row[k]] -= v[4 * k] * a + v[4 * k + 1] * b
            x[2 * row[k] + 1] -= v[4 * k + 2] * a + v[4 * k + 3] * b
    for j in range(f.columns.height - 1, -1, -1):
        a, b = x[2 * j], x[2 * j + 1]
        for k in range(start[j] + 1, start[j + 1]):
            upper, lower = x[2 * row[k]], x[2 * row[k] + 1]
            a -= v[4 * k] * upper + v[4 * k + 2] * lower
            b -= v[4 * k + 1] * upper + v[4 * k + 3] * lower
        x[2 * j], x[2 * j + 1] = _times(f, j, a, b)
    for k in range(size):
        out[k] = x[place[k]]
