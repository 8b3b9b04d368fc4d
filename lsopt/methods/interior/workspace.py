"""The layout of the standard form, and the scratch vectors that its kernels share."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints
from lsopt.core.problem import Bounds
from lsopt.core.sparsity import Pattern, Rows
from lsopt.jit import kernel


class Workspace(NamedTuple):
    """Points and directions outlive an iteration, so each owns its vectors."""

    n: int
    m: int
    copies: int  # the leading variables that another rank counts
    jacobian: Rows
    # The extra variables follow x in w.
    extras: int
    extra_constraint: Ints
    extra_sign: Floats
    lower: Floats  # of w
    upper: Floats
    # The finite bounds, with the lower ones first.
    bounds: int
    bounded: Ints  # its variable
    side: Floats  # 1 for a lower bound, -1 for an upper one
    bound: Floats
    damping: Floats
    # Of the Newton system in hand.
    diagonal: Floats  # over w; for an extra variable, its inverse
    dual: Floats
    bottom: Floats
    scratch: Floats  # over w


def workspace_for(
    jacobian: Pattern, owners: Ints, signs: Floats, lower: Floats, upper: Floats, drag: float
) -> Workspace:
    (m, n), size = jacobian.shape, len(lower)
    bounds = _count_bounds(size, lower, upper)
    workspace = Workspace(
        n=n,
        m=m,
        copies=jacobian.space.copies,
        jacobian=jacobian.for_kernels,
        extras=len(owners),
        extra_constraint=owners,
        extra_sign=signs,
        lower=lower,
        upper=upper,
        bounds=bounds,
        bounded=np.empty(bounds, np.int32),
        side=np.empty(bounds),
        bound=np.empty(bounds),
        damping=np.empty(bounds),
        diagonal=np.empty(size),
        dual=np.empty(m),
        bottom=np.empty(m),
        scratch=np.empty(size),
    )
    _list_bounds(workspace, drag)
    return workspace


class Slacks(NamedTuple):
    """One for each inequality, whose relaxed bounds it takes."""

    owners: Ints
    signs: Floats
    lower: Floats  # of x and the slacks
    upper: Floats
    relaxation: Floats  # by constraint
    target: Floats  # of an equality; else zero


def slacks_for(bounds: Bounds, relaxation: Floats) -> Slacks:
    count = int(np.count_nonzero(bounds.cl != bounds.cu))
    lengths = count, bounds.n + count, bounds.n + count, bounds.m, bounds.m
    slacks = Slacks(np.empty(count, np.int32), *map(np.empty, lengths))
    _list_slacks(bounds, relaxation, slacks)
    return slacks


@kernel
def _list_slacks(b: Bounds, relaxation: Floats, out: Slacks) -> None:
    for j in range(b.n):
        out.lower[j] = b.xl[j]
        out.upper[j] = b.xu[j]
    e = 0
    for i in range(b.m):
        is_equality = b.cl[i] == b.cu[i]
        out.target[i] = b.cl[i] if is_equality else 0.0
        out.relaxation[i] = 0.0 if is_equality else relaxation[i]
        if not is_equality:
            out.owners[e] = i
            out.signs[e] = -1.0
            out.lower[b.n + e] = b.cl[i] - relaxation[i]
            out.upper[b.n + e] = b.cu[i] + relaxation[i]
            e += 1


@kernel
def _count_bounds(size: int, lower: Floats, upper: Floats) -> int:
    count = 0
    for j in range(size):
        count += int(abs(lower[j]) < math.inf) + int(abs(upper[j]) < math.inf)
    return count


@kernel
def _list_bounds(t: Workspace, drag: float) -> None:
    k = 0
    for side in (1.0, -1.0):
        for j in range(t.n + t.extras):
            bound = t.lower[j] if side > 0 else t.upper[j]
            if abs(bound) < math.inf:
                t.bounded[k] = j
                t.side[k] = side
                t.bound[k] = bound
                t.damping[k] = drag if t.upper[j] - t.lower[j] == math.inf else 0.0
                k += 1
