"""What a solve hands to the interface that asked for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices
from lsopt.core.problem import Problem
from lsopt.core.scales import Scales
from lsopt.result import Report


class Solution(NamedTuple):
    """With any variables and constraints that were added for wide sums and kinks."""

    problem: Problem
    x: Floats
    y: Floats
    scales: Scales


class Detail(NamedTuple):
    """What an iteration's Record leaves out."""

    mu: float = 0.0
    correction: float = 0.0
    is_restoration: bool = False


@dataclass
class Result:
    """Duals and reduced costs are d objective / d right-hand side, and d objective / d bound."""

    report: Report
    x: Floats
    duals: Floats
    reduced_costs: Floats
    whole: Solution | None = None
    details: Sequence[Detail] = ()
    loose_derivative: float = 0.0  # the largest entry of ∇L that no bound's multiplier can balance

    def variable_suffixes(self, problem: Problem) -> dict[str, tuple[Indices, Floats]]:
        """By Pyomo's suffix name: the variables that have such a bound, and their multipliers."""
        costs = self.reduced_costs
        lower = np.isfinite(problem.xl)
        upper = np.isfinite(problem.xu)
        at_lower = (costs > 0) != problem.maximize
        return {
            name: (np.flatnonzero(bounded), np.where(is_active, costs, 0.0)[bounded])
            for name, bounded, is_active in (
                ("rc", lower | upper, lower | upper),
                ("ipopt_zL_out", lower, at_lower),
                ("ipopt_zU_out", upper, ~at_lower),
            )
        }
