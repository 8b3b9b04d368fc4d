"""The vector work of an iteration, fused into single passes over the bounds."""

import math
from typing import NamedTuple

from lsopt.arrays import Floats, Ints
from lsopt.jit import kernel

RESOLUTION = 2e-14  # relative to a bound, the least distance that w itself can represent well


class Layout(NamedTuple):
    n: int
    copies: int  # the leading variables that another rank counts
    extras: int
    bounds: int
    extra_constraint: Ints
    extra_sign: Floats
    bounded: Ints  # by bound: its variable
    side: Floats  # 1 for a lower bound, -1 for an upper one
    bound: Floats
    damping: Floats


@kernel
def settle_distances(t: Layout, w: Floats, distance: Floats) -> None:
    """Clip w, and measure the distances. One too small to measure keeps the value that it has."""
    for k in range(t.bounds):
        measured = t.side[k] * (w[t.bounded[k]] - t.bound[k])
        if measured > RESOLUTION * abs(t.bound[k]):
            distance[k] = measured
        elif measured < 0.0:
            w[t.bounded[k]] = t.bound[k]


@kernel
def add_extras(t: Layout, m: int, w: Floats, residual: Floats) -> float:
    """To their constraints. Returns the violation."""
    for e in range(t.extras):
        residual[t.extra_constraint[e]] += t.extra_sign[e] * w[t.n + e]
    violation = 0.0
    for i in range(m):
        violation += abs(residual[i])
    return violation


@kernel
def dual_error(t: Layout, z: Floats, mu: float, gradient: Floats) -> float:
    """Also adds the bounds' terms to the Lagrangian's gradient."""
    for k in range(t.bounds):
        gradient[t.bounded[k]] -= t.side[k] * (z[k] - mu * t.damping[k])
    largest = 0.0
    for j in range(t.n + t.extras):
        largest = max(largest, abs(gradient[j])) if gradient[j] == gradient[j] else math.inf
    return largest


@kernel
def add_curvature(t: Layout, distance: Floats, z: Floats, diagonal: Floats, dual: Floats) -> None:
    """z / distance by variable. For the extras, its inverse, which also goes to `dual`."""
    for k in range(t.bounds):
        diagonal[t.bounded[k]] += z[k] / distance[k]
    for e in range(t.extras):
        diagonal[t.n + e] = 1 / diagonal[t.n + e]
        dual[t.extra_constraint[e]] += diagonal[t.n + e]


@kernel
def add_barrier_terms(t: Layout, distance: Floats, target: Floats, mu: float, rhs: Floats) -> None:
    for k in range(t.bounds):
        rhs[t.bounded[k]] += t.side[k] * (target[k] / distance[k] - mu * t.damping[k])


@kernel
def eliminate_extras(t: Layout, diagonal: Floats, rhs: Floats, bottom: Floats) -> None:
    for e in range(t.extras):
        bottom[t.extra_constraint[e]] -= t.extra_sign[e] * rhs[t.n + e] * diagonal[t.n + e]


@kernel
def recover_extras(t: Layout, diagonal: Floats, dy: Floats, rhs: Floats) -> None:
    """Turns the extras' forces into their steps."""
    for e in range(t.extras):
        rhs[t.n + e] = (rhs[t.n + e] - t.extra_sign[e] * dy[t.extra_constraint[e]]) * diagonal[
            t.n + e
        ]


@kernel
def recover_bounds(
    t: Layout,
    distance: Floats,
    z: Floats,
    target: Floats,
    dw: Floats,
    change: Floats,
    dz: Floats,
    out: Floats,
) -> None:
    """`out` gets the fastest relative fall of a distance and of a z, and the barrier's slope."""
    primal, dual, slope = 0.0, 0.0, 0.0
    for k in range(t.bounds):
        change[k], inverse = t.side[k] * dw[t.bounded[k]], 1 / distance[k]
        relative = change[k] * inverse
        dz[k] = target[k] * inverse - z[k] * (1 + relative)
        primal = max(primal, -relative)
        if t.bounded[k] >= t.copies:
            slope = slope + t.damping[k] * change[k] - relative
        if -dz[k] > dual * z[k]:
            dual = -dz[k] / z[k]
    out[0], out[1], out[2] = primal, dual, slope


@kernel
def step_multipliers(
    t: Layout, z: Floats, dz: Floats, length: float, distance: Floats, mu: float, out: Floats
) -> None:
    """Kept within a wide band around mu / distance, (16)."""
    for k in range(t.bounds):
        centre = mu / distance[k]
        out[k] = min(max(z[k] + length * dz[k], 1e-10 * centre), 1e10 * centre)
