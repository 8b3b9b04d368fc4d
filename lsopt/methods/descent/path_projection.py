"""The nearest point that is within the bounds and on the linear equalities, in a diagonal metric.

Exchanging active bounds is fastest when few are wrong. But on a discretised equation each exchange
moves the edge of the active region by about one cell. So after a few, an interior iteration takes
over, whose length hardly depends on the mesh.
"""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, UNRESOLVED, Floats, Mask, max_norm
from lsopt.core.ending import Abort, Reason
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.hessian.active_set import RIGID
from lsopt.hessian.kkt import system_for
from lsopt.linalg.system import InertiaError
from lsopt.options import Options

MAX_EXCHANGES, MAX_INTERIOR_STEPS = 4, 100
ON_ROWS = 1e-11  # a violation, relative to the row's terms
TO_BOUNDARY = 0.995


class Projection(NamedTuple):
    x: Floats
    y: Floats  # the rows' multipliers
    held: Mask  # the variables that a bound stops


class Box:
    """The points within the bounds that meet the rows."""

    def __init__(
        self, problem: Problem, options: Options, monitor: Monitor, jacobian: Floats
    ) -> None:
        self._problem, self._jacobian = problem, jacobian
        self._rows = problem.functions.jacobian_pattern
        if problem.m:
            self._system = system_for(
                problem, problem.diagonal_pattern, self._rows, options, monitor
            )

    def project(self, target: Floats, metric: Floats) -> Projection:
        x = np.clip(target, self._problem.xl, self._problem.xu)
        clipped = Projection(x, np.zeros(self._problem.m), x != target)
        if not self._problem.m or self._is_on_rows(x, target):
            return clipped
        if found := self._exchange(target, metric, clipped):
            return found
        if inner := self._interior(target, metric):
            on_bounds = np.where(inner.held, self._nearer_bound(inner.x), inner.x)
            return self._exchange(target, metric, inner._replace(x=on_bounds)) or inner
        raise Abort(Reason.NO_STEP, "no point within the bounds was found on the linear equalities")

    def _nearer_bound(self, x: Floats) -> Floats:
        lower, upper = self._problem.xl, self._problem.xu
        return np.where(x - lower < upper - x, lower, upper)

    def _residual(self, x: Floats) -> Floats:
        return self._problem.functions.constraints(x) - self._problem.cl

    def _is_on_rows(self, x: Floats, target: Floats) -> bool:
        terms = self._rows.dot(np.abs(self._jacobian), np.abs(x)) + np.abs(self._problem.cl)
        rounding = UNRESOLVED * self._rows.dot(np.abs(self._jacobian), np.abs(target))
        return bool((np.abs(self._residual(x)) <= ON_ROWS * terms + rounding).all())

    def _slope(self, x: Floats, y: Floats, target: Floats, metric: Floats) -> Floats:
        return metric * (x - target) + self._rows.transposed_dot(self._jacobian, y)

    def _factor(self, metric: Floats, stiffness: Floats) -> None:
        if not self._system.factor(metric, self._jacobian, stiffness, np.zeros(self._problem.m)):
            raise InertiaError

    def _exchange(self, target: Floats, metric: Floats, guess: Projection) -> Projection | None:
        """Solve with the held variables fixed; hold those outside, and free those pulled in."""
        (x, y, held), problem = guess, self._problem
        for _ in range(MAX_EXCHANGES):
            try:
                self._factor(metric, np.where(held, RIGID, 0.0))
                slope = np.where(held, 0.0, self._slope(x, y, target, metric))
                move, change = self._system.solve(-slope, -self._residual(x))
            except InertiaError:
                return None
            free, y = np.where(held, x, x + move), y + change
            x = np.clip(free, problem.xl, problem.xu)
            inward = np.where(x == problem.xl, -1, 1) * self._slope(x, y, target, metric) / metric
            rounding = UNRESOLVED * (np.abs(x) + np.abs(target))
            released, crossing = held & (inward > rounding), np.abs(x - free) > rounding
            if not (released | crossing).any():
                return Projection(x, y, held) if self._is_on_rows(x, target) else None
            held = held & ~released | crossing
        return None

    def _interior(self, target: Floats, metric: Floats) -> Projection | None:
        """Mehrotra's predictor and corrector. Row 0 of a gap or a price is the lower bound's."""
        problem, sign = self._problem, np.array([[1.0], [-1.0]])
        bounds = np.array([problem.xl, problem.xu])
        is_finite, x = np.isfinite(bounds), np.clip(target, *bounds)
        reach = np.maximum(np.abs(x), np.abs(target - x)).clip(1.0)
        room = np.minimum(reach, (problem.xu - problem.xl) / 2)
        x, y = np.clip(x, problem.xl + room, problem.xu - room), np.zeros(problem.m)
        gaps = np.where(is_finite, sign * (x - bounds), 1.0)
        prices = is_finite * float(np.mean(metric * reach**2)) / gaps
        found, earlier = None, gaps
        for _ in range(MAX_INTERIOR_STEPS):
            products = gaps * prices
            if self._is_on_rows(x, target):
                # Toward the end, the gap of an active bound falls faster than its price does.
                held = (is_finite & (gaps < earlier / 2)).any(axis=0)
                found = Projection(np.clip(x, *bounds), y, held)
                if max_norm(np.minimum(gaps / reach, prices / metric / reach)) <= ON_ROWS:
                    break
            try:
                self._factor(metric, (prices / gaps).sum(axis=0))
                slope, aim = self._slope(x, y, target, metric), np.zeros_like(gaps)
                for is_predictor in (True, False):
                    pull = (sign * aim / gaps).sum(axis=0)
                    move, change = self._system.solve(pull - slope, -self._residual(x))
                    widening = is_finite * sign * move
                    rise = (aim - products - prices * widening) / gaps
                    length = _longest(gaps, widening, prices, rise)
                    if is_predictor:
                        left = ((gaps + length * widening) * (prices + length * rise)).sum()
                        centre = (left / products.sum()) ** 2 * left / is_finite.sum()
                        aim = is_finite * (centre - length**2 * widening * rise)
            except InertiaError:
                break
            if not (length := TO_BOUNDARY * length) > EPSILON:
                break
            x, y, earlier = x + length * move, y + length * change, gaps
            gaps, prices = gaps + length * widening, prices + length * rise
        return found


def _longest(gaps: Floats, widening: Floats, prices: Floats, rise: Floats) -> float:
    """The step, up to 1, that keeps both positive."""
    use = np.fmax(-widening / gaps, -rise / prices)
    return 1 / float(np.nanmax(use, initial=1.0))
