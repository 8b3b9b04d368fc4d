"""The derivative of a solution along a change of the data, with its active set held fixed."""

from typing import NamedTuple

import numpy as np

from lsopt.core.arrays import Floats, Mask, max_norm
from lsopt.core.problem import Problem
from lsopt.errors import ModelError
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.parts.curvature import Convexifier
from lsopt.parts.hessians import Exact
from lsopt.parts.pinned import PinnedSystem

RELATIVE_SHIFT = 1e-8  # of the stiffness, times the usual shifts
DOUBTFUL = 1e-3  # a bound whose gap and multiplier are both below this may be active or not


TOLERANCE = 1e-12


class Change(NamedTuple):
    """Partial derivatives by the parameter, at the solution, for the minimised form."""

    objective: float
    lagrangian_gradient: Floats
    constraints: Floats
    xl: Floats
    xu: Floats
    cl: Floats
    cu: Floats


class _ActiveSet(NamedTuple):
    active: Mask
    at_lower: Mask
    doubtful: Mask


def _classify(value: Floats, lower: Floats, upper: Floats, pull: Floats) -> _ActiveSet:
    """`pull` is positive where the lower bound holds the value."""
    at_lower = np.where(lower == upper, pull > 0, value - lower < upper - value)
    gap = np.where(at_lower, value - lower, upper - value)
    pull, ranged = np.where(at_lower, pull, -pull), lower < upper
    doubtful = (
        ranged
        & (np.maximum(gap, pull) < DOUBTFUL)
        & (gap < 1e3 * np.maximum(pull, 1e-9))
        & (pull < 1e3 * np.maximum(gap, 1e-9))
    )
    return _ActiveSet(~ranged | (pull > gap), at_lower, doubtful)


class Linearisation:
    """The optimality conditions at a solution, factorised once for any number of parameters."""

    def __init__(self, problem: Problem, x: Floats, y: Floats, sizes: Floats) -> None:
        functions, self._y = problem.functions, y
        sense, pattern = problem.sense, functions.jacobian_pattern
        self._gradient, jacobian = sense * functions.gradient(x), functions.jacobian(x)
        self._z = self._gradient + pattern.transposed_dot(jacobian, y)
        hessian, steepest = Exact(problem).at(x, y, sense), pattern.row_maxima(jacobian)
        unit = min(1.0, max(max_norm(self._gradient), max_norm(hessian.values))) or 1.0
        norms = np.where(steepest > 0, steepest, 1.0)
        self._bounds = _classify(x, problem.xl, problem.xu, self._z / unit)
        rows = (side / norms for side in (functions.constraints(x), problem.cl, problem.cu))
        self._rows = _classify(*rows, -y * norms / unit)  # type: ignore[call-arg]
        self.doubts = [
            f"the bound on {problem.names.variable(j)} is only weakly active"
            for j in np.flatnonzero(self._bounds.doubtful)[:3]
        ]
        self.doubts += [
            f"{problem.names.row(i)} is only weakly active"
            for i in np.flatnonzero(self._rows.doubtful)[:3]
        ]

        self.at_bound = self._bounds.active | self._bounds.doubtful
        system = problem.reuse("sensitivity", lambda: AugmentedSystem(hessian.pattern, pattern))
        # The largest curvature, as each variable would have it in its own size.
        sizes = np.maximum(sizes, np.abs(x))
        largest = max_norm(
            hessian.values * sizes[hessian.pattern.rows] * sizes[hessian.pattern.indices]
        )
        self.stiffness = (largest or max_norm(self._gradient * sizes) or 1.0) / sizes**2
        self._system = PinnedSystem(
            system, hessian, jacobian, self._bounds.active, self._rows.active
        )
        convexifier, none = Convexifier(), np.zeros(problem.n)

        def independent() -> bool:
            """Dependent active rows cannot meet an arbitrary right-hand side."""
            varies = pattern.row_maxima(jacobian * (problem.xl < problem.xu)[pattern.indices]) > 0
            wanted = np.random.default_rng(0).uniform(1, 2, problem.m) * self._rows.active * varies
            reached = pattern.dot(jacobian, self._system.solve(none, wanted * norms, none)[0])
            return max_norm((reached / norms - wanted) * self._rows.active) < 1e-3

        regular = convexifier(
            lambda shift: self._system.factor(RELATIVE_SHIFT * shift * self.stiffness), independent
        )
        if regular is None:
            raise ModelError("the optimality conditions are singular at this solution")
        self.shift = RELATIVE_SHIFT * convexifier.shift * self.stiffness
        if not regular:
            self.doubts.append("the active constraints are linearly dependent")
        if convexifier.shift:
            self.doubts.append("the solution is not isolated: the reduced Hessian is singular")

    def response_to_force(self, column: int) -> Floats:
        """A column of the inverse reduced Hessian."""
        force, rows = np.zeros(len(self._z)), np.zeros(len(self._y))
        force[column] = 1.0
        try:
            return self._system.solve(force, rows, 0 * force, TOLERANCE)[0]
        except InertiaError:
            raise ModelError("the optimality conditions are singular at this solution") from None

    def along(self, change: Change) -> tuple[Floats, Floats, float]:
        """The derivatives of x, of y and of the optimal value."""
        bounds, rows = self._bounds, self._rows
        pinned = np.where(bounds.at_lower, change.xl, change.xu) * bounds.active
        target = np.where(rows.at_lower, change.cl, change.cu) - change.constraints
        try:
            dx, dy = self._system.solve(-change.lagrangian_gradient, target, pinned, TOLERANCE)
        except InertiaError:
            raise ModelError("the solution has no derivative by this parameter") from None
        value = change.objective - (self._y * rows.active) @ target + self._z @ pinned
        return dx, dy, float(value)
