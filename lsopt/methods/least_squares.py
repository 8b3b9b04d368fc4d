"""Levenberg and Marquardt's method, where the constraints only define residuals or predictions.

Every iterate meets the constraints, so the objective alone judges a step, as for a sum of squares.
Without their curvature, the Hessian is Gauss and Newton's. Each step takes it or the exact one,
whichever predicted the last step better.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, UNRESOLVED, Floats, Mask
from lsopt.core.ending import Abort, Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.core.scales import ORDINARY
from lsopt.hessian.active_set import ActiveSetSystem
from lsopt.hessian.inertia import LARGEST_CORRECTION, LEAST_CORRECTION
from lsopt.hessian.kkt import system_for
from lsopt.hessian.models import Exact, Hessian
from lsopt.linalg.system import InertiaError
from lsopt.methods import Method
from lsopt.options import Options
from lsopt.start.point import starting_point

# A step that changes a parameter by its own value costs this share of the objective, at first.
FIRST_DAMPING = 1e-3


class _FitPoint(NamedTuple):
    x: Floats
    y: Floats
    objective: float
    jacobian: Floats
    reduced: Floats  # the gradient along the constraints


def applies(problem: Problem, options: Options) -> bool:
    """Whether each constraint defines a residual that the objective squares, or leads to one."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    space = problem.c_space
    if options.hessian != "exact" or options.elastic or not functions.has_hessian:
        return False
    if not (1 < problem.whole_m() < problem.whole_n() and space.all(problem.cl == problem.cu)):
        return False
    if space.all(functions.linear_constraints):
        return False
    # Each constraint needs a variable without bounds. Counting those is cheaper than a matching.
    if problem.x_space.count(np.isinf(problem.xl) & np.isinf(problem.xu)) < problem.whole_m():
        return False
    is_defined = _are_defined(problem)
    if problem.x_space.count(is_defined) < problem.whole_m():
        return False
    is_residual = is_defined & (np.bincount(pattern.indices, minlength=problem.n) == 1)
    x = np.clip(problem.x0, problem.xl, problem.xu)
    is_squared = Exact(problem).at(x, np.zeros(problem.m)).diagonal() > 0
    if not problem.x_space.all(is_squared[is_residual]):
        return False
    # In a tracking problem the states define the controls, but they are as many, and squared too.
    is_overdetermined = problem.x_space.count(is_residual) > problem.whole_n() - problem.whole_m()
    return is_overdetermined or not problem.x_space.any(is_squared & ~is_defined)


def _are_defined(problem: Problem) -> Mask:
    is_defined = np.zeros(problem.n, np.bool_)
    for level in problem.definitions():
        is_defined[level.variables] = True
    return is_defined


def levenberg_marquardt(problem: Problem, options: Options, monitor: Monitor) -> Ending:
    x = starting_point(problem, options, monitor)
    steps = _DampedSteps(problem, x, options, monitor)
    point, detail = steps.point_at(steps.onto_constraints(x)), ""
    if point is None:
        return Ending(Reason.NO_STEP, "the model is undefined at the residuals of the start")
    while True:
        iterate = Iterate(point.x, point.y, 1.0 if detail else 0.0, detail)
        if ending := monitor.report(iterate).ending:
            return ending
        point, detail = steps.after(point)


METHOD = Method(levenberg_marquardt)


class _DampedSteps:
    def __init__(
        self,
        problem: Problem,
        x: Floats,
        options: Options,
        monitor: Monitor,
    ) -> None:
        self._problem, self._functions = problem, problem.functions
        self._defined, self._space = problem.definitions(), problem.x_space
        self._hessians, self._pattern = Exact(problem), problem.functions.jacobian_pattern
        self._system = system_for(problem, self._hessians.pattern, self._pattern, options, monitor)
        self._pivots = problem.functions.jacobian(x).copy()
        self._is_parameter = ~_are_defined(problem)
        self._damping, self._prefers_exact = FIRST_DAMPING, False

    def onto_constraints(self, x: Floats) -> Floats:
        x = np.clip(x, self._problem.xl, self._problem.xu)
        for constraints, variables, entries in self._defined:
            residual = self._functions.constraints(x) - self._problem.cl
            x = x.copy()
            x[variables] -= residual[constraints] / self._pivots[entries]
        return x

    def point_at(self, x: Floats) -> _FitPoint | None:
        functions, y = self._functions, np.zeros(self._problem.m)
        objective, gradient = functions.objective(x), functions.gradient(x)
        jacobian = functions.jacobian(x)
        reduced = gradient
        for constraints, variables, entries in reversed(self._defined):
            y[constraints] = -reduced[variables] / self._pivots[entries]
            reduced = gradient + self._pattern.transposed_dot(jacobian, y)
        is_finite = np.isfinite(objective) and self._space.all_finite(reduced)
        return _FitPoint(x, y, objective, jacobian, reduced) if is_finite else None

    def after(self, point: _FitPoint) -> tuple[_FitPoint, str]:
        """The next iterate, and words for the log."""
        plain, exact = (self._hessians.at(point.x, y) for y in (0 * point.y, point.y))
        rounding, growth = UNRESOLVED * abs(point.objective), 2.0
        while self._damping < LARGEST_CORRECTION:
            steps = self._step(point, exact) if self._prefers_exact else None
            name, hessian = ("newton", exact) if steps else ("gauss-newton", plain)
            if steps := steps or self._step(point, plain):
                straight, bent = steps
                x = self.onto_constraints(point.x + bent)
                gain = point.objective - self._functions.objective(x)
                foretold = [self._gain(point, straight, model) for model in (hessian, plain, exact)]
                if (
                    gain >= -rounding
                    and self._space.any(x != point.x)
                    and (new := self.point_at(x))
                ):
                    self._prefers_exact = abs(foretold[2] - gain) < abs(foretold[1] - gain)
                    share = min(1.0, (gain + rounding) / foretold[0]) if foretold[0] > 0 else 1.0
                    change = max(1 / 3, 1 - (2 * share - 1) ** 3)  # Nielsen's rule
                    self._damping = max(change * self._damping, LEAST_CORRECTION)
                    return new, name
            self._damping, growth = growth * self._damping, 2 * growth
        raise Abort(Reason.NO_STEP, "no step lowers the objective")

    def _step(self, point: _FitPoint, hessian: Hessian) -> tuple[Floats, Floats] | None:
        """Straight, and bent along the valley by a second-order correction.

        None if it is too long for its model: a parameter that leaps may cease to matter.
        """
        problem, x, reduced = self._problem, point.x, point.reduced
        active_bounds = (x <= problem.xl) & (reduced > 0) | (x >= problem.xu) & (reduced < 0)
        every_constraint, none = np.ones(problem.m, np.bool_), np.zeros(problem.n)
        system = ActiveSetSystem(
            self._system, hessian, point.jacobian, active_bounds, every_constraint
        )
        weights = self._is_parameter / np.maximum(np.abs(x), 1 / ORDINARY)
        with contextlib.suppress(InertiaError):
            if not system.factor(self._damping * max(abs(point.objective), EPSILON) * weights**2):
                return None
            straight = system.solve(-reduced, np.zeros(problem.m), none)[0]
            length = self._space.max_norm(straight * weights)
            end = np.clip(x + straight, problem.xl, problem.xu)
            residual = self._functions.constraints(end) - problem.cl if length <= 1 else None
            if residual is not None and problem.c_space.all_finite(residual):
                bend = system.solve(none, -residual, none)[0]
                return straight, straight + bend * (
                    self._space.max_norm(bend * weights) <= length / 2
                )
        return None

    def _gain(self, point: _FitPoint, step: Floats, hessian: Hessian) -> float:
        return -self._space.dot(step, point.reduced + hessian.dot(step) / 2)
