"""What chapters 2 to 4 share: a QP on the working set, and the update of section 3.5."""

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.monitor import Monitor
from lsopt.hessian.models import Hessian, Secant
from lsopt.linalg.system import InertiaError
from lsopt.methods.feasible.printed.chapter import Chapter
from lsopt.methods.feasible.printed.identification import Identification
from lsopt.methods.feasible.side_qp import Model, SideQp, active_set_step, wrong_sides
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection, Sides
from lsopt.options import Options

SIGMA = 0.5  # shrinks ε
DELTA, XI = 0.1, 0.5  # of the update; the thesis gives only their range
MAX_EXCHANGES = 5


class Sqp(Chapter):
    def __init__(
        self, sides: Sides, point: FeasiblePoint, options: Options, monitor: Monitor
    ) -> None:
        super().__init__(sides, point, options, monitor)
        self._identification = Identification(sides, options, monitor)
        self._qp = SideQp(sides)
        self._epsilon = options.working_set_epsilon
        self.working = np.zeros(sides.count, bool)
        self.updated = np.ones(sides.n)  # 1 for the variables that H is a model for

    def identify(self) -> None:
        found = self._identification.independent_set(self.point, self._epsilon, SIGMA)
        self.working, self._epsilon = found

    def quadratic_step(self, regularisation: Floats, tilt: Floats | None = None) -> SideDirection:
        """The library's solution, refined by the linear system on its active sides."""
        sides, point = self.sides, self.point
        step = self._qp.on(self.working, Model(point, self.hessian, regularisation, 1.0, tilt))
        if not step:
            raise InertiaError
        active = self.working & (step.multipliers > -point.g - sides.rates(point.jacobian, step.d))
        u0 = 1.0 if tilt is None else 1 / (1 + float(step.multipliers @ tilt))  # (2.10)
        hessian = self.hessian.times(1 / u0)
        for _ in range(MAX_EXCHANGES):
            if not self.system.factor(
                point, hessian, regularisation / u0, self.active_weights(active)
            ):
                break
            exact = active_set_step(self.system, point, active, step, tilt)
            violated, negative = wrong_sides(sides, point, exact, tilt)
            if not (violated & self.working | negative).any():
                return exact
            active = (active | violated & self.working) & ~negative
        return step

    def next_hessian(self) -> Hessian:
        return self.model.current() if isinstance(self.model, Secant) else super().next_hessian()

    def move_to(self, point: FeasiblePoint, length: float) -> None:
        if isinstance(self.model, Secant):
            self.model.absorb(*self._secant_pair(point))
        super().move_to(point, length)

    def _secant_pair(self, new: FeasiblePoint) -> tuple[Floats, Floats]:
        """s and ỹ. Chapters 2 and 4 omit the third case of aₖ, and H then becomes indefinite."""
        sides = self.sides
        old = self.point
        d, multipliers, _ = self.estimate
        s = (new.x - old.x) * self.updated
        of_sides = sides.transposed_dot(new.jacobian - old.jacobian, multipliers)
        y = new.gradient - old.gradient + of_sides
        # A bound's gradient does not change.
        y -= sides.transposed_dot(0 * old.jacobian, multipliers)
        gamma = min(self.norm(d) ** 2, XI)
        rates = sides.rates(old.jacobian, s) * (multipliers > 0)
        added = gamma * s + sides.transposed_dot(old.jacobian, rates)
        curvature = float(s @ y)
        if curvature >= DELTA * s @ s:
            a = 0.0
        elif curvature >= 0:
            a = 1.0
        else:
            a = 1 + float((gamma * s @ s - curvature) / (s @ added))
        return s, (y + a * added) * self.updated
