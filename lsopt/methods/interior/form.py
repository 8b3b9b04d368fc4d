"""The problem with equalities only: min F(w), C(w) = 0, lower ≤ w ≤ upper.

w holds x and then the extra variables. Each of those enters one constraint, with coefficient ±1,
so the KKT system eliminates it into that constraint's diagonal entry.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from lsopt.arrays import Floats, Ints, all_finite
from lsopt.core.problem import Problem
from lsopt.core.sparsity import add_at
from lsopt.hessian.models import Hessian, HessianModel
from lsopt.methods.interior import kernels
from lsopt.runtime import ranks

NEARLY_ALL = 0.9


@dataclass
class Point:
    w: Floats
    distance: Floats  # to each finite bound
    objective: float
    residual: Floats
    violation: float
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
        self.shared, self.whole_m = self.pattern.shared, problem.whole_m()
        # Then the bounds limit the steps, not the constraints' curvature, as in a linear program.
        self.is_nearly_linear = (
            ranks.count(problem.functions.linear_constraints) > NEARLY_ALL * self.whole_m
        )
        equality = problem.cl == problem.cu
        self.relaxation = np.where(equality, 0.0, relaxation)
        self.undefined_beyond = np.zeros(self.m, np.bool_)  # constraints, until a step takes note
        self.target = np.where(equality, problem.cl, 0.0)
        self.perturbation, self.perturbed_mu = np.zeros(self.m), 0.0
        owners = np.flatnonzero(~equality).astype(np.int32)
        lower = np.append(problem.xl, (problem.cl - relaxation)[owners])
        upper = np.append(problem.xu, (problem.cu + relaxation)[owners])
        self._set_variables(owners, np.full(len(owners), -1.0), lower, upper)
        # Any variables past `size` are elastic: each costs penalty (e + stiffness e² / 2).
        self.size, self.penalty, self.stiffness = len(lower), 0.0, 0.0

    def _set_variables(self, owners: Ints, signs: Floats, lower: Floats, upper: Floats) -> None:
        self.extra_constraint, self.extra_sign, self.lower, self.upper = owners, signs, lower, upper
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self.bounded = np.concatenate([below, above]).astype(np.int32)
        self.side = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.bound = np.concatenate([lower[below], upper[above]])
        self.damping = self.drag * np.isinf(upper - lower)[self.bounded]
        bounds = len(self.bound), owners, signs, self.bounded, self.side, self.bound, self.damping
        copies = ranks.copies(self.shared)
        self.layout = kernels.Layout(self.n, copies, len(owners), *bounds)
        self.counted = np.flatnonzero(self.bounded >= copies) if copies else slice(None)
        self.bounds = ranks.count(len(self.bound[self.counted]))  # of all ranks

    def over_bounds(self, a: Floats, b: Floats) -> float:
        """The sum of the products, in which a shared variable's bound counts once."""
        return ranks.dot(a[self.counted], b[self.counted])

    def tighten(self, relaxation: Floats, w: Floats) -> bool:
        """Take back the relaxation that exceeds `relaxation`, and move the slacks in w with it."""
        if not ranks.any(self.relaxation > relaxation):
            return False
        slacks, owners = slice(self.n, self.size), self.extra_constraint[: self.size - self.n]
        excess = np.maximum(self.relaxation - 0.5 * relaxation, 0.0) * (
            self.relaxation > relaxation
        )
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

    def _objective(self, x: Floats) -> float:
        return self.problem.functions.objective(x)

    def _gradient(self, x: Floats) -> Floats:
        return self.problem.functions.gradient(x)

    def _elastic_cost(self, elastic: Floats) -> float:
        return (
            self.penalty * ranks.sum(elastic.sum() + self.stiffness / 2 * elastic @ elastic)
            if self.penalty
            else 0.0
        )

    def evaluate(self, w: Floats, expected: Floats | None = None) -> Point:
        """A point whose values are undefined has infinite violation."""
        w = w.copy()
        distance = (
            kernels.RESOLUTION * np.abs(self.bound) + 1e-300
            if expected is None
            else expected.copy()
        )
        kernels.settle_distances(self.layout, w, distance)
        residual = self.constraints(w[: self.n])
        violation = ranks.sum(kernels.add_extras(self.layout, self.m, w, residual))
        objective = self._objective(w[: self.n]) + self._elastic_cost(w[self.size :])
        counted = distance[self.counted]
        barrier = ranks.sum(
            self.damping[self.counted].dot(counted) - np.add.reduce(np.log(counted))
        )
        if not math.isfinite(objective + violation + barrier):
            objective = violation = math.inf
            self._note_undefined(w[: self.n])
        return Point(w, distance, objective, residual, violation, barrier)

    def with_distances_of(self, point: Point, least: Floats) -> Point:
        """Moved at least this far from each bound, or a tenth of the way to the other."""
        least = np.minimum(least, 0.1 * (self.upper - self.lower).take(self.bounded))
        return self.evaluate(
            point.w + self.spread(self.side * np.maximum(least - point.distance, 0.0))
        )

    def differentiate(self, point: Point) -> bool:
        """Fill in the first derivatives; False if they are undefined."""
        point.gradient = np.zeros(len(point.w))
        point.gradient[: self.n] = self._gradient(point.w[: self.n])
        if self.penalty:
            point.gradient[self.size :] = self.penalty * (1 + self.stiffness * point.w[self.size :])
        point.jacobian = self.problem.functions.jacobian(point.w[: self.n])
        is_defined = all_finite(point.gradient) and all_finite(point.jacobian)
        if not is_defined:
            self._note_undefined(point.w[: self.n])
        return is_defined

    def _note_undefined(self, x: Floats) -> None:
        problem = self.problem
        values = problem.functions.constraints(x)
        is_beyond = (values <= problem.cl) | (values >= problem.cu)
        self.undefined_beyond |= is_beyond & (problem.cl < problem.cu)

    def hessian(self, point: Point, y: Floats) -> tuple[Hessian, Floats]:
        """The Lagrangian's Hessian in x, and a diagonal over w to add to it."""
        diagonal = np.zeros(len(point.w))
        diagonal[self.size :] = self.penalty * self.stiffness
        return self.hessians.at(point.w[: self.n], y), diagonal

    def constraints_gradient(self, point: Point, y: Floats) -> Floats:
        """Of yᵀC."""
        of_x = self.pattern.transposed_dot(point.jacobian, y)
        return np.concatenate([of_x, self.extra_sign * y.take(self.extra_constraint)])

    def lagrangian_gradient(self, point: Point, y: Floats) -> Floats:
        """Without the bounds' multipliers. The point remembers the last one."""
        if point.remembered is None or point.remembered[0] is not y:
            point.remembered = y, point.gradient + self.constraints_gradient(point, y)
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
