"""Complementarity pairs as bounds: the signs that they imply, and one branch of them."""

from dataclasses import replace

import numpy as np

from lsopt.arrays import Indices
from lsopt.core.iterate import Iterate
from lsopt.core.problem import ComplementarityPairs, Problem
from lsopt.core.transformation import Transformation

AT_LOWER, BETWEEN, AT_UPPER = -1, 0, 1  # where the bounded side is; between, its partner is zero


class SignsOnly(Transformation):
    """The problem with only the sign constraints that complementarity implies.

    `pairs` are the conditions that those signs do not already enforce.
    """

    def __init__(self, source: Problem) -> None:
        assert source.complementarity
        pairs = source.complementarity
        cl = source.cl.copy()
        cu = source.cu.copy()
        has_lower, has_upper = np.isfinite(pairs.lower), np.isfinite(pairs.upper)
        cl[pairs.partner] = np.where(has_upper, -np.inf, pairs.level)
        cu[pairs.partner] = np.where(has_lower, np.inf, pairs.level)
        super().__init__(source, replace(source, cl=cl, cu=cu, complementarity=None))
        is_open = (has_lower | has_upper) & (pairs.lower < pairs.upper)
        self.pairs = ComplementarityPairs._make(field[is_open] for field in pairs)


class OnBranch(Transformation):
    """A branch says, for each pair, which side is zero. It is an ordinary smooth problem."""

    def __init__(
        self, source: Problem, pairs: ComplementarityPairs, branch: Indices, start: Iterate
    ) -> None:
        xl, xu, cl, cu = (side.copy() for side in (source.xl, source.xu, source.cl, source.cu))
        for lower, upper, kind in ((xl, xu, ~pairs.is_constraint), (cl, cu, pairs.is_constraint)):
            low, high = kind & (branch == AT_LOWER), kind & (branch == AT_UPPER)
            np.minimum.at(upper, pairs.bounded[low], pairs.lower[low])
            np.maximum.at(lower, pairs.bounded[high], pairs.upper[high])
        cl[pairs.partner] = np.where(branch == AT_UPPER, -np.inf, pairs.level)
        cu[pairs.partner] = np.where(branch == AT_LOWER, np.inf, pairs.level)
        started = replace(source, x0=start.x, has_start=None, multipliers=start.y)
        super().__init__(source, replace(started, xl=xl, xu=xu, cl=cl, cu=cu))
