"""Levenberg and Marquardt's method for a fit whose rows only define residuals or predictions.

Every iterate meets the rows, so the objective alone judges a step, as for a sum of squares. Without
the rows' curvature, the Hessian is Gauss and Newton's. Each step takes it or the exact one,
whichever foretold the last step better.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, UNRESOLVED, Floats, Indices, Mask, all_finite, max_norm
from lsopt.core.ending import Abort, Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.core.sizes import ORDINARY
from lsopt.linalg.system import InertiaError
from lsopt.methods import Method
from lsopt.options import Options
from lsopt.parts.curvature import LARGEST_SHIFT, LEAST_SHIFT, system_for
from lsopt.parts.hessians import Exact, Hessian
from lsopt.parts.pinned import PinnedSystem
from lsopt.parts.start import unpushed_start
from lsopt.runtime import ranks

DEEPEST = 4  # definitions that rest on each other; each costs an evaluation in every trial
# A step that changes a parameter by its own value costs this share of the objective, at first.
FIRST_DAMPING = 1e-3


class Definitions(NamedTuple):
    """Rows that are each linear in a variable which no later one uses."""

    rows: Indices
    variables: Indices
    entries: Indices  # of the Jacobian


def definitions(problem: Problem) -> list[Definitions]:
    """All rows, those of the objective's residuals first. Empty unless it is a nonlinear fit."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    if not (1 < problem.whole_m() < problem.whole_n() and ranks.all(problem.cl == problem.cu)):
        return []
    if not (functions.is_symbolic and functions.has_hessian) or ranks.all(functions.linear_rows):
        return []
    may_define = problem.defining_slopes() != 0
    is_open, found = np.ones(problem.m, np.bool_), list[Definitions]()
    while ranks.any(is_open) and len(found) < DEEPEST:
        is_live = is_open[pattern.rows]
        is_alone = np.bincount(pattern.indices[is_live], minlength=problem.n) == 1
        entries = np.flatnonzero(may_define & is_live & is_alone[pattern.indices])
        rows, first = np.unique(pattern.rows[entries].astype(np.intp), return_index=True)
        found.append(
            Definitions(rows, pattern.indices[entries[first]].astype(np.intp), entries[first])
        )
        is_open[rows] = False
    return [] if ranks.any(is_open) else found


class _Point(NamedTuple):
    x: Floats
    y: Floats
    objective: float
    jacobian: Floats
    reduced: Floats  # the gradient along the rows


def applies(problem: Problem, options: Options) -> bool:
    if options.hessian != "exact" or options.elastic or not (found := definitions(problem)):
        return False
    x = np.clip(problem.x0, problem.xl, problem.xu)
    curvature = Exact(problem).at(x, np.zeros(problem.m)).diagonal()
    return ranks.all(curvature[found[0].variables] > 0)


def levenberg_marquardt(problem: Problem, options: Options, monitor: Monitor) -> Ending:
    x = unpushed_start(problem, monitor, options.bound_push)
    steps = _Steps(problem, definitions(problem), x, options, monitor)
    point, detail = steps.point_at(steps.on_rows(x)), ""
    if point is None:
        return Ending(Reason.NO_STEP, "the model is undefined at the residuals of the start")
    while True:
        iterate = Iterate(point.x, point.y, 1.0 if detail else 0.0, detail)
        if ending := monitor.report(iterate).ending:
            return ending
        point, detail = steps.after(point)


METHOD = Method(levenberg_marquardt)


class _Steps:
    def __init__(
        self,
        problem: Problem,
        defined: list[Definitions],
        x: Floats,
        options: Options,
        monitor: Monitor,
    ) -> None:
        self._problem, self._functions, self._defined = problem, problem.functions, defined
        self._hessians, self._pattern = Exact(problem), problem.functions.jacobian_pattern
        self._system = system_for(problem, self._hessians.pattern, self._pattern, options, monitor)
        self._slopes = problem.functions.jacobian(x).copy()
        self._is_parameter: Mask = np.ones(problem.n, np.bool_)
        self._is_parameter[np.concatenate([part.variables for part in defined])] = False
        self._damping, self._prefers_exact = FIRST_DAMPING, False

    def on_rows(self, x: Floats) -> Floats:
        x = np.clip(x, self._problem.xl, self._problem.xu)
        for rows, variables, entries in reversed(self._defined):
            miss = self._functions.constraints(x) - self._problem.cl
            x = x.copy()
            x[variables] -= miss[rows] / self._slopes[entries]
        return x

    def point_at(self, x: Floats) -> _Point | None:
        functions, y = self._functions, np.zeros(self._problem.m)
        objective, gradient = functions.objective(x), functions.gradient(x)
        jacobian = functions.jacobian(x)
        reduced = gradient
        for rows, variables, entries in self._defined:
            y[rows] = -reduced[variables] / self._slopes[entries]
            reduced = gradient + self._pattern.transposed_dot(jacobian, y)
        is_finite = np.isfinite(objective) and all_finite(reduced)
        return _Point(x, y, objective, jacobian, reduced) if is_finite else None

    def after(self, point: _Point) -> tuple[_Point, str]:
        """The next iterate, and words for the log."""
        plain, exact = (self._hessians.at(point.x, y) for y in (0 * point.y, point.y))
        rounding, growth = UNRESOLVED * abs(point.objective), 2.0
        while self._damping < LARGEST_SHIFT:
            steps = self._step(point, exact) if self._prefers_exact else None
            name, hessian = ("newton", exact) if steps else ("gauss-newton", plain)
            if steps := steps or self._step(point, plain):
                straight, bent = steps
                x = self.on_rows(point.x + bent)
                gain = point.objective - self._functions.objective(x)
                foretold = [self._gain(point, straight, model) for model in (hessian, plain, exact)]
                if gain >= -rounding and ranks.any(x != point.x) and (new := self.point_at(x)):
                    self._prefers_exact = abs(foretold[2] - gain) < abs(foretold[1] - gain)
                    share = min(1.0, (gain + rounding) / foretold[0]) if foretold[0] > 0 else 1.0
                    change = max(1 / 3, 1 - (2 * share - 1) ** 3)  # Nielsen's rule
                    self._damping = max(change * self._damping, LEAST_SHIFT)
                    return new, name
            self._damping, growth = growth * self._damping, 2 * growth
        raise Abort(Reason.NO_STEP, "no step lowers the objective")

    def _step(self, point: _Point, hessian: Hessian) -> tuple[Floats, Floats] | None:
        """Straight, and bent along the valley by a second-order correction.

        None if it is too long for its model: a parameter that leaps may cease to matter.
        """
        problem, x, reduced = self._problem, point.x, point.reduced
        pinned = (x <= problem.xl) & (reduced > 0) | (x >= problem.xu) & (reduced < 0)
        every_row, none = np.ones(problem.m, np.bool_), np.zeros(problem.n)
        system = PinnedSystem(self._system, hessian, point.jacobian, pinned, every_row)
        weights = self._is_parameter / np.maximum(np.abs(x), 1 / ORDINARY)
        with contextlib.suppress(InertiaError):
            if not system.factor(self._damping * max(abs(point.objective), EPSILON) * weights**2):
                return None
            straight = system.solve(-reduced, np.zeros(problem.m), none)[0]
            length = max_norm(straight * weights)
            end = np.clip(x + straight, problem.xl, problem.xu)
            if length <= 1 and all_finite(miss := self._functions.constraints(end) - problem.cl):
                bend = system.solve(none, -miss, none)[0]
                return straight, straight + bend * (max_norm(bend * weights) <= length / 2)
        return None

    def _gain(self, point: _Point, step: Floats, hessian: Hessian) -> float:
        return -ranks.dot(step, point.reduced + hessian.dot(step) / 2, self._pattern.shared)
