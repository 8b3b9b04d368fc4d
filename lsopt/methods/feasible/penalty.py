"""Nonlinear equalities, after Mayne and Polak.

Each becomes the inequality that the start satisfies, and the objective gains its slack times a
penalty. Once the penalty exceeds the constraint's multiplier, the minimum lies on the equality.
"""

from dataclasses import replace

import numpy as np

from lsopt.arrays import Floats, Mask, max_norm
from lsopt.core.ending import Abort, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.problem import Problem
from lsopt.methods.feasible.iteration import Iteration
from lsopt.methods.feasible.sides import SideValues, relative_norm

GROWTH, LARGEST_GROWTH = 3.0, 1e10


def without_constraints(problem: Problem, constraints: Mask) -> Problem:
    lower = np.where(constraints, -np.inf, problem.cl)
    upper = np.where(constraints, np.inf, problem.cu)
    return replace(problem, cl=lower, cu=upper)


def one_sided(problem: Problem, constraints: Mask, x: Floats) -> Problem:
    below = problem.functions.constraints(x) <= problem.cu
    lower = np.where(constraints & below, -np.inf, problem.cl)
    return replace(problem, cl=lower, cu=np.where(constraints & ~below, np.inf, problem.cu))


class Penalty:
    def __init__(self, method: Iteration) -> None:
        self._method = method
        point = method.point
        first = method.sides.penalised * point.largest_derivative / np.maximum(point.spans, 0.01)
        self._largest = LARGEST_GROWTH * first
        self._raise_by(first)

    def too_weak(self) -> Mask:
        """The equalities that the planned step stays away from, and whose penalty is too low."""
        method = self._method
        sides, point, step = method.sides, method.point, method.estimate
        left = -point.g - sides.rates(point.jacobian, step.d)
        too_weak = (step.multipliers < 0.1 * sides.penalty) & (left > 0.5 * point.slack)
        too_weak &= sides.penalised
        hopeless = too_weak & (sides.penalty >= self._largest)
        is_stationary = max_norm(method.residual) <= 1e-6 * max_norm(sides.penalty * point.spans)
        if hopeless.any() and is_stationary and relative_norm(step.d, point.x) < 1e-6:
            evidence = method.constraint_multipliers() / sides.penalty.max()
            raise Abort(Reason.INFEASIBLE, point=Iterate(point.x, evidence))
        return too_weak & ~hopeless

    def raise_on(self, too_weak: Mask) -> None:
        """All rise together: along a chain of constraints, each rise would call for the next."""
        self._raise_by((GROWTH - 1) * too_weak.any() * self._method.sides.penalty)

    def _raise_by(self, rise: Floats) -> None:
        if not rise.any():
            return
        method, point = self._method, self._method.point
        method.sides.penalty += rise
        method.point = method.sides.point(SideValues(point.x, point.g, point.drift)) or point
        # The problem's own multipliers are the sides' less the penalty, and have not changed.
        method.estimate = method.estimate._replace(multipliers=method.estimate.multipliers + rise)
