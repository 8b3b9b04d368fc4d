"""The problem with equalities only: min F(w), C(w) = 0, lower ≤ w ≤ upper.

w holds x and then the extra variables. Each of those enters one constraint, with coefficient ±1,
so the KKT system eliminates it into that constraint's diagonal entry.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from lsopt.arrays import Floats, Ints
from lsopt.core.problem import Problem
from lsopt.core.sparsity import add_at
from lsopt.hessian.models import Hessian, HessianModel
from lsopt.methods.interior import kernels
from lsopt.methods.interior.workspace import slacks_for, workspace_for
from lsopt.start.point import inside

NEARLY_ALL = 0.9


@dataclass(slots=True)
class Point:
    w: Floats
    x: Floats  # its leading part
    distance: Floats  # to each finite bound
    objective: float
    residual: Floats
    violation: float  # the sum of the residuals' magnitudes
    primal_error: float  # the largest of them
    barrier: float  # the barrier function is objective + mu barrier
    gradient: Floats = field(init=False)
    jacobian: Floats = field(init=False)
    remembered: tuple[Floats, Floats] | None = None

    def merit(self, mu: float) -> float:
        return self.objective + mu * self.barrier


class StandardForm:
    weight = 1.0  # of the problem's own objective

    def __init__(
        self,
        problem: Problem,
        hessians: HessianModel,
        relaxation: Floats,
        drag: float,
    ) -> None:
        self.problem, self.hessians, self.n, self.m = problem, hessians, problem.n, problem.m
        self.drag = drag  # keeps a variable with one bound from drifting away, section 3.7
        self.pattern = problem.functions.jacobian_pattern
        self.space, self.whole_m = self.pattern.space, problem.whole_m()
        self.is_linear = problem.functions.linear_constraints
        # Then the bounds limit the steps, not the constraints' curvature, as in a linear program.
        self.is_nearly_linear = problem.c_space.count(self.is_linear) > NEARLY_ALL * self.whole_m
        slacks = slacks_for(problem.bounds, relaxation)
        self.relaxation, self.target = slacks.relaxation, slacks.target
        self.undefined_beyond = np.zeros(self.m, np.bool_)  # constraints, until a step takes note
        self.perturbation, self.perturbed_mu = np.zeros(self.m), 0.0
        self._set_variables(slacks.owners, slacks.signs, slacks.lower, slacks.upper)
        # Any variables past `size` are elastic: each costs penalty (e + stiffness e² / 2).
        self.size, self.penalty, self.stiffness = len(slacks.lower), 0.0, 0.0

    def _set_variables(self, owners: Ints, signs: Floats, lower: Floats, upper: Floats) -> None:
        self.extra_constraint, self.extra_sign, self.lower, self.upper = owners, signs, lower, upper
        work = self.work = workspace_for(self.pattern, owners, signs, lower, upper, self.drag)
        self.bounded, self.side = work.bounded, work.side
        self.bound, self.damping = work.bound, work.damping
        own = np.count_nonzero(work.bounded >= work.copies) if work.copies else work.bounds
        self.bounds = int(self.space.sum(own))  # of all ranks

    def tighten(self, relaxation: Floats, w: Floats) -> bool:
        """Take back the relaxation that exceeds `relaxation`, and move the slacks in w with it."""
        if not self.problem.c_space.any(self.relaxation > relaxation):
            return False
        slacks, owners = slice(self.n, self.size), self.extra_constraint[: self.size - self.n]
        excess = np.maximum(self.relaxation - 0.5 * relaxation, 0.0)
        excess *= self.relaxation > relaxation
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[slacks] += excess[owners]
        upper[slacks] -= excess[owners]
        nearer_lower = w[slacks] - self.lower[slacks] < self.upper[slacks] - w[slacks]
        w[slacks] += np.where(nearer_lower, 1, -1) * excess[owners]
        self.relaxation = self.relaxation - excess
        self._set_variables(self.extra_constraint, self.extra_sign, lower, upper)
        return True

    def spread(self, by_bound: Floats) -> Floats:
        """Sum a quantity of the bounds by variable."""
        total = np.zeros(len(self.lower))
        add_at(total, self.bounded, by_bound)
        return total

    def constraints(self, x: Floats) -> Floats:
        return self.problem.functions.constraints(x) - self.target

    def _values(self, x: Floats) -> tuple[float, Floats]:
        return self.problem.functions.values(x)

    def _derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        return self.problem.functions.derivatives(x)

    def _elastic_cost(self, elastic: Floats) -> float:
        return self.penalty * self.space.sum(elastic.sum() + self.stiffness / 2 * elastic @ elastic)

    def evaluate(self, w: Floats, expected: Floats | None = None) -> Point:
        """A point whose values are undefined has infinite violation."""
        w = w.copy()
        distance = np.empty(self.work.bounds) if expected is None else expected.copy()
        kernels.settle_distances(self.work, w, distance, expected is not None)
        return self._measured(w, distance, *self._values(w[: self.n]))

    def moved(self, point: Point, dw: Floats, change: Floats, length: float) -> Point:
        """`change` is the step of the distances."""
        w, distance = np.empty(len(dw)), np.empty(len(change))
        kernels.add_step(len(w), point.w, length, dw, w)
        kernels.add_step(len(distance), point.distance, length, change, distance)
        kernels.settle_distances(self.work, w, distance, True)
        return self._measured(w, distance, *self._values(w[: self.n]))

    def point_at(self, x: Floats, push: float = 0.0) -> Point:
        """For x within its bounds. The slacks follow their constraints, but stay inside."""
        (objective, values), n = self._values(x), self.n
        w, distance = np.empty(self.size), np.empty(self.work.bounds)
        w[:n] = x
        if self.size > n:
            slacks = values.take(self.extra_constraint)
            w[n:] = inside(slacks, self.lower[n:], self.upper[n:], push)
        kernels.settle_distances(self.work, w, distance, False)
        point = self._measured(w, distance, objective, values)
        self.differentiate(point)
        return point

    def _measured(self, w: Floats, distance: Floats, objective: float, values: Floats) -> Point:
        x, residual = w[: self.n], np.empty(self.m)
        found = kernels.measure_point(self.work, values, self.target, w, distance, residual)
        violation, barrier, primal_error = self.space.reduce(found, 2)
        if self.penalty:
            objective += self._elastic_cost(w[self.size :])
        if not math.isfinite(objective + violation + barrier):
            objective = violation = math.inf
            self._note_undefined(x)
        return Point(w, x, distance, objective, residual, violation, primal_error, barrier)

    def with_distances_of(self, point: Point, least: Floats) -> Point:
        """Moved at least this far from each bound, or a tenth of the way to the other."""
        least = np.minimum(least, 0.1 * (self.upper - self.lower).take(self.bounded))
        return self.evaluate(
            point.w + self.spread(self.side * np.maximum(least - point.distance, 0.0))
        )

    def differentiate(self, point: Point) -> bool:
        """Fill in the first derivatives; False if they are undefined."""
        of_x, point.jacobian = self._derivatives(point.x)
        point.gradient = np.empty(len(point.w))
        is_finite = kernels.extend_gradient(self.work, of_x, point.jacobian, point.gradient)
        if self.penalty:
            point.gradient[self.size :] = self.penalty * (1 + self.stiffness * point.w[self.size :])
        if not (is_defined := self.space.all(is_finite)):
            self._note_undefined(point.x)
        return is_defined

    def _note_undefined(self, x: Floats) -> None:
        problem = self.problem
        values = problem.functions.constraints(x)
        is_beyond = (values <= problem.cl) | (values >= problem.cu)
        self.undefined_beyond |= is_beyond & (problem.cl < problem.cu)

    def hessian(self, point: Point, y: Floats) -> Hessian:
        """Of the Lagrangian, in x."""
        return self.hessians.at(point.x, y)

    def fill_diagonal(self, diagonal: Floats) -> None:
        """With the curvature over w that `hessian` lacks."""
        diagonal.fill(0.0)
        if self.stiffness:
            diagonal[self.size :] = self.penalty * self.stiffness

    def lagrangian_gradient(self, point: Point, y: Floats) -> Floats:
        """Without the bounds' multipliers. The point remembers the last one."""
        if point.remembered is None or point.remembered[0] is not y:
            gradient = np.empty(len(point.w))
            kernels.lagrangian_gradient(self.work, point.gradient, point.jacobian, y, gradient)
            point.remembered = y, self.space.assemble(gradient)
        return point.remembered[1]

    def follow(self, mu: float) -> bool:
        """Adapt to a new barrier parameter; True if that changed the problem."""
        if not mu < self.perturbed_mu:
            return False
        self.perturb(self.perturbation * (mu / self.perturbed_mu), mu)
        return True

    @property
    def is_perturbed(self) -> bool:
        return self.perturbed_mu > 0

    def perturb(self, perturbation: Floats, mu: float) -> None:
        """Ask for C(w) = perturbation, which shrinks in proportion to mu from here on."""
        problem = self.problem
        self.perturbation, self.perturbed_mu = perturbation, mu
        self.target = np.where(problem.cl == problem.cu, problem.cl, 0.0) + perturbation

    def keep_damping(self, damping: Floats, distance: Floats) -> None:
        """In new scales. Otherwise a variable that drifts would gain a larger scale, and drift on.

        A lone bound's barrier is least at the distance 1 / damping, so nothing is drawn back.
        """
        most = np.maximum(self.damping, 1 / np.maximum(1.0, distance))
        self.damping[:] = np.clip(damping, self.damping, most)
