"""A branch says, for each pair, which side is zero. It is an ordinary smooth problem."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices, Mask
from lsopt.problem import Pairs, Problem

AT_LOWER, BETWEEN, AT_UPPER = -1, 0, 1  # where the bounded side is; between, its partner is zero


class Sides(NamedTuple):
    """Of each pair, at a point."""

    above_lower: Floats
    below_upper: Floats
    partner: Floats

    @property
    def gaps(self) -> Floats:
        """How far each pair is from holding."""
        return np.abs(np.clip(self.partner, -self.below_upper, self.above_lower))


def of_bounded(pairs: Pairs, of_variables: Floats, of_rows: Floats) -> Floats:
    return np.append(of_rows, of_variables)[pairs.bounded + len(of_rows) * ~pairs.is_row]


def sides_at(problem: Problem, pairs: Pairs, x: Floats) -> Sides:
    rows = problem.functions.constraints(x)
    value = of_bounded(pairs, x, rows)
    return Sides(value - pairs.lower, pairs.upper - value, rows[pairs.partner] - pairs.level)


def without_pairs(problem: Problem) -> tuple[Problem, Pairs]:
    """The problem with only the signs that the pairs imply, and the pairs that say more."""
    assert problem.pairs
    pairs, cl, cu = problem.pairs, problem.cl.copy(), problem.cu.copy()
    has_lower, has_upper = np.isfinite(pairs.lower), np.isfinite(pairs.upper)
    cl[pairs.partner] = np.where(has_upper, -np.inf, pairs.level)
    cu[pairs.partner] = np.where(has_lower, np.inf, pairs.level)
    is_open = (has_lower | has_upper) & (pairs.lower < pairs.upper)
    return replace(problem, cl=cl, cu=cu, pairs=None), Pairs._make(a[is_open] for a in pairs)


def nearest_branch(sides: Sides, bounded_size: Floats, partner_size: Floats) -> Indices:
    partner = sides.partner * bounded_size / partner_size
    branch = np.where(partner > sides.above_lower, AT_LOWER, BETWEEN)
    return np.where(-partner > sides.below_upper, AT_UPPER, branch)


def on_branch(problem: Problem, pairs: Pairs, branch: Indices) -> Problem:
    xl, xu, cl, cu = (side.copy() for side in (problem.xl, problem.xu, problem.cl, problem.cu))
    for lower, upper, kind in ((xl, xu, ~pairs.is_row), (cl, cu, pairs.is_row)):
        low, high = kind & (branch == AT_LOWER), kind & (branch == AT_UPPER)
        np.minimum.at(upper, pairs.bounded[low], pairs.lower[low])
        np.maximum.at(lower, pairs.bounded[high], pairs.upper[high])
    cl[pairs.partner] = np.where(branch == AT_UPPER, -np.inf, pairs.level)
    cu[pairs.partner] = np.where(branch == AT_LOWER, np.inf, pairs.level)
    return replace(problem, xl=xl, xu=xu, cl=cl, cu=cu)


class Corners(NamedTuple):
    """The pairs with both sides at zero, which lie on two branches."""

    mask: Mask
    other: Indices  # the other branch; the same one for any other pair
    gain: Floats  # what the multipliers promise for a move of one size along that


def corners(
    branch: Indices, sides: Sides, of_bounded: Floats, of_partner: Floats, zero: float
) -> Corners:
    """All in sizes. The slopes are the objective's, as each side rises."""
    is_low = sides.above_lower <= sides.below_upper
    end = np.where(is_low, AT_LOWER, AT_UPPER)
    mask = (np.minimum(sides.above_lower, sides.below_upper) <= zero) & (abs(sides.partner) <= zero)
    other = np.where(mask, np.where(branch == BETWEEN, end, BETWEEN), branch)
    return Corners(mask, other, np.where(branch == BETWEEN, of_partner, of_bounded) * end * mask)
