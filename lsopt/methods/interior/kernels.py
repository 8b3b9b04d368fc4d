"""The vector work of an iteration, fused into few passes. The decisions are in the other files.

A kernel ends where a reduction over the ranks falls. It returns sums first, and then maxima.
"""

import math
from typing import NamedTuple

from lsopt.arrays import EPSILON, Floats, Mask, clipped, dot, larger, maximum, peak
from lsopt.jit import helper, kernel
from lsopt.methods.interior.workspace import Workspace

RESOLUTION = 2e-14  # relative to a bound, the least distance that w itself can represent well
UNFELT = math.sqrt(EPSILON)  # a relative change of a distance, whose square is rounding
NO_MOVE = 1e-45  # of a variable at zero
SAFE_FACTOR = 1e100  # a product of two numbers within this range is a number too


class Products(NamedTuple):
    """The two factors of each complementarity product, or their steps."""

    distance: Floats
    z: Floats


# Points


@kernel
def settle_distances(t: Workspace, w: Floats, distance: Floats, is_expected: int) -> None:
    """Clip w, and measure the distances. One too small to measure keeps its expected value."""
    for k in range(t.bounds):
        least = RESOLUTION * abs(t.bound[k])
        measured = t.side[k] * (w[t.bounded[k]] - t.bound[k])
        if measured > least:
            distance[k] = measured
        elif not is_expected:
            distance[k] = least + 1e-300
        if measured < 0.0:
            w[t.bounded[k]] = t.bound[k]


@kernel
def add_step(size: int, start: Floats, length: float, step: Floats, out: Floats) -> None:
    for k in range(size):
        out[k] = start[k] + length * step[k]


@helper
def _barrier(t: Workspace, distance: Floats) -> float:
    """Σ damping × distance - log distance. Many distances share one logarithm."""
    total, product = 0.0, 1.0
    for k in range(t.bounds):
        if t.bounded[k] >= t.copies:
            total += t.damping[k] * distance[k]
            if 1 / SAFE_FACTOR < distance[k] < SAFE_FACTOR:
                product *= distance[k]
            else:
                total -= math.log(distance[k])
            if not 1 / SAFE_FACTOR < product < SAFE_FACTOR:
                total -= math.log(product)
                product = 1.0
    return total - math.log(product)


@kernel
def measure_point(
    t: Workspace, values: Floats, target: Floats, w: Floats, distance: Floats, residual: Floats
) -> tuple[float, float, float]:
    """Fills in C(w). Returns the violation, the barrier, and the largest residual.

    A slack takes up a residual that its barrier cannot feel. Otherwise the curvature of a
    constraint with a remote bound would count as violation, and could start a restoration.
    """
    for i in range(t.m):
        residual[i] = values[i] - target[i]
    for e in range(t.extras):
        residual[t.extra_constraint[e]] += t.extra_sign[e] * w[t.n + e]
    for e in range(t.extras):
        i, j = t.extra_constraint[e], t.n + e
        if abs(residual[i]) <= UNFELT * min(w[j] - t.lower[j], t.upper[j] - w[j]):
            w[j] -= t.extra_sign[e] * residual[i]
            residual[i] = 0.0
    violation = 0.0
    for i in range(t.m):
        violation += abs(residual[i])
    return violation, _barrier(t, distance), peak(t.m, residual)


@kernel
def extend_gradient(t: Workspace, of_x: Floats, jacobian: Floats, gradient: Floats) -> int:
    """By zeros. Returns 1 if all the derivatives are finite."""
    for j in range(t.n):
        gradient[j] = of_x[j]
    for e in range(t.extras):
        gradient[t.n + e] = 0.0
    return peak(t.n, of_x) < math.inf and peak(t.jacobian.start[t.m], jacobian) < math.inf


@kernel
def lagrangian_gradient(
    t: Workspace, gradient: Floats, jacobian: Floats, y: Floats, out: Floats
) -> None:
    """This rank's part of it."""
    for j in range(t.n):
        out[j] = 0.0
    for i in range(t.m):
        for k in range(t.jacobian.start[i], t.jacobian.start[i + 1]):
            out[t.jacobian.column[k]] += jacobian[k] * y[i]
    for j in range(t.copies, t.n):
        out[j] += gradient[j]
    for e in range(t.extras):
        out[t.n + e] = gradient[t.n + e] + t.extra_sign[e] * y[t.extra_constraint[e]]


@kernel
def measure_state(
    t: Workspace, gradient: Floats, y: Floats, at: Products, mu: float
) -> tuple[float, float, float, float, float, float, float, float]:
    """The fields of `Measures`. `gradient` is the Lagrangian's, without the bounds' terms."""
    for j in range(t.n + t.extras):
        t.scratch[j] = gradient[j]
    multipliers, products, damped = 0.0, 0.0, 0.0
    highest, lowest = -math.inf, -math.inf
    for i in range(t.m):
        multipliers += abs(y[i])
    for k in range(t.bounds):
        t.scratch[t.bounded[k]] -= t.side[k] * (at.z[k] - mu * t.damping[k])
        product = at.distance[k] * at.z[k]
        highest, lowest = larger(highest, product), larger(lowest, -product)
        if t.bounded[k] >= t.copies:
            multipliers += at.z[k]
            products += product
            damped += t.damping[k] * at.distance[k]
    dual = peak(t.n + t.extras, t.scratch)
    dual = dual if dual == dual else math.inf
    return multipliers, products, damped, dual, highest, lowest, peak(t.m, y), peak(t.bounds, at.z)


# Directions


@kernel
def add_curvature(t: Workspace, at: Products) -> None:
    """z / distance, to the diagonal. For the extras its inverse, which also goes to `dual`."""
    for i in range(t.m):
        t.dual[i] = 0.0
    for k in range(t.bounds):
        t.diagonal[t.bounded[k]] += at.z[k] / at.distance[k]
    for e in range(t.extras):
        t.diagonal[t.n + e] = 1 / t.diagonal[t.n + e]
        t.dual[t.extra_constraint[e]] += t.diagonal[t.n + e]


@kernel
def fill_rhs(
    t: Workspace, gradient: Floats, residual: Floats, distance: Floats, target: Floats, mu: float
) -> None:
    """Into `scratch` and `bottom`, with the extras eliminated."""
    for j in range(t.n + t.extras):
        t.scratch[j] = -gradient[j]
    for k in range(t.bounds):
        t.scratch[t.bounded[k]] += t.side[k] * (target[k] / distance[k] - mu * t.damping[k])
    for i in range(t.m):
        t.bottom[i] = -residual[i]
    for e in range(t.extras):
        share = t.extra_sign[e] * t.scratch[t.n + e] * t.diagonal[t.n + e]
        t.bottom[t.extra_constraint[e]] -= share


@kernel
def recover_direction(
    t: Workspace,
    gradient: Floats,
    at: Products,
    target: Floats,
    dx: Floats,
    dy: Floats,
    dw: Floats,
    step: Products,
) -> tuple[float, float, float, float]:
    """The slopes of the objective and the barrier; the fastest falls of a distance and of a z."""
    for j in range(t.n):
        dw[j] = dx[j]
    for e in range(t.extras):
        rhs = t.scratch[t.n + e] - t.extra_sign[e] * dy[t.extra_constraint[e]]
        dw[t.n + e] = rhs * t.diagonal[t.n + e]
    primal, dual, slope = 0.0, 0.0, 0.0
    for k in range(t.bounds):
        change, inverse = t.side[k] * dw[t.bounded[k]], 1 / at.distance[k]
        relative = change * inverse
        step.distance[k] = change
        step.z[k] = target[k] * inverse - at.z[k] * (1 + relative)
        primal = larger(primal, -relative)
        if t.bounded[k] >= t.copies:
            slope = slope + t.damping[k] * change - relative
        if -step.z[k] > dual * at.z[k]:
            dual = -step.z[k] / at.z[k]
    return dot(t.copies, t.n + t.extras, gradient, dw), slope, primal, dual


@helper
def _product_after(at: Products, step: Products, primal: float, dual: float, k: int) -> float:
    return float((at.distance[k] + primal * step.distance[k]) * (at.z[k] + dual * step.z[k]))


@kernel
def products_after(t: Workspace, at: Products, step: Products, primal: float, dual: float) -> float:
    """Their sum, after steps of these lengths."""
    total = 0.0
    for k in range(t.bounds):
        if t.bounded[k] >= t.copies:
            total += _product_after(at, step, primal, dual, k)
    return total


@kernel
def corrector_target(count: int, affine: Products, mu: float, weight: float, out: Floats) -> None:
    for k in range(count):
        out[k] = mu - weight * affine.distance[k] * affine.z[k]


@kernel
def centring_target(
    count: int,
    at: Products,
    step: Products,
    primal: float,
    dual: float,
    lowest: float,
    highest: float,
    target: Floats,
) -> None:
    """Adds what would bring each product after such a step back into this band."""
    for k in range(count):
        product = _product_after(at, step, primal, dual, k)
        target[k] += maximum(clipped(product, lowest, highest) - product, -highest)


# Steps


@kernel
def is_tiny(size: int, w: Floats, dw: Floats) -> int:
    """Whether the step is within the rounding of the point."""
    for j in range(size):
        if not abs(dw[j]) <= 10 * EPSILON * abs(w[j]) + NO_MOVE:
            return 0
    return 1


@kernel
def step_multipliers(
    count: int, z: Floats, dz: Floats, length: float, distance: Floats, mu: float, out: Floats
) -> None:
    """Kept within a wide band around mu / distance, (16)."""
    for k in range(count):
        centre = mu / distance[k]
        out[k] = min(max(z[k] + length * dz[k], 1e-10 * centre), 1e10 * centre)


@kernel
def linear_miss(m: int, is_linear: Mask, before: Floats, after: Floats, length: float) -> float:
    """By how much a linear constraint's residual has not shrunk as the step's length says."""
    miss = 0.0
    for i in range(m):
        if is_linear[i]:
            miss = maximum(miss, abs(after[i] - (1 - length) * before[i]))
    return miss
