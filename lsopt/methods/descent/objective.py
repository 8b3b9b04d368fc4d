"""Trial points of an objective, and differences of its values that survive rounding."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, all_finite
from lsopt.core.problem import Functions

RESOLUTION = 1e-10  # a relative change in f below this may be rounding
FAR = 1e21  # a search that is still descending here leaves the test for unboundedness to the driver


class DescentPoint(NamedTuple):
    x: Floats
    value: float
    gradient: Floats


class Objective:
    def __init__(self, functions: Functions, unit: float = 1.0) -> None:
        self.functions = functions
        self.unit = unit
        self._least_scale = unit

    def at(self, x: Floats, ceiling: float = math.inf) -> DescentPoint | None:
        """None if f or ∇f is undefined, or f is above the ceiling by more than rounding."""
        value = self.functions.objective(x)
        if not math.isfinite(value) or value > ceiling + self.noise(value):
            return None
        gradient = self.functions.gradient(x)
        return DescentPoint(x, value, gradient) if all_finite(gradient) else None

    def start(self, x: Floats) -> DescentPoint:
        """For an x that is known to be in the domain."""
        value = self.functions.objective(x)
        # Terms that cancel at the minimum keep the rounding errors of their magnitude at the start.
        self._least_scale = min(max(self.unit, abs(value)), 1e3 * self.unit)
        return DescentPoint(x, value, self.functions.gradient(x))

    def noise(self, value: float) -> float:
        return RESOLUTION * max(self._least_scale, abs(value))

    def decrease(self, old: DescentPoint, new: DescentPoint) -> float:
        """f(old) - f(new); by the trapezoid rule on the gradients where rounding would hide it."""
        if abs(old.value - new.value) > self.noise(old.value):
            return old.value - new.value
        return 0.5 * float((old.gradient + new.gradient) @ (old.x - new.x))


def is_negligible(step: Floats, x: Floats) -> bool:
    """Whether the step is lost in the last place of every variable, or is not a number."""
    return not (np.abs(step) > 1e-16 * np.abs(x) + 1e-24).any()
