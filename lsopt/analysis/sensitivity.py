"""The derivative of a solution along a change of the data, with its active set held fixed."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from lsopt.analysis.activity import SINGULAR, ActiveSides, Activity
from lsopt.arrays import EPSILON, Floats, Mask, finite_part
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
WEAK = 1e-9  # a slack or a multiplier, as a share of its terms
MOST_NAMED = 3

T = TypeVar("T")


class Change(NamedTuple):
    """Partial derivatives by the parameter, at the solution, for the minimised form."""

    objective: float
    lagrangian_gradient: Floats
    constraints: Floats
    xl: Floats
    xu: Floats
    cl: Floats
    cu: Floats


class Derivatives(NamedTuple):
    """Of the solution, its multipliers and the optimal value; or the weights of a sum of those."""

    x: Floats
    y: Floats
    value: float


class Response(NamedTuple):
    """The solution of the KKT system whose right-hand side is one variable's unit vector."""

    dx: Floats  # a column of the inverse reduced Hessian
    of_correction: float  # the share of that variable's move that the inertia correction decides
    error: float  # the share that rounding and the solution's own error leave open
    constraint_multipliers: Floats  # each times its constraint's largest derivative
    bound_multipliers: Floats


def _with_weak(
    sides: ActiveSides, values: Floats, lower: Floats, upper: Floats, terms: Floats, forces: Floats
) -> ActiveSides:
    slack = np.where(sides.at_lower, values - lower, upper - values)
    margin = np.where(sides.active, np.where(sides.at_lower, forces, -forces), slack / terms)
    return sides._replace(weak=(lower < upper) & (margin <= WEAK))


class Conditions:
    """The KKT conditions at a solution, in its scales, factorised once for all questions."""

    def __init__(self, solution: Solution, activity: Activity) -> None:
        self.solution, self.activity = solution, activity
        source = solution.problem
        objective, variables, constraints = solution.scales
        variables = np.maximum(variables, np.abs(solution.x))
        self.link = Scaled(source, Scales(objective, variables, constraints))
        self._y = solution.y
        problem = self.link.problem
        self._pattern = pattern = problem.functions.jacobian_pattern
        jt_y = pattern.transposed_dot(source.functions.jacobian(solution.x), solution.y)
        self.z = source.sense * source.functions.gradient(solution.x) + jt_y
        hessian, jacobian = self.matrices(Iterate(solution.x, solution.y))
        system = AugmentedSystem(hessian.pattern, pattern)
        self.system = ActiveSetSystem(
            system, hessian, jacobian, activity.bounds.active, activity.constraints.active
        )
        next_hessian, next_jacobian = self.matrices(activity.after_step)
        self._changes = next_hessian.values - hessian.values, next_jacobian - jacobian
        self._shares = iter((0.0, *CORRECTIONS[1:]))
        self.is_regular, self.is_free = self._factorise()
        self._polish()

    def _polish(self) -> None:
        """One Newton step on the active set shows which slacks and multipliers are really zero.

        At a weakly active bound a barrier leaves both at the square root of its parameter.
        """
        system, pattern, problem = self.system, self._pattern, self.link.problem
        bounds, constraints, after_step = self.activity
        x, y, *_ = self.link.forward(Iterate(self.solution.x, self._y * constraints.active))
        values = problem.functions.constraints(x)
        top = -problem.sense * problem.functions.gradient(x)
        top -= pattern.transposed_dot(system.jacobian, y)
        moves = finite_part(np.where(bounds.at_lower, problem.xl, problem.xu) - x)
        bottom = finite_part(np.where(constraints.at_lower, problem.cl, problem.cu) - values)
        try:
            dx, dy = system.solve(top, bottom, moves)
            if not self.is_regular:  # the rounding in dependent constraints has blown dy up
                dy = system.solve(top - system.hessian.dot(dx), 0 * bottom, 0 * moves)[1]
        except InertiaError:
            dx, dy = 0 * x, 0 * y
        dx *= ~self.is_free
        z = system.hessian.dot(dx) + pattern.transposed_dot(system.jacobian, dy) - top
        self.multipliers = np.append(z * bounds.active, -y - dy)  # positive at a lower side
        # Each is judged beside what a move of one scale would change it by.
        hessian, ones = system.hessian, np.ones(len(x))
        forces = hessian.pattern.symmetric_dot(np.abs(hessian.values), ones) + np.abs(top)
        forces += pattern.transposed_dot(np.abs(system.jacobian), np.abs(y))
        forces[forces == 0] = 1.0
        shares = pattern.row_maxima(system.jacobian / forces[pattern.indices])
        terms = pattern.dot(np.abs(system.jacobian), ones)
        values = values + pattern.dot(system.jacobian, dx)
        self.activity = Activity(
            _with_weak(bounds, x + dx, problem.xl, problem.xu, ones, z / forces),
            _with_weak(constraints, values, problem.cl, problem.cu, terms, (-y - dy) * shares),
            after_step,
        )

    def degeneracies(self) -> list[str]:
        """In words: why the active set, or its multipliers, may change at once."""
        names = self.solution.problem.names
        bounds, constraints = (np.flatnonzero(side.weak)[:MOST_NAMED] for side in self.activity[:2])
        weak = [f"the bound on {names.variable(j)}" for j in bounds.tolist()]
        weak += [names.constraint(i) for i in constraints.tolist()]
        found = [f"{name} is only weakly active" for name in dict.fromkeys(ranks.chained(weak))]
        return found + ["the active constraints are linearly dependent"] * (not self.is_regular)

    def matrices(self, point: Iterate) -> tuple[Hessian, Floats]:
        """The Hessian of the Lagrangian and the Jacobian, in the scales."""
        problem = self.link.problem
        x, y, *_ = self.link.forward(point)
        return Exact(problem).at(x, y, problem.sense), finite_part(problem.functions.jacobian(x))

    def _factorise(self) -> tuple[bool, Mask]:
        """With the least inertia correction, of those left, that serves random right-hand sides.

        Returns whether the active constraints are linearly independent, and the variables that can
        move without changing them or the objective.
        """
        system = self.system
        for share in self._shares:
            self._delta = share * (self._pattern.space.max_norm(system.hessian.values) or 1.0)
            with contextlib.suppress(InertiaError):
                while not system.factor(self._delta):
                    if not system.system.increase_quality():
                        raise InertiaError
                return self._are_independent(), self._free_variables()
        raise ModelError(SINGULAR)

    def _are_independent(self) -> bool:
        """Independent constraints can meet any right-hand side, so a random one is tried."""
        system, pattern, problem = self.system, self._pattern, self.link.problem
        steepest = pattern.row_maxima(system.jacobian * (problem.xl < problem.xu)[pattern.indices])
        wanted = problem.c_space.scattered(problem.m) * steepest * system.active_constraints
        if not problem.c_space.any(wanted):
            return True
        none = np.zeros(problem.n)
        reached = pattern.dot(system.jacobian, system.solve(none, wanted, none)[0])
        is_met = np.abs(reached - wanted) <= DOUBTFUL * wanted
        return problem.c_space.all(is_met[wanted > 0])

    def _free_variables(self) -> Mask:
        """By inverse iteration. Rounding may leave a singular matrix with the right inertia."""
        space = self._pattern.space
        response = self._respond(space.scattered(len(self.z)) - 1.5)
        if not (self._delta or response.error > DOUBTFUL):
            return np.zeros(len(self.z), np.bool_)
        move = np.abs(self._respond(response.dx / (space.max_norm(response.dx) or 1.0)).dx)
        return move > DOUBTFUL**2 * space.max_norm(move)

    def _retried(self, solve: Callable[[], T]) -> T:
        """Factors of a singular matrix may serve some right-hand sides, and fail at another."""
        while True:
            with contextlib.suppress(InertiaError):
                return solve()
            self._factorise()

    def response_to_unit(self, column: int) -> Response:
        """Across ranks, one gives the column and the others -1."""
        space = self._pattern.space
        top = space.assemble(1.0 * (np.arange(len(self.z)) == column))
        response = self._retried(lambda: self._respond(top))
        objective, variables, _ = self.link.scales
        return response._replace(dx=response.dx * variables * space.dot(top, variables) / objective)

    def _respond(self, top: Floats) -> Response:
        system, pattern, hessian = self.system, self._pattern, self.system.hessian
        dx, dy = system.solve(top, np.zeros(len(self._y)), 0 * top, TOLERANCE)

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

    def _solved(self, top: Floats, bottom: Floats, moves: Floats) -> tuple[Floats, Floats]:
        """A second, proximal step takes out the error that the inertia correction makes."""
        dx, dy = self._retried(lambda: self.system.solve(top, bottom, moves, TOLERANCE))
        if not self._delta:
            return dx, dy
        top = top + self._delta * dx
        return self._retried(lambda: self.system.solve(top, bottom, moves, TOLERANCE))

    def right_hand_sides(self, change: Change) -> tuple[Floats, Floats, Floats]:
        """In the scales: of stationarity, of each constraint, and the move of each bound."""
        bounds, constraints, _ = self.activity
        target = np.where(constraints.at_lower, change.cl, change.cu) - change.constraints
        return (
            self.link.forward_gradient(-change.lagrangian_gradient),
            target / self.link.scales.constraints,
            self.link.forward_point(np.where(bounds.at_lower, change.xl, change.xu)),
        )

    def along(self, change: Change) -> Derivatives:
        """Of everything, by one parameter."""
        bounds, constraints, _ = self.activity
        link = self.link
        top, bottom, moves = self.right_hand_sides(change)
        dx, dy, *_ = link.back(Iterate(*self._solved(top, bottom, moves)))
        value = change.objective
        value -= UNSHARED.dot(self._y * constraints.active, bottom * link.scales.constraints)
        value += UNSHARED.dot(self.z * bounds.active, link.back_point(moves))
        return Derivatives(dx, dy, value)

    def adjoint(self, weights: Derivatives) -> Change:
        """The transpose of `along`: weightsᵀ along(change) = adjoint(weights)ᵀ change.

        The KKT matrix is symmetric, so that takes one solve, whatever the number of parameters.
        """
        bounds, constraints, _ = self.activity
        system, (objective, x_scale, c_scale) = self.system, self.link.scales
        top = weights.x * x_scale
        a, b = self._solved(top, weights.y * objective / c_scale, np.zeros(len(top)))
        left = top - system.hessian.dot(a) - self._pattern.transposed_dot(system.jacobian, b)
        of_moves = (left / x_scale + weights.value * self.z) * bounds.active
        of_targets = (b / c_scale - weights.value * self._y) * constraints.active
        return Change(
            objective=weights.value,
            lagrangian_gradient=-a * x_scale / objective,
            constraints=-of_targets,
            xl=of_moves * bounds.at_lower,
            xu=of_moves * ~bounds.at_lower,
            cl=of_targets * constraints.at_lower,
            cu=of_targets * ~constraints.at_lower,
        )
