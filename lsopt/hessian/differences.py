"""Products with the Hessian, by differences of the gradient."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from lsopt.arrays import Floats, all_finite, max_norm
from lsopt.core.problem import Functions, Problem

LEAST_NOISE = 1e-14  # the relative error of a gradient that is computed exactly


def products_by_differences(
    gradient: Callable[[Floats], Floats],
    x: Floats,
    box: tuple[Floats, Floats],
    scales: Floats | float,
    noise: float,
    may_evaluate: Callable[[Floats], bool] = lambda _: True,
    shortening: float = 1.0,
) -> Callable[[Floats], Floats]:
    """With the derivative of `gradient`, from points within the box.

    NaN if no point on either side can be evaluated.
    """
    share = math.sqrt(max(noise, LEAST_NOISE))
    scale = np.maximum(scales, np.abs(x))
    here = gradient(x)

    def product(vector: Floats) -> Floats:
        if not vector.any():
            return vector
        length = shortening * share / max_norm(vector / scale)
        for step in (length, -length):
            there = np.clip(x + step * vector, *box)
            if may_evaluate(there) and all_finite(change := gradient(there) - here):
                return change / step
        return np.full(len(x), np.nan)

    return product


def lagrangian_gradient(functions: Functions, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
    """Of weight f + yᵀc. A part without weight is not evaluated."""
    jt_y = functions.jacobian_pattern.transposed_dot(functions.jacobian(x), y) if y.any() else 0.0
    return (weight * functions.gradient(x) if weight else np.zeros(len(x))) + jt_y


def gradient_differences(
    problem: Problem,
    x: Floats,
    y: Floats,
    scales: Floats | float = 1.0,
    may_evaluate: Callable[[Floats], bool] = lambda _: True,
    weight: float = 1.0,
    shortening: float = 1.0,
) -> Callable[[Floats], Floats]:
    """Products with the Hessian of weight f + yᵀc."""
    functions = problem.functions
    gradient = partial(lagrangian_gradient, functions, y=y, weight=weight)
    box = problem.xl, problem.xu
    return products_by_differences(
        gradient, x, box, scales, functions.noise, may_evaluate, shortening
    )
