"""Where a point stands in each pair, and the branches that pass through it."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices, Mask
from lsopt.complementarity.on_branch import AT_LOWER, AT_UPPER, BETWEEN
from lsopt.core.problem import ComplementarityPairs, Problem


class PairSides(NamedTuple):
    """Of each pair, at a point."""

    above_lower: Floats
    below_upper: Floats
    partner: Floats

    @property
    def gaps(self) -> Floats:
        """How far each pair is from holding."""
        return np.abs(np.clip(self.partner, -self.below_upper, self.above_lower))


def of_bounded(pairs: ComplementarityPairs, of_variables: Floats, of_rows: Floats) -> Floats:
    return np.append(of_rows, of_variables)[pairs.bounded + len(of_rows) * ~pairs.is_constraint]


def sides_at(problem: Problem, pairs: ComplementarityPairs, x: Floats) -> PairSides:
    rows = problem.functions.constraints(x)
    value = of_bounded(pairs, x, rows)
    return PairSides(value - pairs.lower, pairs.upper - value, rows[pairs.partner] - pairs.level)


def nearest_branch(sides: PairSides, bounded_size: Floats, partner_size: Floats) -> Indices:
    partner = sides.partner * bounded_size / partner_size
    branch = np.where(partner > sides.above_lower, AT_LOWER, BETWEEN)
    return np.where(-partner > sides.below_upper, AT_UPPER, branch)


class Corners(NamedTuple):
    """The pairs with both sides at zero, which lie on two branches."""

    mask: Mask
    other: Indices  # the other branch; the same one for any other pair
    gain: Floats  # what the multipliers promise for a move of one size along that


def corners(
    branch: Indices, sides: PairSides, of_bounded: Floats, of_partner: Floats, zero: float
) -> Corners:
    """All in sizes. The slopes are the objective's, as each side rises."""
    is_low = sides.above_lower <= sides.below_upper
    end = np.where(is_low, AT_LOWER, AT_UPPER)
    mask = (np.minimum(sides.above_lower, sides.below_upper) <= zero) & (abs(sides.partner) <= zero)
    other = np.where(mask, np.where(branch == BETWEEN, end, BETWEEN), branch)
    return Corners(mask, other, np.where(branch == BETWEEN, of_partner, of_bounded) * end * mask)
