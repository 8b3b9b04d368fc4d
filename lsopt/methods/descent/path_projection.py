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
FEASIBLE = 1e-11  # a violation, relative to the constraint's terms
TO_BOUNDARY = 0.995


class Projection(NamedTuple):
    x: Floats
    y: Floats  # the multipliers of the equalities
    active: Mask  # the variables at an active bound


class Box:
    """The points within the bounds that meet the linear equalities."""

    def __init__(
        self, problem: Problem, options: Options, monitor: Monitor, jacobian: Floats
    ) -> None:
        self._problem = problem
        self._jacobian = jacobian
        self._pattern = problem.functions.jacobian_pattern
        if problem.m:
            self._system = system_for(
                problem, problem.diagonal_pattern, self._pattern, options, monitor
            )

    def project(self, target: Floats, metric: Floats) -> Projection:
        x = np.clip(target, self._problem.xl, self._problem.xu)
        clipped = Projection(x, np.zeros(self._problem.m), x != target)
        if not self._problem.m or self._meets_equalities(x, target):
            return clipped
        if found := self._exchange(target, metric, clipped):
            return found
        if inner := self._interior(target, metric):
            on_bounds = np.where(inner.active, self._nearer_bound(inner.x), inner.x)
            return self._exchange(target, metric, inner._replace(x=on_bounds)) or inner
        raise Abort(Reason.NO_STEP, "no point within the bounds was found on the linear equalities")

    def _nearer_bound(self, x: Floats) -> Floats:
        lower, upper = self._problem.xl, self._problem.xu
        return np.where(x - lower < upper - x, lower, upper)

    def _residual(self, x: Floats) -> Floats:
        return self._problem.functions.constraints(x) - self._problem.cl

    def _meets_equalities(self, x: Floats, target: Floats) -> bool:
        terms = self._pattern.dot(np.abs(self._jacobian), np.abs(x)) + np.abs(self._problem.cl)
        rounding = UNRESOLVED * self._pattern.dot(np.abs(self._jacobian), np.abs(target))
        return bool((np.abs(self._residual(x)) <= FEASIBLE * terms + rounding).all())

    def _lagrangian_gradient(self, x: Floats, y: Floats, target: Floats, metric: Floats) -> Floats:
        return metric * (x - target) + self._pattern.transposed_dot(self._jacobian, y)

    def _factor(self, metric: Floats, diagonal: Floats) -> None:
        if not self._system.factor(metric, self._jacobian, diagonal, np.zeros(self._problem.m)):
            raise InertiaError

    def _exchange(self, target: Floats, metric: Floats, guess: Projection) -> Projection | None:
        """A primal-dual active-set method: add violated bounds, drop those with a wrong sign."""
        x, y, active = guess
        problem = self._problem
        for _ in range(MAX_EXCHANGES):
            try:
                self._factor(metric, np.where(active, RIGID, 0.0))
                gradient = np.where(active, 0.0, self._lagrangian_gradient(x, y, target, metric))
                dx, dy = self._system.solve(-gradient, -self._residual(x))
            except InertiaError:
                return None
            free = np.where(active, x, x + dx)
            y = y + dy
            x = np.clip(free, problem.xl, problem.xu)
            gradient = self._lagrangian_gradient(x, y, target, metric)
            inward = np.where(x == problem.xl, -1, 1) * gradient / metric
            rounding = UNRESOLVED * (np.abs(x) + np.abs(target))
            released = active & (inward > rounding)
            crossing = np.abs(x - free) > rounding
            if not (released | crossing).any():
                return Projection(x, y, active) if self._meets_equalities(x, target) else None
            active = active & ~released | crossing
        return None

    def _interior(self, target: Floats, metric: Floats) -> Projection | None:
        """Mehrotra's predictor and corrector. Row 0 of `slacks` and `z` is the lower bounds'."""
        problem = self._problem
        sign = np.array([[1.0], [-1.0]])
        bounds = np.array([problem.xl, problem.xu])
        is_finite = np.isfinite(bounds)
        x = np.clip(target, *bounds)
        reach = np.maximum(np.abs(x), np.abs(target - x)).clip(1.0)
        push = np.minimum(reach, (problem.xu - problem.xl) / 2)
        x = np.clip(x, problem.xl + push, problem.xu - push)
        y = np.zeros(problem.m)
        slacks = np.where(is_finite, sign * (x - bounds), 1.0)
        z = is_finite * float(np.mean(metric * reach**2)) / slacks
        found, earlier = None, slacks
        for _ in range(MAX_INTERIOR_STEPS):
            products = slacks * z
            if self._meets_equalities(x, target):
                # Toward the end, the slack of an active bound falls faster than its multiplier.
                active = (is_finite & (slacks < earlier / 2)).any(axis=0)
                found = Projection(np.clip(x, *bounds), y, active)
                if max_norm(np.minimum(slacks / reach, z / metric / reach)) <= FEASIBLE:
                    break
            try:
                self._factor(metric, (z / slacks).sum(axis=0))
                gradient = self._lagrangian_gradient(x, y, target, metric)
                aim = np.zeros_like(slacks)
                for is_predictor in (True, False):
                    barrier_term = (sign * aim / slacks).sum(axis=0)
                    dx, dy = self._system.solve(barrier_term - gradient, -self._residual(x))
                    d_slacks = is_finite * sign * dx
                    dz = (aim - products - z * d_slacks) / slacks
                    length = _longest(slacks, d_slacks, z, dz)
                    if is_predictor:
                        left = ((slacks + length * d_slacks) * (z + length * dz)).sum()
                        centre = (left / products.sum()) ** 2 * left / is_finite.sum()
                        aim = is_finite * (centre - length**2 * d_slacks * dz)
            except InertiaError:
                break
            length = TO_BOUNDARY * length
            if not length > EPSILON:
                break
            earlier = slacks
            x, y = x + length * dx, y + length * dy
            slacks, z = slacks + length * d_slacks, z + length * dz
        return found


def _longest(slacks: Floats, d_slacks: Floats, z: Floats, dz: Floats) -> float:
    """The step, up to 1, that keeps both positive."""
    use = np.fmax(-d_slacks / slacks, -dz / z)
    return 1 / float(np.nanmax(use, initial=1.0))
