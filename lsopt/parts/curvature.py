"""Negative curvature: shifting it away, and measuring it by differences."""

import contextlib
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from lsopt.arrays import Floats, all_finite, max_norm
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Pattern
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.options import Options

T = TypeVar("T")
FASTEST_DECAY = 12.0
FIRST_SHIFT, LEAST_SHIFT, LARGEST_SHIFT = 1e-4, 1e-20, 1e40
LEAST_NOISE = 1e-14  # the relative error of a gradient that is computed exactly


def shared_system(
    problem: Problem, hessian: Pattern, jacobian: Pattern, options: Options
) -> AugmentedSystem:
    """The problem's system on these patterns, analysed once for all its solves."""
    return problem.reuse(
        ("system", hessian, jacobian, options.linear_solver),
        lambda: AugmentedSystem(hessian, jacobian, options.linear_solver),
    )


def system_for(
    problem: Problem, hessian: Pattern, jacobian: Pattern, options: Options, monitor: Monitor
) -> AugmentedSystem:
    """The shared system, for a method that is starting."""
    system = shared_system(problem, hessian, jacobian, options)
    system.restart(monitor.usage, options.method == "interior" and system.fills_heavily)
    return system


def products_by_differences(
    gradient: Callable[[Floats], Floats],
    x: Floats,
    box: tuple[Floats, Floats],
    sizes: Floats | float,
    noise: float,
    may_evaluate: Callable[[Floats], bool] = lambda _: True,
    shortening: float = 1.0,
) -> Callable[[Floats], Floats]:
    """With the derivative of `gradient`, from points within the box.

    NaN if no point on either side can be evaluated.
    """
    share, scale = math.sqrt(max(noise, LEAST_NOISE)), np.maximum(sizes, np.abs(x))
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


def gradient_differences(
    problem: Problem,
    x: Floats,
    y: Floats,
    sizes: Floats | float = 1.0,
    may_evaluate: Callable[[Floats], bool] = lambda _: True,
    weight: float = 1.0,
    shortening: float = 1.0,
) -> Callable[[Floats], Floats]:
    """Products with the Hessian of weight f + yᵀc."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern

    def gradient(at: Floats) -> Floats:
        of_rows = pattern.transposed_dot(functions.jacobian(at), y) if y.any() else 0.0
        return (weight * functions.gradient(at) if weight else np.zeros(len(x))) + of_rows

    box = problem.xl, problem.xu
    return products_by_differences(
        gradient, x, box, sizes, functions.noise, may_evaluate, shortening
    )


class Convexifier:
    """Finds a small multiple of the identity that gives a system the right inertia."""

    def __init__(self) -> None:
        self.shift = 0.0
        self._last_positive, self._decay, self._streak, self._floor = 0.0, 3.0, 0, 0.0

    def stiffen(self, factor: float) -> None:
        """The last shift gave a step this many times too long: use a larger one next."""
        self._floor = min(factor * self.shift, LARGEST_SHIFT)

    def __call__(
        self,
        factor: Callable[[float], bool],
        solve: Callable[[], T],
        least: float = 0.0,
        growth: float = 0.0,
    ) -> T | None:
        """`solve()` after `factor(shift)` has succeeded; None if no shift works."""
        guess = (
            max(LEAST_SHIFT, self._last_positive / self._decay)
            if self._last_positive
            else FIRST_SHIFT
        )
        # In a long nonconvex stretch, the attempt without a shift is mostly wasted.
        shift = max(least, self._floor, guess if self._streak > 2 and self._streak % 3 else 0.0)
        self._floor = 0.0
        while shift <= LARGEST_SHIFT:
            with contextlib.suppress(InertiaError):
                if factor(shift):
                    result = solve()
                    self._remember(shift, guess)
                    return result
            near = self._last_positive and shift <= 1e5 * guess
            shift = (growth or (8.0 if near else 100.0)) * shift if shift else guess
        return None

    def _remember(self, shift: float, guess: float) -> None:
        self.shift, self._streak = shift, self._streak + 1 if shift else 0
        if shift:
            self._last_positive = shift
            self._decay = min(FASTEST_DECAY, 2 * self._decay) if shift <= guess else 3.0
