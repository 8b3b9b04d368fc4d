"""Approximate minimisers of q(δ) = gᵀδ + δᵀBδ/2 within a radius.

Each rule takes the model and returns the step as a function of the radius. That function is called
with ever smaller radii while steps are rejected, and repeats no factorisation.
"""

import math
from collections.abc import Callable
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats
from lsopt.linalg.conjugate import (
    Operator,
    conjugate_directions,
    direction_limit,
    unpreconditioned,
)

StepRule = Callable[[float], Floats]


class ConvexModel(NamedTuple):
    """B is positive definite."""

    gradient: Floats
    dot: Operator
    solve: Callable[[float, Floats], Floats]  # (μ, v) ↦ (B + μI)⁻¹v
    newton: Floats  # -B⁻¹g


def norm(vector: Floats) -> float:
    return math.sqrt(vector @ vector)


def to_boundary(inside: Floats, direction: Floats, radius: float) -> Floats:
    """Where the ray from a point inside the region leaves it."""
    unit = direction / norm(direction)
    along = float(inside @ unit)
    slack = max(0.0, radius * radius - float(inside @ inside))
    root = math.sqrt(along * along + slack)
    return inside + (slack / (root + along) if along > 0 else root - along) * unit


def cauchy_step(gradient: Floats, dot: Operator, radius: float = math.inf) -> Floats:
    """The model's minimiser along -g."""
    length = norm(gradient)
    unit = gradient / (length or 1.0)
    curvature = float(unit @ dot(unit))
    return -(min(radius, length / curvature) if curvature > 0 else radius) * unit


def _polyline(*corners: Floats) -> StepRule:
    """From the origin through the corners; the last is the Newton point."""

    def step(radius: float) -> Floats:
        if norm(corners[-1]) > radius:
            for start, end in pairwise((np.zeros_like(corners[0]), *corners)):
                if norm(end) > radius:
                    return to_boundary(start, end - start, radius)
        return corners[-1]

    return step


def dogleg(model: ConvexModel) -> StepRule:
    """Powell's single dogleg."""
    return _polyline(cauchy_step(model.gradient, model.dot, norm(model.newton)), model.newton)


def double_dogleg(model: ConvexModel) -> StepRule:
    """Dennis and Mei's, which turns towards the Newton direction earlier."""
    gradient, dot, _, newton = model
    cauchy = cauchy_step(gradient, dot, norm(newton))
    gamma = (gradient @ cauchy) / (gradient @ newton)
    return _polyline(cauchy, (0.2 + 0.8 * gamma if 0 < gamma < 1 else 1.0) * newton, newton)


def tangent_dogleg(model: ConvexModel) -> StepRule:
    """Zhao and Xu's, which reaches the Newton point along the optimal curve's tangent."""
    gradient, _, solve, newton = model
    tangent = solve(0.0, newton)
    m0 = gradient @ gradient
    m1 = -gradient @ newton
    m2 = newton @ newton
    m3 = newton @ tangent
    denominator = m0 * m3 - m1 * m2
    if not denominator > 1e-12 * m0 * m3:  # g is an eigenvector: the optimal curve is straight
        return _polyline(newton)
    return _polyline(newton - (m0 * m2 - m1 * m1) / denominator * tangent, newton)


def steihaug(gradient: Floats, dot: Operator, tolerance: float) -> StepRule:
    """Conjugate gradients up to the boundary. B may be indefinite, and is only multiplied by."""

    def step(radius: float) -> Floats:
        inside = np.zeros_like(gradient)
        segments = conjugate_directions(
            dot, unpreconditioned, unpreconditioned(gradient), tolerance
        )
        for segment in islice(segments, direction_limit(len(gradient))):
            if segment.length == math.inf:
                return to_boundary(inside, segment.direction, radius)
            following = inside + segment.length * segment.direction
            if norm(following) >= radius:
                return to_boundary(inside, segment.direction, radius)
            inside = following
        return inside

    return step
