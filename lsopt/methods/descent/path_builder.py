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
from lsopt.methods.descent.path_preconditioner import ApproximateRows, Preconditioner
from lsopt.methods.descent.second_order import Curvature, SecondOrder, diagonal_of
from lsopt.options import Options

REUSE_DIRECTIONS = 10  # an old factorisation that needs more has stopped paying
SHIFTED_DIRECTIONS = 50
# In directions: a factorisation that is estimated to cost less than the first is simply made. One
# path may take up to the second before the matrix is ordered, which tells the true cost.
CHEAP_FACTORISATION, BEFORE_ORDERING = 30, 200


class _Task(NamedTuple):
    curvature: Curvature
    gradient: Floats
    tolerance: float
    first: Vertex | None


class PathBuilder:
    def __init__(
        self, problem: Problem, options: Options, monitor: Monitor, second: SecondOrder, x: Floats
    ) -> None:
        self._problem, self._options, self._monitor = problem, options, monitor
        self.kind, self._budget, self._is_ordered = options.preconditioner, np.inf, False
        self._most = direction_limit(problem.n)
        if self.kind == "auto":
            self._choose(second)
        elif self.kind != "identity" and not second.model:
            raise OptionError(f"preconditioner={self.kind} needs the Hessian as a matrix")
        rows = problem.functions.jacobian_pattern, problem.functions.jacobian(x)
        approximates = options.row_drop and problem.m
        self.preconditioner = (ApproximateRows if approximates else Preconditioner)(
            problem, options, monitor, *rows
        )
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

    def hold(self, held: Mask, matrix: Hessian | None) -> None:
        self.preconditioner.hold(held)
        self._use(matrix)

    def build(
        self, curvature: Curvature, gradient: Floats, tolerance: float, first: Vertex | None = None
    ) -> tuple[Path, str]:
        """The path, and a few words for the log. `gradient` is the model's at `first`."""
        task, matrix = _Task(curvature, gradient, tolerance, first), curvature.matrix
        if matrix and self._budget < np.inf and (path := self._by_diagonal(task, matrix)):
            return path, _detail(path, "diagonal")
        most = self._most
        if matrix and self.kind == "hessian":
            if path := self._by_old_factors(task, matrix):
                return path, _detail(path, "old factors")
            if not self.preconditioner.holds(matrix):
                self.preconditioner.use(matrix)
            if self.metric is self.preconditioner:
                # Without a shift, the first direction is already Newton's.
                most = min(most, SHIFTED_DIRECTIONS) if self.preconditioner.shift else 1
        path = self._trace(task, lambda directions: directions < most)
        return path, _detail(path, "")

    def _trace(self, task: _Task, may_go_on: Callable[[int], bool]) -> Path:
        path = Path(self._problem.n, self._options.path_vertices, task.first)
        product, residual = task.curvature.dot, self.preconditioner(task.gradient)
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
        self.kind, self._budget = "hessian", np.inf
        return None

    def _by_old_factors(self, task: _Task, matrix: Hessian) -> Path | None:
        """With those of an earlier Hessian, if that resembles this one and soon gives the path."""
        if self.preconditioner.holds(matrix) or not self.preconditioner.resembles(matrix):
            return None
        path = self._trace(task, lambda directions: directions < REUSE_DIRECTIONS)
        return path if path.directions < REUSE_DIRECTIONS and not path.ray else None

    def _pays(self, directions: int, matrix: Hessian) -> bool:
        """Whether a path of so many directions is still cheaper than a factorisation."""
        if directions >= self._budget and not self._is_ordered:
            patterns = matrix.pattern, self._problem.functions.jacobian_pattern
            steps = shared_system(self._problem, *patterns, self._options).factorisation_steps()
            self._is_ordered, self._budget = True, steps if steps > self._budget else self._budget
        return directions < self._budget


def _detail(path: Path, preconditioner: str) -> str:
    words = f"cg {path.directions}", preconditioner, "negative curvature" if path.ray else ""
    return " ".join(filter(None, words))
