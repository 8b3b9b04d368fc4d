"""The derivative of a solution along a change of the data, with its active set held fixed."""

import contextlib
from typing import NamedTuple

import numpy as np

from lsopt.analysis.activity import SINGULAR, Activity
from lsopt.arrays import EPSILON, Floats, finite_part, max_norm, scattered
from lsopt.core.iterate import Iterate
from lsopt.core.scales import Scales
from lsopt.core.solution import Solution
from lsopt.errors import ModelError
from lsopt.hessian.active_set import ActiveSetSystem
from lsopt.hessian.models import Exact, Hessian
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.runtime import ranks
from lsopt.termination.linearisation import SHIFTS
from lsopt.transform.scaled import Scaled

TOLERANCE = 1e-12
DOUBTFUL = 5e-3  # a relative error that a warning must own up to
NOT_ISOLATED = "the solution is not isolated: the reduced Hessian is singular"


class Change(NamedTuple):
    """Partial derivatives by the parameter, at the solution, for the minimised form."""

    objective: float
    lagrangian_gradient: Floats
    constraints: Floats
    xl: Floats
    xu: Floats
    cl: Floats
    cu: Floats


class Response(NamedTuple):
    """To a unit force on one variable."""

    dx: Floats  # a column of the inverse reduced Hessian
    of_shift: float  # the share of that variable's move that the Hessian's shift decides
    error: float  # the share that rounding and the solution's own error leave open
    holding_rows: Floats  # what each row, and each bound, takes of the force
    holding_bounds: Floats


class Conditions:
    """The optimality conditions at a solution, in its sizes, factorised once for all questions."""

    def __init__(self, solution: Solution, activity: Activity) -> None:
        self.activity, source = activity, solution.problem
        objective, variables, rows = solution.scales
        self._link = Scaled(
            source, Scales(objective, np.maximum(variables, np.abs(solution.x)), rows)
        )
        problem, self._y = self._link.problem, solution.y
        self._pattern = pattern = problem.functions.jacobian_pattern
        slopes = pattern.transposed_dot(source.functions.jacobian(solution.x), solution.y)
        self._z = source.sense * source.functions.gradient(solution.x) + slopes
        hessian, jacobian = self._matrices(Iterate(solution.x, solution.y))
        system = AugmentedSystem(hessian.pattern, pattern)
        self._system = ActiveSetSystem(
            system, hessian, jacobian, activity.bounds.active, activity.constraints.active
        )
        next_hessian, next_jacobian = self._matrices(activity.ahead)
        self._changes = next_hessian.values - hessian.values, next_jacobian - jacobian
        self._shift, is_regular = self._factorise()

        names = source.names
        weak_bounds, weak_rows = (np.flatnonzero(side.weak)[:3].tolist() for side in activity[:2])
        self.doubts = [
            f"the bound on {names.variable(j)} is only weakly active" for j in weak_bounds
        ]
        self.doubts += [f"{names.constraint(i)} is only weakly active" for i in weak_rows]
        self.doubts = list(dict.fromkeys(ranks.chained(self.doubts)))
        if not is_regular:
            self.doubts.append("the active constraints are linearly dependent")
        if self._shift or self._is_singular():
            self.doubts.append(NOT_ISOLATED)

    def _matrices(self, point: Iterate) -> tuple[Hessian, Floats]:
        problem, (x, y, *_) = self._link.problem, self._link.forward(point)
        return Exact(problem).at(x, y, problem.sense), finite_part(problem.functions.jacobian(x))

    def _factorise(self) -> tuple[float, bool]:
        """The shift that it takes, and whether the active rows can meet any right-hand side."""
        system, pattern, problem = self._system, self._pattern, self._link.problem
        steepest = pattern.row_maxima(system.jacobian * (problem.xl < problem.xu)[pattern.indices])
        wanted, none = (
            scattered(problem.m) * steepest * system.active_constraints,
            np.zeros(problem.n),
        )
        for share in (0.0, *SHIFTS[1:]):
            shift = share * (max_norm(system.hessian.values) or 1.0)
            with contextlib.suppress(InertiaError):
                while not system.factor(shift):
                    if not system.system.increase_quality():
                        raise InertiaError
                reached = pattern.dot(system.jacobian, system.solve(none, wanted, none)[0])
                is_met = np.abs(reached - wanted) <= DOUBTFUL * wanted
                return shift, ranks.all(is_met[wanted > 0])
        raise ModelError(SINGULAR)

    def _is_singular(self) -> bool:
        """Rounding may leave a singular matrix with pivots of the right signs."""
        force = np.sin(np.arange(1.0, self._link.problem.n + 1) ** 2)
        return self._respond(force).error > DOUBTFUL

    def response_to_force(self, column: int) -> Response:
        """Across ranks, one gives the column and the others -1."""
        force, shared = 1.0 * (np.arange(len(self._z)) == column), self._pattern.shared
        ranks.assemble(force, shared)
        response, (objective, variables, _) = self._respond(force), self._link.scales
        return response._replace(
            dx=response.dx * variables * ranks.dot(force, variables, shared) / objective
        )

    def _respond(self, force: Floats) -> Response:
        system, pattern, hessian = self._system, self._pattern, self._system.hessian
        try:
            dx, dy = system.solve(force, np.zeros(len(self._y)), 0 * force, TOLERANCE)
        except InertiaError:
            raise ModelError(SINGULAR) from None

        def energy(curvatures: Floats, slopes: Floats, dx: Floats, dy: Floats) -> float:
            along = ranks.dot(dx, hessian.pattern.symmetric_dot(curvatures, dx), pattern.shared)
            return abs(along + 2 * ranks.dot(dy, pattern.dot(slopes, dx)))

        # To first order, a change E of the matrix changes force · dx by (dx, dy)ᵀ E (dx, dy).
        rounding = EPSILON * energy(*map(np.abs, (hessian.values, system.jacobian, dx, dy)))
        error = rounding + energy(*self._changes, dx, dy)
        move, length = abs(ranks.dot(force, dx, pattern.shared)), ranks.norm(dx, pattern.shared)
        if move * max_norm(hessian.values) <= TOLERANCE:  # the rows and bounds hold it
            error, move = 0.0, np.inf
        left = force - hessian.dot(dx) - pattern.transposed_dot(system.jacobian, dy)
        of_rows = dy * pattern.row_maxima(system.jacobian)
        return Response(
            dx, self._shift * length**2 / move, error / move, of_rows, left * system.active_bounds
        )

    def along(self, change: Change) -> tuple[Floats, Floats, float]:
        """The derivatives of x, of y and of the optimal value."""
        (bounds, rows, _), link = self.activity, self._link
        active_bounds = np.where(bounds.at_lower, change.xl, change.xu) * bounds.active
        target = np.where(rows.at_lower, change.cl, change.cu) - change.constraints
        top, bottom = (
            link.forward_gradient(-change.lagrangian_gradient),
            target / link.scales.constraints,
        )
        try:
            dx, dy = self._system.solve(top, bottom, link.forward_point(active_bounds), TOLERANCE)
        except InertiaError:
            raise ModelError("the solution has no derivative by this parameter") from None
        value = change.objective - (self._y * rows.active) @ target + self._z @ active_bounds
        dx, dy, *_ = link.back(Iterate(dx, dy))
        return dx, dy, float(value)
