"""The scales of a problem's parts."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, magnitude, ones
from lsopt.core.space import UNSHARED
from lsopt.jit import helper, kernel

# A scale within this factor of 1 counts as 1. The methods do not mind such a difference, and the
# user's own unit is then likely to be better than an estimate.
ORDINARY = 100.0
# An objective that tends to zero counts as this share of its scale, or of the user's unit if
# that is less. Its scale, the least mu and the termination test follow it no further.
LEAST_OBJECTIVE = 1e-4
_MANTISSA, _ROOT_OF_TWO = 2**52 - 1, 0x6A09E667F3BCC  # the bits of each
_TINY = float(np.finfo(float).tiny)


class Scales(NamedTuple):
    """In the model's units. A method sees each part divided by its scale."""

    objective: float
    variables: Floats
    constraints: Floats

    @staticmethod
    def ones(n: int, m: int) -> "Scales":
        return Scales(1.0, ones(n), ones(m))

    def rounded(self) -> "Scales":
        """To powers of two, so that scaling changes no digit, and a bound stays exactly a bound."""
        n, m = len(self.variables), len(self.constraints)
        variables, constraints = np.empty(n), np.empty(m)
        return Scales(_round(n, m, self, variables, constraints), variables, constraints)

    def times(self, other: "Scales") -> "Scales":
        return Scales(
            self.objective * other.objective,
            self.variables * other.variables,
            self.constraints * other.constraints,
        )

    def over(self, other: "Scales") -> "Scales":
        return Scales(
            self.objective / other.objective,
            self.variables / other.variables,
            self.constraints / other.constraints,
        )

    def ratio_to(self, other: "Scales") -> float:
        """The largest factor by which a scale differs, either way."""
        ratios = np.hstack(self.over(other))
        return UNSHARED.max(max(ratios.max(), 1 / ratios.min()))


def magnitudes(values: Floats) -> Floats:
    """An undefined value says nothing of a scale."""
    result = np.empty(values.shape)
    _magnitudes(values.size, np.ascontiguousarray(values, np.float64), result)
    return result


@helper
def _power_of_two(scale: float) -> float:
    """The nearest one, in the ratio: a mantissa from √2 on carries into the exponent."""
    bits = np.float64(scale).view(np.int64) + (_MANTISSA - _ROOT_OF_TWO)
    return float(np.int64(bits & ~_MANTISSA).view(np.float64)) if scale >= _TINY else scale


@kernel
def _round(n: int, m: int, scales: Scales, variables: Floats, constraints: Floats) -> float:
    for j in range(n):
        variables[j] = _power_of_two(scales.variables[j])
    for i in range(m):
        constraints[i] = _power_of_two(scales.constraints[i])
    return _power_of_two(scales.objective)


@kernel
def _magnitudes(size: int, values: Floats, result: Floats) -> None:
    for k in range(size):
        result[k] = magnitude(values[k])
