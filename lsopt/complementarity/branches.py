"""The sides of each complementarity pair at a point, and the branches through that point."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices, Mask
from lsopt.complementarity.on_branch import AT_LOWER, AT_UPPER, BETWEEN
from lsopt.core.problem import ComplementarityPairs, Problem


class PairSides(NamedTuple):
    """The bounded side's distances to its bounds, and the partner's value less its level."""

    above_lower: Floats
    below_upper: Floats
    partner: Floats

    @property
    def residuals(self) -> Floats:
        """The complementarity residual |mid(-below_upper, partner, above_lower)| of each pair."""
        return np.abs(np.clip(self.partner, -self.below_upper, self.above_lower))


def of_bounded(pairs: ComplementarityPairs, of_variables: Floats, of_constraints: Floats) -> Floats:
    """For each pair, the entry of the variable or constraint that is its bounded side."""
    position = pairs.bounded + len(of_constraints) * ~pairs.is_constraint
    return np.append(of_constraints, of_variables)[position]


def sides_at(problem: Problem, pairs: ComplementarityPairs, x: Floats) -> PairSides:
    constraints = problem.functions.constraints(x)
    value = of_bounded(pairs, x, constraints)
    partner = constraints[pairs.partner] - pairs.level
    return PairSides(value - pairs.lower, pairs.upper - value, partner)


def nearest_branch(sides: PairSides, bounded_scale: Floats, partner_scale: Floats) -> Indices:
    partner = sides.partner * bounded_scale / partner_scale
    branch = np.where(partner > sides.above_lower, AT_LOWER, BETWEEN)
    return np.where(-partner > sides.below_upper, AT_UPPER, branch)


class Corners(NamedTuple):
    """The biactive pairs: those with both sides at zero, which lie on two branches."""

    mask: Mask
    other: Indices  # the other branch; the same one for any other pair
    gain: Floats  # the decrease that the multipliers predict for one scale's move along that


def corners(
    branch: Indices, sides: PairSides, of_bounded: Floats, of_partner: Floats, zero: float
) -> Corners:
    """`of_bounded` and `of_partner` are the objective's derivatives by each side. All is scaled."""
    is_low = sides.above_lower <= sides.below_upper
    end = np.where(is_low, AT_LOWER, AT_UPPER)
    mask = (np.minimum(sides.above_lower, sides.below_upper) <= zero) & (abs(sides.partner) <= zero)
    other = np.where(mask, np.where(branch == BETWEEN, end, BETWEEN), branch)
    gain = np.where(branch == BETWEEN, of_partner, of_bounded) * end * mask
    return Corners(mask, other, gain)
