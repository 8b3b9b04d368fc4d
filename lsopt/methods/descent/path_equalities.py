"""The linear equalities Ax = b: reaching them, and staying on them."""

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.core.ending import Abort, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.problem import Problem
from lsopt.methods.descent.path_preconditioner import Preconditioner
from lsopt.options import Options

MAX_CORRECTIONS = 10


class LinearEqualities:
    def __init__(self, problem: Problem, options: Options, x: Floats, units: Floats) -> None:
        self._problem = problem
        self._pattern = problem.functions.jacobian_pattern
        self.jacobian = problem.functions.jacobian(x)
        self._scale = np.maximum(units, np.abs(problem.cl))
        self._inconsistent = options.constr_viol_tol
        self._allowed = 0.01 * min(options.tol, options.constr_viol_tol)

    def transposed_dot(self, y: Floats) -> Floats:
        """Aᵀy."""
        return self._pattern.transposed_dot(self.jacobian, y)

    def _residual(self, x: Floats) -> tuple[Floats, float]:
        """Ax - b where it exceeds rounding, and its largest relative entry."""
        residual = self._problem.functions.constraints(x) - self._problem.cl
        rounding = 4e-16 * self._pattern.dot(np.abs(self.jacobian), np.abs(x))
        residual[np.abs(residual) <= rounding] = 0.0
        return residual, max_norm(residual / self._scale)

    def restore(self, x: Floats, metric: Preconditioner) -> Floats:
        """The nearest point with Ax = b, or x itself if it is one."""
        residual, violation = self._residual(x)
        for _ in range(MAX_CORRECTIONS):
            if violation <= self._allowed:
                break
            moved = x - metric.solve(np.zeros_like(x), residual)[0]
            previous = violation
            x = moved
            residual, violation = self._residual(x)
            if not violation < 0.9 * previous:
                break
        return x

    def reach(self, x: Floats, metric: Preconditioner) -> Floats:
        """Like `restore`, and aborts if the equalities contradict each other."""
        x = self.restore(x, metric)
        residual, violation = self._residual(x)
        if violation > self._allowed:  # the equalities may only be ill conditioned
            metric.favour_constraints()
            x = self.restore(x, metric)
            residual, violation = self._residual(x)
        if violation > self._inconsistent:
            raise Abort(Reason.INFEASIBLE, "the linear equalities conflict", Iterate(x, residual))
        self._allowed = max(self._allowed, 2 * violation)  # the data allow no better
        return x
