"""What feasible and minimax SQP share: solving the QP, and holding its active sides.

The library finds the active sides of the convexified QP. A linear system on those then gives the
solution to full accuracy, with H shifted only as far as their null space needs. While the active
sides change little from one iterate to the next, that system finds them without the library.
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
    allowed_error,
    held_step,
    spare_room,
    wrong_sides,
)
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection, Sides, relative_size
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
        self._qp, self._projector, self._whole_space = (
            SideQp(sides),
            SideQp(sides),
            InertiaCorrection(),
        )
        self._held: Mask = np.zeros(sides.count, bool)
        self._was_exact = False  # whether the last QP was solved by the linear system
        self._least_multipliers = np.zeros(sides.count)
        self._caution = 1.0  # the share of a convexified H that the library sees

    def quadratic_step(self) -> SideDirection | None:
        """The solution of (4.3). Leaves its active sides held."""
        self._qp.rows = 0
        if self._was_exact and self.length and (step := self._exchange(self._held, self.estimate)):
            return step
        if not (rough := self._from_library()):
            self._was_exact = False
            return None
        point, spare = self.point, np.maximum(self._spare(rough.d), 0.0)
        active = rough.multipliers * point.spans**2 > point.largest_force * spare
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

    def _spare(self, d: Floats) -> Floats:
        return spare_room(self.sides, self.point, d)

    def _from_library(self) -> SideDirection | None:
        point, inertia = self.point, self._whole_space

        def is_convex(shift: float) -> bool:
            return self.system.factor(point, self.hessian, self.diagonal(shift), None)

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
        return self._qp.solve(model, self._held, near)

    def _hold(self, held: Mask, solve: Callable[[], T]) -> T | None:
        self._held = held
        return self.convexified(self.holding(held), solve)

    def _on_sides(self, held: Mask, guess: SideDirection) -> SideDirection | None:
        return self._hold(held, lambda: held_step(self.system, self.point, held, guess))

    def _exchange(self, held: Mask, guess: SideDirection) -> SideDirection | None:
        """Hold violated sides and release pulling ones; None unless that soon solves the QP."""
        point, wrong = self.point, self.sides.count + 1
        for _ in range(MAX_EXCHANGES):
            if not (step := self._on_sides(held, guess)):
                return None
            violated, pulling = wrong_sides(self.sides, point, step)
            previous, wrong = wrong, int((violated | pulling).sum())
            if not wrong:
                return step if point.gradient @ step.d <= point.objective_noise(step) else None
            following = (held | violated) & ~pulling
            if wrong > previous or np.array_equal(following, held) or self._is_crowded(following):
                return None
            held = following
        return None

    def _is_crowded(self, held: Mask) -> bool:
        """Whether these are clearly more sides than can be active at once."""
        freedom = self.sides.n - len(self.sides.equalities)
        return bool(held.sum() > max(self._held.sum(), freedom + 10))

    def _lengthened(self, step: SideDirection, active: Mask) -> SideDirection | None:
        """The library's step, moved toward the one on its active sides until a side blocks."""
        if not (target := self._on_sides(active, step)):
            return None
        spare = np.maximum(self._spare(step.d), 0.0)
        loss = spare - self._spare(target.d)
        # More active sides than can hold at once leave some of them violated.
        blocking = loss > np.where(active, spare + allowed_error(self.point, target.d), 0.0)
        d = step.d + (spare[blocking] / loss[blocking]).min(initial=1.0) * (target.d - step.d)
        is_steep = self.point.gradient @ d <= 0.5 * self.point.gradient @ step.d
        return step._replace(d=d) if is_steep else step

    def arc(self) -> Arc:
        return replace(super().arc(), hold=self._hold_too, project=self._project)

    def _project(self, t: float, room: Floats, drift: Floats) -> Floats | None:
        """A large QP costs more than a somewhat shorter step loses."""
        is_worth = t <= 0.1 or self.sides.n <= SMALL_QP
        is_resolved = t * relative_size(self.estimate.d, self.point.x) > 1e-10
        return (
            self._projector.shortest(self.point, room, drift) if is_worth and is_resolved else None
        )

    def _hold_too(self, outside: Mask) -> bool:
        """A side with a zero multiplier needs the correction too, once it is in the way."""
        more = self._held | outside
        if np.array_equal(more, self._held) or self._is_crowded(more):
            return False
        return bool(self._hold(more, lambda: True))

    def detail(self) -> str:
        rows = f"QP rows {self._qp.rows}" if self._qp.rows else ""
        return " ".join(filter(None, (f"active {self._held.sum()}", rows, super().detail())))
