"""The derivative of a solution along a change of the data, with its active set held fixed."""

import contextlib
from typing import NamedTuple

import numpy as np

from lsopt.analysis.activity import SINGULAR, Activity
from lsopt.arrays import EPSILON, Floats, finite_part
from lsopt.core.iterate import Iterate
from lsopt.core.scales import Scales
from lsopt.core.solution import Solution
from lsopt.core.space import UNSHARED
from lsopt.errors import ModelError
from lsopt.hessian.active_set import ActiveSetSystem
from lsopt.hessian.models import Exact, Hessian
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.runtime import ranks
from lsopt.termination.factors import CORRECTIONS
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
    """The solution of the KKT system whose right-hand side is one variable's unit vector."""

    dx: Floats  # a column of the inverse reduced Hessian
    of_correction: float  # the share of that variable's move that the inertia correction decides
    error: float  # the share that rounding and the solution's own error leave open
    constraint_multipliers: Floats  # each times its constraint's largest derivative
    bound_multipliers: Floats


class Conditions:
    """The KKT conditions at a solution, in its scales, factorised once for all questions."""

    def __init__(self, solution: Solution, activity: Activity) -> None:
        self.activity = activity
        source = solution.problem
        objective, variables, constraints = solution.scales
        variables = np.maximum(variables, np.abs(solution.x))
        self._link = Scaled(source, Scales(objective, variables, constraints))
        self._y = solution.y
        problem = self._link.problem
        self._pattern = pattern = problem.functions.jacobian_pattern
        jt_y = pattern.transposed_dot(source.functions.jacobian(solution.x), solution.y)
        self._z = source.sense * source.functions.gradient(solution.x) + jt_y
        hessian, jacobian = self._matrices(Iterate(solution.x, solution.y))
        system = AugmentedSystem(hessian.pattern, pattern)
        self._system = ActiveSetSystem(
            system, hessian, jacobian, activity.bounds.active, activity.constraints.active
        )
        next_hessian, next_jacobian = self._matrices(activity.after_step)
        self._changes = next_hessian.values - hessian.values, next_jacobian - jacobian
        self._delta, is_regular = self._factorise()

        names = source.names
        weak_bounds, weak_constraints = (
            np.flatnonzero(side.weak)[:3].tolist() for side in activity[:2]
        )
        self.doubts = [
            f"the bound on {names.variable(j)} is only weakly active" for j in weak_bounds
        ]
        self.doubts += [f"{names.constraint(i)} is only weakly active" for i in weak_constraints]
        self.doubts = list(dict.fromkeys(ranks.chained(self.doubts)))
        if not is_regular:
            self.doubts.append("the active constraints are linearly dependent")
        if self._delta or self._is_singular():
            self.doubts.append(NOT_ISOLATED)

    def _matrices(self, point: Iterate) -> tuple[Hessian, Floats]:
        problem = self._link.problem
        x, y, *_ = self._link.forward(point)
        return Exact(problem).at(x, y, problem.sense), finite_part(problem.functions.jacobian(x))

    def _factorise(self) -> tuple[float, bool]:
        """The inertia correction, and whether the active constraints are linearly independent."""
        system, pattern, problem = self._system, self._pattern, self._link.problem
        steepest = pattern.row_maxima(system.jacobian * (problem.xl < problem.xu)[pattern.indices])
        # Independent constraints can meet any right-hand side, so a random one is tried.
        wanted = problem.c_space.scattered(problem.m) * steepest * system.active_constraints
        none = np.zeros(problem.n)
        for share in (0.0, *CORRECTIONS[1:]):
            delta = share * (pattern.space.max_norm(system.hessian.values) or 1.0)
            with contextlib.suppress(InertiaError):
                while not system.factor(delta):
                    if not system.system.increase_quality():
                        raise InertiaError
                reached = pattern.dot(system.jacobian, system.solve(none, wanted, none)[0])
                is_met = np.abs(reached - wanted) <= DOUBTFUL * wanted
                return delta, problem.c_space.all(is_met[wanted > 0])
        raise ModelError(SINGULAR)

    def _is_singular(self) -> bool:
        """Rounding may leave a singular matrix with pivots of the right signs."""
        top = np.sin(np.arange(1.0, self._link.problem.n + 1) ** 2)
        return self._respond(top).error > DOUBTFUL

    def response_to_unit(self, column: int) -> Response:
        """Across ranks, one gives the column and the others -1."""
        space = self._pattern.space
        top = space.assemble(1.0 * (np.arange(len(self._z)) == column))
        response = self._respond(top)
        objective, variables, _ = self._link.scales
        return response._replace(dx=response.dx * variables * space.dot(top, variables) / objective)

    def _respond(self, top: Floats) -> Response:
        system, pattern, hessian = self._system, self._pattern, self._system.hessian
        try:
            dx, dy = system.solve(top, np.zeros(len(self._y)), 0 * top, TOLERANCE)
        except InertiaError:
            raise ModelError(SINGULAR) from None

        def energy(curvatures: Floats, jacobian: Floats, dx: Floats, dy: Floats) -> float:
            along = pattern.space.dot(dx, hessian.pattern.symmetric_dot(curvatures, dx))
            return abs(along + 2 * UNSHARED.dot(dy, pattern.dot(jacobian, dx)))

        # To first order, a change E of the matrix changes topᵀdx by (dx, dy)ᵀ E (dx, dy).
        rounding = EPSILON * energy(*map(np.abs, (hessian.values, system.jacobian, dx, dy)))
        error = rounding + energy(*self._changes, dx, dy)
        move = abs(pattern.space.dot(top, dx))
        length = pattern.space.norm(dx)
        is_fixed_by_active_set = move * pattern.space.max_norm(hessian.values) <= TOLERANCE
        if is_fixed_by_active_set:
            error, move = 0.0, np.inf
        left = top - hessian.dot(dx) - pattern.transposed_dot(system.jacobian, dy)
        of_constraints = dy * pattern.row_maxima(system.jacobian)
        of_bounds = left * system.active_bounds
        return Response(dx, self._delta * length**2 / move, error / move, of_constraints, of_bounds)

    def along(self, change: Change) -> tuple[Floats, Floats, float]:
        """The derivatives of x, of y and of the optimal value."""
        bounds, constraints, _ = self.activity
        link = self._link
        moves = np.where(bounds.at_lower, change.xl, change.xu) * bounds.active
        target = np.where(constraints.at_lower, change.cl, change.cu) - change.constraints
        top = link.forward_gradient(-change.lagrangian_gradient)
        bottom = target / link.scales.constraints
        try:
            dx, dy = self._system.solve(top, bottom, link.forward_point(moves), TOLERANCE)
        except InertiaError:
            raise ModelError("the solution has no derivative by this parameter") from None
        value = change.objective - (self._y * constraints.active) @ target + self._z @ moves
        dx, dy, *_ = link.back(Iterate(dx, dy))
        return dx, dy, float(value)
