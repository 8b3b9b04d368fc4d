"""The steps that the printed chapters have in common. Norms are Euclidean, as in the thesis."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from lsopt.arrays import EPSILON, Floats, Mask, all_finite, max_norm
from lsopt.core.ending import Abort, Reason
from lsopt.linalg.system import InertiaError
from lsopt.methods.feasible.iteration import Iteration
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection, SideValues, relative_norm


class Chapter(Iteration):
    working: Mask  # the sides in this iteration's systems
    corrected: Floats  # d̃

    @abstractmethod
    def direction(self) -> SideDirection:
        """d, with the multipliers for the Hessian's update. Leaves `system` factorised."""

    @abstractmethod
    def correction(self) -> Floats:
        """d̃ for the direction in `estimate`."""

    def norm(self, d: Floats) -> float:
        return float(np.linalg.norm(d))

    def plan(self) -> None:
        self.hessian = self.next_hessian()
        self.residual = self.lagrangian_gradient()
        self._is_planned = False
        try:
            self._make_definite()
            self.estimate = self.direction()
            self._is_planned = True
        except InertiaError:
            pass

    def _make_definite(self) -> None:
        """The thesis needs a positive definite H, so an exact one gets an inertia correction."""
        scales = np.ones(self.sides.n)

        def is_definite(delta: float) -> bool:
            return self.system.factor(self.point, self.hessian, delta * scales, None)

        if self.model.exact and not self.inertia(is_definite, lambda: True, growth=4.0):
            raise InertiaError
        self.regularisation = self.inertia.delta * scales

    def factor(self, weights: Floats) -> None:
        if not self.system.factor(self.point, self.hessian, self.regularisation, weights):
            raise InertiaError

    def solve(self, target: Floats) -> SideDirection:
        """With -∇f on the right, for λ less the last multipliers: accurate for any short step."""
        _, multipliers, equalities = self.estimate
        return self.system.newton(target, multipliers * self.working, equalities)

    def margin(self, wanted: float | Floats) -> Floats:
        """No margin can be smaller than the rounding of its side."""
        return np.maximum(wanted, 2 * self.point.rounding)

    def toward(self, aim: Floats, sides: Mask) -> Floats:
        """The shortest move, in H's norm, that takes these sides from g(x + d) to `aim`."""
        point = self.point
        x = self.point.x + self.estimate.d
        problem = self.sides.problem
        ahead = self.sides.values(np.clip(x, problem.xl, problem.xu))
        g = ahead.g + self.sides.rates(point.jacobian, x - ahead.x)  # linear beyond the bounds
        if not all_finite(g[sides]):
            return np.zeros(len(x))
        return self.system.displace(np.where(sides, aim - g, 0.0)).d

    def advance(self) -> None:
        if not self._is_planned:
            raise Abort(Reason.NO_STEP, "the printed method's subproblem has no solution")
        try:
            self.corrected = self.correction()
        except InertiaError:
            self.corrected = np.zeros(self.sides.n)
        rounding = 1e3 * EPSILON * max(1.0, max_norm(self.point.x))
        if self.norm(self.corrected) > max(self.norm(self.estimate.d), rounding):
            self.corrected = np.zeros(self.sides.n)
        self.move_to(*self._search())

    def leaves_corner(self) -> bool:
        try:
            self.advance()
        except Abort:
            return False
        return True

    def _search(self) -> tuple[FeasiblePoint, float]:
        """The first t of 1, β, β², ... for which x + t d + t² d̃ passes the chapter's tests."""
        noise = 2 * self.point.objective_noise(self.estimate)
        for t, values in self._trials():
            if self.is_allowed(values):
                objective = self.sides.objective(values)
                is_lower = objective <= self.highest_objective(t) + noise
                if is_lower and (found := self.sides.point(values, objective)):
                    return found, t
        raise Abort(Reason.NO_STEP, "the arc search found no better feasible point")

    def _trials(self) -> Iterator[tuple[float, SideValues]]:
        problem, start, d, t = self.sides.problem, self.point.x, self.estimate.d, 1.0
        while t == 1 or t * relative_norm(d, start) > EPSILON:
            x = start + t * d + t * t * self.corrected
            if ((problem.xl <= x) & (x <= problem.xu)).all():
                yield t, self.settled(self.sides.values(x))
            t *= self.options.arc_beta

    def settled(self, values: SideValues) -> SideValues:
        return values

    def is_allowed(self, values: SideValues) -> bool:
        return bool((values.g <= 0).all())

    def highest_objective(self, t: float) -> float:
        """Armijo's test."""
        slope = min(0.0, float(self.point.gradient @ self.estimate.d))
        return self.point.objective + self.options.arc_alpha * t * slope

    def detail(self) -> str:
        norm = f"|d| {self.norm(self.estimate.d):.1e}" if self._is_planned else ""
        working = "" if self.working.all() else f"working set {self.working.sum()}"
        return " ".join(filter(None, (norm, working, super().detail())))
