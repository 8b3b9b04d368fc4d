"""The reduced preconditioned conjugate gradient path method; equation numbers are Lin and Zhu's."""

from collections import deque

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.core.ending import Abort, Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.methods.descent.objective import FAR, DescentPoint, Objective, is_negligible
from lsopt.methods.descent.path import Forcing, Path, Vertex
from lsopt.methods.descent.path_bounds import first_segment
from lsopt.methods.descent.path_builder import PathBuilder
from lsopt.methods.descent.path_equalities import LinearEqualities
from lsopt.methods.descent.path_preconditioner import positive
from lsopt.methods.descent.path_projection import Box
from lsopt.methods.descent.second_order import SecondOrder, diagonal_of
from lsopt.options import Options
from lsopt.start.point import is_defined, starting_point

MAX_APPROACHES = 50


def cg_path(problem: Problem, options: Options, monitor: Monitor) -> Ending:
    kind = _BoundedState if problem.has_inequalities else _State
    state = kind(problem, options, monitor)
    recent: deque[float] = deque(maxlen=options.path_memory + 1)
    length, detail = 0.0, ""
    while True:
        iterate = Iterate(state.point.x, state.y, length, detail, correction=state.correction)
        if ending := monitor.report(iterate).ending:
            return ending
        recent.append(state.point.value)
        path, detail = state.build_path()
        lower, length = _search(state, path, max(recent), options)
        state.move_to(lower)


def _search(
    state: "_State", path: Path, reference: float, options: Options
) -> tuple[DescentPoint, float]:
    """The first point back from the end of the path that meets (3.1), and its share of τ."""
    objective, point, tau = state.objective, state.point, path.end
    # Aᵀy. Its term vanishes where Ax = b; it cancels what a rounding error in Ax does to f.
    constraint_term = state.lagrangian_gradient - point.gradient
    while tau < np.inf:
        x, predicted = state.along(path, tau)
        if is_negligible(path(tau)[0], point.x):
            break
        wanted = options.path_xi * predicted + float(constraint_term @ (x - point.x))
        trial = objective.at(x, ceiling=reference - wanted) if predicted >= 0 else None
        if trial and reference - point.value + objective.decrease(point, trial) >= wanted:
            if path.ray and tau == path.end:
                trial, tau = _follow_ray(state, path, trial)
            return trial, tau / path.end
        tau *= options.path_omega
    raise Abort(Reason.NO_STEP, "the search along the path found no better point")


def _follow_ray(state: "_State", path: Path, best: DescentPoint) -> tuple[DescentPoint, float]:
    """The model gives a ray no length, so go on while f keeps falling."""
    assert path.ray
    corner, t = path.vertices[-1].tau, 1.0
    while max_norm(best.x) < FAR and best.gradient @ path.ray.direction < 0:
        trial = state.objective.at(state.along(path, corner + 2 * t)[0], ceiling=best.value)
        if not trial or not state.objective.decrease(best, trial) > 0:
            break
        best = trial
        t = 2 * t
    return best, corner + t


class _State:
    """A point with Ax = b, with its multipliers, gradient of the Lagrangian and preconditioner."""

    def __init__(self, problem: Problem, options: Options, monitor: Monitor) -> None:
        self._problem = problem
        self._options = options
        self._monitor = monitor
        self._second = SecondOrder(problem, options, needs_matrix=False)
        x = starting_point(problem, options, monitor)
        units = monitor.units()
        self.objective = Objective(problem.functions, units.objective)
        self._equalities = LinearEqualities(problem, options, x, units.constraints)
        self._builder = PathBuilder(problem, options, monitor, self._second, x)
        self._forcing = Forcing(options.cg_tol)
        self.y = np.zeros(problem.m)
        self.move_to(self.objective.start(self._feasible_start(x)))

    @property
    def correction(self) -> float:
        """Of the preconditioner's inertia."""
        return self._builder.preconditioner.delta

    def _feasible_start(self, x: Floats) -> Floats:
        problem = self._problem
        for _ in range(MAX_APPROACHES):
            target = self._equalities.reach(x, self._builder.metric)
            if target is x:
                return x
            if is_defined(problem, target):
                self._monitor.note("Moved the start onto the linear equalities.")
                return target
            # Go part of the way, and aim again in a metric that steepens near the domain's edge.
            shares = (0.5**k for k in range(1, 40))
            share = next((t for t in shares if is_defined(problem, x + t * (target - x))), 0.0)
            old = x
            x = x + 0.9 * share * (target - x)
            matrix = self._second.at(x).matrix if self._second.exact else None
            metric = diagonal_of(matrix) if matrix else 1 / np.maximum(x * x, 1e-16)
            if not is_defined(problem, x) or is_negligible(x - old, x):
                x = old
                break
            self._builder.metric.use_diagonal(metric)
        if ending := self._monitor.report(Iterate(x, self.y)).ending:
            raise Abort(*ending)
        raise Abort(
            Reason.NO_STEP,
            "the objective is undefined at the points tried on the linear equalities",
        )

    def move_to(self, point: DescentPoint) -> None:
        restored = point.x
        if self._problem.m:
            restored = self._equalities.restore(point.x, self._builder.metric)
        self.point = point if restored is point.x else self.objective.at(restored) or point
        self._reduce(self.point.gradient + self._equalities.transposed_dot(self.y))

    def _reduce(self, gradient: Floats) -> None:
        """Least-squares multipliers, in the preconditioner's metric."""
        self.lagrangian_gradient = gradient
        for _ in range(3 if self._problem.m else 0):
            residual, change = self._builder.metric.reduce(gradient)
            self.lagrangian_gradient, _ = residual
            self.y = self.y - change
            if max_norm(self.lagrangian_gradient) >= 1e-4 * max_norm(gradient):
                break
            gradient = self.lagrangian_gradient  # mostly cancelled, so what is left is inaccurate

    def build_path(self) -> tuple[Path, str]:
        gradient = self.lagrangian_gradient
        return self._builder.build(self._second.at(self.point.x), gradient, self._forcing(gradient))

    def along(self, path: Path, tau: float) -> tuple[Floats, float]:
        """The point at τ, and the decrease that the model predicts for it."""
        step, predicted = path(tau)
        return self.point.x + step, predicted


class _BoundedState(_State):
    """The same within bounds, where the path is projected."""

    def _feasible_start(self, x: Floats) -> Floats:
        problem = self._problem
        self._box = Box(problem, self._options, self._monitor, self._equalities.jacobian)
        self._metric = 1 / np.maximum(1, np.abs(x)) ** 2
        x = self._inside(x)
        if not is_defined(problem, x):
            raise Abort(Reason.NO_STEP, "the objective is undefined at the projected start")
        return x

    def _inside(self, x: Floats) -> Floats:
        return self._box.project(x, self._metric).x

    def move_to(self, point: DescentPoint) -> None:
        self.point = point
        self._curvature = self._second.at(point.x)
        if self._curvature.matrix:
            self._metric = positive(diagonal_of(self._curvature.matrix))
        gradient = point.gradient + self._equalities.transposed_dot(self.y)
        self._full_step = self._box.project(point.x - gradient / self._metric, self._metric)
        self.y = self.y + self._full_step.y
        self.lagrangian_gradient = point.gradient + self._equalities.transposed_dot(self.y)

    def build_path(self) -> tuple[Path, str]:
        curvature, gradient = self._curvature, self.lagrangian_gradient
        step, image, length, active = first_segment(
            self._box, self.point.x, gradient, self._metric, curvature.dot, self._full_step
        )
        self._builder.set_active(active, curvature.matrix)
        first = Vertex(length, step, -float(step @ (gradient + image / 2)))
        tolerance = self._forcing((self._full_step.x - self.point.x) * self._metric)
        path, detail = self._builder.build(curvature, gradient + image, tolerance, first)
        return path, f"{detail} active {active.sum()}"

    def along(self, path: Path, tau: float) -> tuple[Floats, float]:
        x = self._inside(self.point.x + path(tau)[0])
        step = x - self.point.x
        return x, -float(step @ (self.lagrangian_gradient + self._curvature.dot(step) / 2))
