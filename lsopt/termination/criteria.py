"""What a point is measured against."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsopt.arrays import ROUNDING, UNRESOLVED, Floats, Indices, clip
from lsopt.core.problem import Problem
from lsopt.core.scales import ORDINARY, Scales
from lsopt.options import Options
from lsopt.result import Residuals
from lsopt.runtime import ranks
from lsopt.runtime.records import replace

LEAST_FEASIBILITY = 1e-14  # no smaller violation can be asked for
NOISE_MARGIN = 10.0  # the tolerance is at least this many times the derivatives' relative error

ERROR_PER_TOL = 100.0  # a barrier leaves an error of about tol at each of many bounds
# An error beside an equation's own terms is never above 1, so a test near that could not fail.
LOOSEST_ERROR = 1e-2
FLAT_PER_TOL = 1e-3


class Accuracy(NamedTuple):
    """What a claim promises."""

    tol: float
    violation: float  # of a constraint, relative to its terms
    rounding: float  # the share of a constraint's terms that rounding excuses

    @property
    def error(self) -> float:
        """Relative, of the objective and of each KKT equation."""
        return min(ERROR_PER_TOL * self.tol, max(self.tol, LOOSEST_ERROR))

    @property
    def move(self) -> float:
        """Relative, of a variable. Near a minimum, a gain goes with the square of a move."""
        return math.sqrt(self.error)

    @property
    def flat(self) -> float:
        """A relative gain below this marks a flat valley."""
        return FLAT_PER_TOL * self.tol


class Tolerances(NamedTuple):
    tol: float
    violation: float
    acceptable_tol: float
    acceptable_violation: float
    plain_violation: float  # in the model's own units

    @staticmethod
    def of(options: Options, problem: Problem) -> "Tolerances":
        tol = max(options.tol, NOISE_MARGIN * problem.functions.noise)
        acceptable = max(options.acceptable_tol, tol)
        plain = options.constr_viol_tol
        violation = min(max(options.tol, LEAST_FEASIBILITY), plain)
        return Tolerances(tol, violation, acceptable, min(plain, acceptable), plain)

    @property
    def optimal(self) -> Accuracy:
        return self._accuracy(self.tol, ROUNDING)

    @property
    def acceptable(self) -> Accuracy:
        return self._accuracy(self.acceptable_tol, UNRESOLVED)

    def _accuracy(self, tol: float, rounding: float) -> Accuracy:
        violation = min(ERROR_PER_TOL * tol, self.plain_violation)
        return Accuracy(tol, max(violation, UNRESOLVED), rounding)

    def are_met(self, residuals: Residuals) -> bool:
        return residuals.worst <= self.tol and residuals.violation <= self.violation

    def is_feasible(self, residuals: Residuals) -> bool:
        return residuals.violation <= self.acceptable_violation

    def is_acceptable(self, residuals: Residuals) -> bool:
        return residuals.worst <= self.acceptable_tol and self.is_feasible(residuals)


class Side(NamedTuple):
    """The variables, or the constraints."""

    lower: Floats
    upper: Floats
    scale: Floats
    share: Floats  # of the objective's scale, that its block has


@dataclass(frozen=True)
class Criteria:
    """A feasible method's objective must not be evaluated outside the guarded constraints."""

    problem: Problem
    tolerances: Tolerances
    scales: Scales
    units: Scales  # the user's own: 1, or the inverse of a scaling factor
    guarded_constraints: Indices | None
    largest_constraint_scales: Floats
    least_unit: float  # of a variable
    variables: Side
    constraints: Side

    @staticmethod
    def of(
        problem: Problem, tolerances: Tolerances, units: Scales, guarded: Indices | None = None
    ) -> "Criteria":
        """In the user's own units."""
        x_share, c_share = problem.shares()
        variables = Side(problem.xl, problem.xu, units.variables, x_share)
        constraints = Side(problem.cl, problem.cu, units.constraints, c_share)
        largest = largest_constraint_scales(problem, units)
        least = problem.x_space.min(units.variables) if problem.scaling_factors else 1.0
        return Criteria(
            problem, tolerances, units, units, guarded, largest, least, variables, constraints
        )

    def in_scales(self, scales: Scales) -> "Criteria":
        (xl, xu, _, x_share), (cl, cu, _, c_share) = self.variables, self.constraints
        variables = Side(xl, xu, scales.variables, x_share)
        constraints = Side(cl, cu, scales.constraints, c_share)
        return replace(self, scales=scales, variables=variables, constraints=constraints)

    def may_evaluate_objective(self, x: Floats) -> bool:
        if self.guarded_constraints is None:
            return True
        problem = self.problem
        values = problem.functions.constraints(x)
        holds = (problem.cl == problem.cu) | (values >= problem.cl) & (values <= problem.cu)
        return bool(holds[self.guarded_constraints].all())


def largest_constraint_scales(problem: Problem, units: Scales) -> Floats:
    """A user reads a constraint's residual in the user's own unit.

    So large terms do not loosen its test, and a large bound loosens it only so far.
    """
    bound = np.minimum(np.abs(problem.cl), np.abs(problem.cu))
    return clip(bound, units.constraints, ORDINARY * units.constraints)


def worst(errors: Floats, name: Callable[[int], str]) -> str:
    """The name of the largest entry on any rank."""
    own = [(float(errors.max()), name(int(errors.argmax())))] if len(errors) else []
    return max(ranks.chained(own), key=lambda pair: pair[0])[1]
