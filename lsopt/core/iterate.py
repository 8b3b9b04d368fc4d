"""What a method reports of each iteration."""

from typing import NamedTuple

from lsopt.arrays import Floats


class Iterate(NamedTuple):
    """A point, and multipliers y for which ∇f + Jᵀy should vanish off the bounds."""

    x: Floats
    y: Floats
    step: float = 0.0
    detail: str = ""
    mu: float = 0.0  # the barrier parameter, if the method has one
    is_restoration: bool = False  # a restoration step: that phase is not broken off to rescale
    correction: float = 0.0  # the inertia correction δ that the Hessian needed
    was_undefined: bool = False  # at a trial point of this step that violates an inequality
