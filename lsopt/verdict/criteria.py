"""What a point is measured against."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Indices
from lsopt.core.problem import Problem
from lsopt.core.sizes import ORDINARY, Sizes
from lsopt.options import Options
from lsopt.result import Residuals

LEAST_FEASIBILITY = 1e-14  # no smaller violation can be asked for
NOISE_MARGIN = 10.0  # the tolerance is at least this many times the derivatives' relative error


class Tolerances(NamedTuple):
    tol: float
    violation: float
    acceptable_tol: float
    acceptable_violation: float
    plain_violation: float  # in the model's own units

    @staticmethod
    def of(options: Options, problem: Problem) -> "Tolerances":
        tol = max(options.tol, NOISE_MARGIN * problem.functions.noise)
        acceptable, plain = max(options.acceptable_tol, tol), options.constr_viol_tol
        violation = min(max(options.tol, LEAST_FEASIBILITY), plain)
        return Tolerances(tol, violation, acceptable, min(plain, acceptable), plain)

    def are_met(self, residuals: Residuals) -> bool:
        return residuals.worst <= self.tol and residuals.violation <= self.violation

    def is_feasible(self, residuals: Residuals) -> bool:
        return residuals.violation <= self.acceptable_violation

    def is_acceptable(self, residuals: Residuals) -> bool:
        return residuals.worst <= self.acceptable_tol and self.is_feasible(residuals)


@dataclass
class Criteria:
    problem: Problem
    tolerances: Tolerances
    sizes: Sizes
    units: Sizes  # the user's own: 1, or the inverse of a scaling factor
    # With a feasible method: the rows outside which the objective must not be evaluated.
    guarded_rows: Indices | None = None
    largest_row_sizes: Floats = field(init=False)
    shares: tuple[Floats, Floats] = field(init=False)

    def __post_init__(self) -> None:
        self.largest_row_sizes = largest_row_sizes(self.problem, self.units)
        self.shares = self.problem.shares()

    def may_evaluate_objective(self, x: Floats) -> bool:
        if self.guarded_rows is None:
            return True
        problem = self.problem
        values = problem.functions.constraints(x)
        holds = (problem.cl == problem.cu) | (values >= problem.cl) & (values <= problem.cu)
        return bool(holds[self.guarded_rows].all())


def largest_row_sizes(problem: Problem, units: Sizes) -> Floats:
    """People read a row's residual in their own unit.

    So large terms do not loosen its test, and a large bound loosens it only so far.
    """
    bound = np.minimum(np.abs(problem.cl), np.abs(problem.cu))
    return np.clip(bound, units.rows, ORDINARY * units.rows)
