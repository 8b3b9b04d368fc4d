"""What feasible and minimax SQP share: solving the QP, and keeping its active set.

The library finds the active sides of the convexified QP. A linear system on those then gives the
solution to full accuracy, with only the inertia correction that their null space needs. While the
active set changes little from one iterate to the next, that system finds it without the library.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.core.monitor import Monitor
from lsopt.hessian.inertia import InertiaCorrection
from lsopt.hessian.models import Hessian
from lsopt.methods.feasible.arc import Arc
from lsopt.methods.feasible.practical.damped import Damped
from lsopt.methods.feasible.side_qp import (
    Model,
    SideQp,
    active_set_step,
    allowed_error,
    linearised_slack,
    wrong_sides,
)
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection, Sides, relative_norm
from lsopt.methods.feasible.working_set import kkt_radius, nearly_active
from lsopt.options import Options

T = TypeVar("T")
SHORT_STEP, FADE = 0.5, 0.25
MAX_EXCHANGES, SMALL_QP = 8, 100


class Sqp(Damped):
    def __init__(
        self, sides: Sides, point: FeasiblePoint, options: Options, monitor: Monitor
    ) -> None:
        super().__init__(sides, point, options, monitor)
        self._qp = SideQp(sides)
        self._projector = SideQp(sides)
        self._whole_space = InertiaCorrection()
        self._active: Mask = np.zeros(sides.count, bool)
        self._was_exact = False  # whether the last QP was solved by the linear system
        self._least_multipliers = np.zeros(sides.count)
        self._caution = 1.0  # the share of a convexified H that the library sees

    def quadratic_step(self) -> SideDirection | None:
        """The solution of (4.3). Leaves the system factorised on its active set."""
        self._qp.rows = 0
        if (
            self._was_exact
            and self.length
            and (step := self._exchange(self._active, self.estimate))
        ):
            return step
        if not (rough := self._from_library()):
            self._was_exact = False
            return None
        point = self.point
        slack = np.maximum(self._linearised_slack(rough.d), 0.0)
        active = rough.multipliers * point.spans**2 > point.largest_derivative * slack
        exact = self._exchange(active, rough)
        self._was_exact = exact is not None
        return exact or self._lengthened(rough, active)

    def next_hessian(self) -> Hessian:
        if not self.model.exact:
            return super().next_hessian()
        _, multipliers, equalities = self.estimate
        weights = np.maximum(multipliers, self._least_multipliers)
        return self.model.at(self.point.x, self.sides.constraint_multipliers(weights, equalities))

    def move_to(self, point: FeasiblePoint, length: float) -> None:
        """A side without a multiplier adds no curvature to H, and the QP's step then runs far along
        it. So after a short step, every curved side counts in H with more than the typical weight.
        """
        used = np.maximum(self.estimate.multipliers, self._least_multipliers)
        curved = self.sides.curved & ~self.sides.penalised
        super().move_to(point, length)
        if length < SHORT_STEP and curved.any():
            typical = (used * point.norms)[curved].mean()
            self._least_multipliers = curved * typical / max(length, FADE) / point.norms
        elif length == 1:
            self._least_multipliers = self._least_multipliers * min(FADE, self.moved)

    def _linearised_slack(self, d: Floats) -> Floats:
        return linearised_slack(self.sides, self.point, d)

    def _from_library(self) -> SideDirection | None:
        point, inertia = self.point, self._whole_space

        def is_convex(delta: float) -> bool:
            return self.system.factor(point, self.hessian, self.diagonal(delta), None)

        if self.model.exact and not inertia(is_convex, lambda: True, growth=4.0):
            return None
        # Convexity everywhere takes more curvature than the problem has, and so shortens the step.
        if not inertia.delta:
            self._caution = 1.0
        elif self.length == 1:
            self._caution = max(self._caution / 4, 1e-6)
        elif self.length < 0.5:
            self._caution = min(self._caution * 4, 1.0)
        model = Model(point, self.hessian, self.diagonal(inertia.delta), self._caution)
        radius = kkt_radius(point, self.estimate.multipliers, self.residual)
        near = nearly_active(point, self.options.working_set_epsilon * radius)
        return self._qp.solve(model, self._active, near)

    def _with_active(self, active: Mask, solve: Callable[[], T]) -> T | None:
        self._active = active
        return self.convexified(self.active_weights(active), solve)

    def _on_sides(self, active: Mask, guess: SideDirection) -> SideDirection | None:
        return self._with_active(
            active, lambda: active_set_step(self.system, self.point, active, guess)
        )

    def _exchange(self, active: Mask, guess: SideDirection) -> SideDirection | None:
        """Add violated sides, drop negative multipliers; None unless that soon solves the QP."""
        point = self.point
        wrong = self.sides.count + 1
        for _ in range(MAX_EXCHANGES):
            if not (step := self._on_sides(active, guess)):
                return None
            violated, negative = wrong_sides(self.sides, point, step)
            previous = wrong
            wrong = int((violated | negative).sum())
            if not wrong:
                return step if point.gradient @ step.d <= point.objective_noise(step) else None
            following = (active | violated) & ~negative
            if wrong > previous or np.array_equal(following, active) or self._is_crowded(following):
                return None
            active = following
        return None

    def _is_crowded(self, active: Mask) -> bool:
        """Whether these are clearly more sides than can be active at once."""
        freedom = self.sides.n - len(self.sides.equalities)
        return bool(active.sum() > max(self._active.sum(), freedom + 10))

    def _lengthened(self, step: SideDirection, active: Mask) -> SideDirection | None:
        """The library's step, moved toward the one on its active sides until a side blocks."""
        if not (target := self._on_sides(active, step)):
            return None
        slack = np.maximum(self._linearised_slack(step.d), 0.0)
        loss = slack - self._linearised_slack(target.d)
        # More active sides than can hold at once leave some of them violated.
        blocking = loss > np.where(active, slack + allowed_error(self.point, target.d), 0.0)
        d = step.d + (slack[blocking] / loss[blocking]).min(initial=1.0) * (target.d - step.d)
        is_steep = self.point.gradient @ d <= 0.5 * self.point.gradient @ step.d
        return step._replace(d=d) if is_steep else step

    def arc(self) -> Arc:
        return replace(super().arc(), activate=self._activate, project=self._project)

    def _project(self, t: float, slack: Floats, drift: Floats) -> Floats | None:
        """A large QP costs more than a somewhat shorter step loses."""
        is_worth = t <= 0.1 or self.sides.n <= SMALL_QP
        is_resolved = t * relative_norm(self.estimate.d, self.point.x) > 1e-10
        return (
            self._projector.shortest(self.point, slack, drift) if is_worth and is_resolved else None
        )

    def _activate(self, outside: Mask) -> bool:
        """A side with a zero multiplier needs the correction too, once it is in the way."""
        more = self._active | outside
        if np.array_equal(more, self._active) or self._is_crowded(more):
            return False
        return bool(self._with_active(more, lambda: True))

    def detail(self) -> str:
        rows = f"QP rows {self._qp.rows}" if self._qp.rows else ""
        return " ".join(filter(None, (f"active {self._active.sum()}", rows, super().detail())))
