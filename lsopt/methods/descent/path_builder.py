"""Step 3 of the CG path method: the path, with the preconditioner that is cheapest for it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.errors import OptionError
from lsopt.hessian.kkt import shared_system
from lsopt.hessian.models import Hessian
from lsopt.linalg.conjugate import conjugate_directions, direction_limit
from lsopt.linalg.fill import estimated_steps
from lsopt.methods.descent.path import Path, Vertex
from lsopt.methods.descent.path_preconditioner import ApproximateJacobian, Preconditioner
from lsopt.methods.descent.second_order import Curvature, SecondOrder, diagonal_of
from lsopt.options import Options

REUSE_DIRECTIONS = 10  # an old factorisation that needs more has stopped paying
CORRECTED_DIRECTIONS = 50  # the most with a factorisation that needed an inertia correction
# A factorisation that is estimated to cost fewer directions than this is simply made.
CHEAP_FACTORISATION = 30
# One path may take so many directions before the matrix is ordered, which tells the true cost.
BEFORE_ORDERING = 200


class _Task(NamedTuple):
    curvature: Curvature
    gradient: Floats
    tolerance: float
    first: Vertex | None


class PathBuilder:
    def __init__(
        self, problem: Problem, options: Options, monitor: Monitor, second: SecondOrder, x: Floats
    ) -> None:
        self._problem = problem
        self._options = options
        self._monitor = monitor
        self.kind = options.preconditioner
        self._budget = np.inf
        self._is_ordered = False
        self._most = direction_limit(problem.n)
        if self.kind == "auto":
            self._choose(second)
        elif self.kind != "identity" and not second.model:
            raise OptionError(f"preconditioner={self.kind} needs the Hessian as a matrix")
        pattern = problem.functions.jacobian_pattern
        jacobian = problem.functions.jacobian(x)
        build = ApproximateJacobian if options.row_drop and problem.m else Preconditioner
        self.preconditioner = build(problem, options, monitor, pattern, jacobian)
        self.metric: Preconditioner = getattr(self.preconditioner, "exact", self.preconditioner)
        self._use(second.at(x).matrix if self.kind != "identity" else None)

    def _choose(self, second: SecondOrder) -> None:
        # Limited-memory BFGS has few distinct eigenvalues, so it needs no preconditioner.
        if not second.model or self._options.hessian == "lbfgs":
            self.kind = "identity"
            return
        steps = estimated_steps(second.model.pattern)
        self.kind = "hessian" if steps < CHEAP_FACTORISATION else "diagonal"
        if self.kind == "diagonal":
            self._budget = min(steps, BEFORE_ORDERING)

    def _use(self, matrix: Hessian | None) -> None:
        if matrix and self.kind == "hessian":
            self.preconditioner.use(matrix)
        elif matrix and self.kind == "diagonal":
            self.preconditioner.use_diagonal(diagonal_of(matrix))
        else:
            self.preconditioner.use_diagonal(np.ones(self._problem.n))

    def set_active(self, active: Mask, matrix: Hessian | None) -> None:
        self.preconditioner.set_active(active)
        self._use(matrix)

    def build(
        self, curvature: Curvature, gradient: Floats, tolerance: float, first: Vertex | None = None
    ) -> tuple[Path, str]:
        """The path, and a few words for the log. `gradient` is the model's at `first`."""
        task = _Task(curvature, gradient, tolerance, first)
        matrix = curvature.matrix
        if matrix and self._budget < np.inf and (path := self._by_diagonal(task, matrix)):
            return path, _detail(path, "diagonal")
        most = self._most
        if matrix and self.kind == "hessian":
            if path := self._by_old_factors(task, matrix):
                return path, _detail(path, "old factors")
            if not self.preconditioner.has_factorised(matrix):
                self.preconditioner.use(matrix)
            if self.metric is self.preconditioner:
                # Without an inertia correction, the first direction is already Newton's.
                most = min(most, CORRECTED_DIRECTIONS) if self.preconditioner.delta else 1
        path = self._trace(task, lambda directions: directions < most)
        return path, _detail(path, "")

    def _trace(self, task: _Task, may_go_on: Callable[[int], bool]) -> Path:
        path = Path(self._problem.n, self._options.path_vertices, task.first)
        product = task.curvature.dot
        residual = self.preconditioner(task.gradient)
        for segment in conjugate_directions(product, self.preconditioner, residual, task.tolerance):
            path.extend(segment)
            if not may_go_on(path.directions):
                break
        return path

    def _by_diagonal(self, task: _Task, matrix: Hessian) -> Path | None:
        """None once that costs more than a factorisation, which serves from then on."""
        if not (self._problem.m or task.first):  # a new diagonal costs no factorisation
            self._use(matrix)
        path = self._trace(task, lambda count: self._pays(count, matrix) and count < self._most)
        if path.directions < min(self._most, self._budget):
            return path
        self._monitor.note("The diagonal preconditioner has stopped paying; using the Hessian.")
        self.kind = "hessian"
        self._budget = np.inf
        return None

    def _by_old_factors(self, task: _Task, matrix: Hessian) -> Path | None:
        """With those of an earlier Hessian, if that resembles this one and soon gives the path."""
        if self.preconditioner.has_factorised(matrix) or not self.preconditioner.resembles(matrix):
            return None
        path = self._trace(task, lambda directions: directions < REUSE_DIRECTIONS)
        return path if path.directions < REUSE_DIRECTIONS and not path.ray else None

    def _pays(self, directions: int, matrix: Hessian) -> bool:
        """Whether a path of so many directions is still cheaper than a factorisation."""
        if directions >= self._budget and not self._is_ordered:
            patterns = matrix.pattern, self._problem.functions.jacobian_pattern
            steps = shared_system(self._problem, *patterns, self._options).factorisation_steps()
            self._is_ordered = True
            self._budget = steps if steps > self._budget else self._budget
        return directions < self._budget


def _detail(path: Path, preconditioner: str) -> str:
    words = f"cg {path.directions}", preconditioner, "negative curvature" if path.ray else ""
    return " ".join(filter(None, words))
