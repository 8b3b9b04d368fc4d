"""The reduced preconditioned conjugate gradient path method; equation numbers are Lin and Zhu's."""

from collections import deque
from itertools import islice

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.errors import OptionError
from lsopt.methods.descent import saddle
from lsopt.methods.descent.preconditioner import Preconditioner
from lsopt.methods.descent.rows import Rows
from lsopt.methods.descent.second_order import Curvature, SecondOrder, diagonal_of
from lsopt.options import Options
from lsopt.parts.conjugate import Forcing, Path, Residual, conjugate_directions, direction_limit
from lsopt.parts.hessians import Hessian
from lsopt.parts.objective import FAR, Objective, Point, is_negligible
from lsopt.parts.start import defined_start, is_defined
from lsopt.problem import Problem
from lsopt.result import Iterate, Monitor, Status, Stop

REUSE_DIRECTIONS = 10  # an old factorisation that needs more has stopped paying
SHIFTED_DIRECTIONS = 50
MAX_APPROACHES = 50


def cg_path(problem: Problem, options: Options, monitor: Monitor) -> None:
    state = _State(problem, options, monitor)
    recent: deque[float] = deque(maxlen=options.path_memory + 1)
    length, detail, escapes = 0.0, "", 0
    while True:
        optimal = monitor.report(Iterate(state.point.x, state.y, length, detail))
        if optimal:
            escapes += 1
            if escapes > saddle.MAX_ESCAPES or not (lower := state.leave_saddle()):
                return
            recent.clear()  # or a later step might climb back
            length, detail = 1.0, saddle.DETAIL
        else:
            recent.append(state.point.value)
            path, detail = state.build_path()
            lower, length = _search(state, path, max(recent), options)
        state.move_to(lower)


def _search(state: "_State", path: Path, reference: float, options: Options) -> tuple[Point, float]:
    """The first point back from the end of the path that meets (3.1), and its share of τ."""
    objective, point, tau = state.objective, state.point, path.end
    # On the rows this changes nothing; it cancels what rounding across them does to f.
    pull = state.reduced_gradient - point.gradient
    while tau < np.inf:
        step, predicted = path(tau)
        if is_negligible(step, point.x):
            break
        x = point.x + step
        wanted = options.path_xi * predicted + float(pull @ (x - point.x))
        trial = objective.at(x, ceiling=reference - wanted)
        if trial and reference - point.value + objective.decrease(point, trial) >= wanted:
            if path.ray and tau == path.end:
                trial, tau = _follow_ray(state, path, trial)
            return trial, tau / path.end
        tau *= options.path_omega
    raise Stop(Status.stalled, "the search along the path found no better point")


def _follow_ray(state: "_State", path: Path, best: Point) -> tuple[Point, float]:
    """The model gives a ray no length, so go on while f keeps falling."""
    assert path.ray
    corner, t = path.vertices[-1].tau, 1.0
    while max_norm(best.x) < FAR and best.gradient @ path.ray.direction < 0:
        trial = state.objective.at(state.point.x + path(corner + 2 * t)[0], ceiling=best.value)
        if not trial or not state.objective.decrease(best, trial) > 0:
            break
        best, t = trial, 2 * t
    return best, corner + t


class _State:
    """A point on the rows, with its multipliers, reduced gradient and preconditioner."""

    def __init__(self, problem: Problem, options: Options, monitor: Monitor) -> None:
        self._problem, self._options, self._monitor = problem, options, monitor
        self._kind = options.preconditioner
        self._residual: Residual | None = None
        self._second = SecondOrder(problem, options, needs_matrix=False)
        if self._kind == "auto":
            # Limited-memory BFGS has few distinct eigenvalues, so it needs no preconditioner.
            is_matrix = self._second.model and options.hessian != "lbfgs"
            self._kind = "hessian" if is_matrix else "identity"
        elif self._kind != "identity" and not self._second.model:
            raise OptionError(f"preconditioner={self._kind} needs the Hessian as a matrix")
        x = defined_start(problem, monitor, 0.0)
        units = monitor.units()
        self.objective = Objective(problem.functions, units.objective)
        self._rows = Rows(problem, options, x, units.rows)
        self._preconditioner = Preconditioner(problem, options, monitor, self._rows.jacobian)
        self._forcing, self.y = Forcing(options.cg_tol), np.zeros(problem.m)
        matrix = self._second.at(x).matrix if self._kind != "identity" else None
        if matrix and self._kind == "hessian":
            self._preconditioner.use(matrix)
        else:
            self._preconditioner.use_diagonal(diagonal_of(matrix) if matrix else np.ones(problem.n))
        self.move_to(self.objective.start(self._feasible_start(x)))

    def _feasible_start(self, x: Floats) -> Floats:
        problem = self._problem
        for _ in range(MAX_APPROACHES):
            target = self._rows.reach(x, self._preconditioner)
            if target is x:
                return x
            if is_defined(problem, target):
                self._monitor.note("Moved the start onto the linear equalities.")
                return target
            # Go part of the way, and aim again in a metric that steepens near the domain's edge.
            shares = (0.5**k for k in range(1, 40))
            share = next((t for t in shares if is_defined(problem, x + t * (target - x))), 0.0)
            old, x = x, x + 0.9 * share * (target - x)
            matrix = self._second.at(x).matrix if self._second.exact else None
            metric = diagonal_of(matrix) if matrix else 1 / np.maximum(x * x, 1e-16)
            if not is_defined(problem, x) or is_negligible(x - old, x):
                x = old
                break
            self._preconditioner.use_diagonal(metric)
        self._monitor.report(Iterate(x, self.y))
        raise Stop(Status.stalled, "the objective is undefined at the points tried on the rows")

    def move_to(self, point: Point) -> None:
        restored = self._rows.restore(point.x, self._preconditioner) if self._problem.m else point.x
        self.point = point if restored is point.x else self.objective.at(restored) or point
        self._reduce(self.point.gradient + self._rows.pull(self.y))

    def _reduce(self, gradient: Floats) -> None:
        """Least-squares multipliers, in the preconditioner's metric."""
        self.reduced_gradient, self._residual = gradient, None
        for _ in range(3 if self._problem.m else 0):
            self._residual, change = self._preconditioner.reduce(gradient)
            self.reduced_gradient, self.y = self._residual.vector, self.y - change
            if max_norm(self.reduced_gradient) >= 1e-4 * max_norm(gradient):
                break
            gradient = self.reduced_gradient  # mostly cancelled, so what is left is inaccurate

    def _refresh(self, matrix: Hessian) -> None:
        if not self._preconditioner.holds(matrix):
            self._preconditioner.use(matrix)
            self._reduce(self.reduced_gradient)

    def _may_reuse(self, matrix: Hessian) -> bool:
        """Whether to try the factorisation of an earlier, different Hessian."""
        return not self._preconditioner.holds(matrix) and self._preconditioner.resembles(matrix)

    def _trace(self, curvature: Curvature, tolerance: float, most: int) -> Path:
        path = Path(self._problem.n, self._options.path_vertices)
        residual = self._residual or self._preconditioner(self.reduced_gradient)
        segments = conjugate_directions(curvature.dot, self._preconditioner, residual, tolerance)
        for segment in islice(segments, most):
            path.extend(segment)
        return path

    def build_path(self) -> tuple[Path, str]:
        """Step 3's path, and a few words for the log."""
        curvature = self._second.at(self.point.x)
        tolerance, most = self._forcing(self.reduced_gradient), direction_limit(self._problem.n)
        if self._kind == "hessian" and curvature.matrix:
            if self._may_reuse(curvature.matrix):
                path = self._trace(curvature, tolerance, REUSE_DIRECTIONS)
                if path.directions < REUSE_DIRECTIONS and not path.ray:
                    return path, f"cg {path.directions} old factors"
            self._refresh(curvature.matrix)
            # Without a shift, the first direction is already Newton's.
            most = min(most, SHIFTED_DIRECTIONS) if self._preconditioner.shift else 1
        path = self._trace(curvature, tolerance, most)
        return path, f"cg {path.directions} {saddle.DETAIL if path.ray else ''}".strip()

    def leave_saddle(self) -> Point | None:
        exact = self._second.at(self.point.x) if self._second.exact else None
        if exact and exact.matrix and self._kind == "hessian":
            if saddle.is_diagonally_dominant(exact.matrix):
                return None
            if not self._may_reuse(exact.matrix):
                self._refresh(exact.matrix)
                if not self._preconditioner.shift:
                    return None
        return saddle.leave_saddle(
            self._problem, self.objective, self.point, exact, self._preconditioner
        )
