"""Chapter 2: feasible SQP on an estimate of the active set, with one QP that tilts inward."""

import numpy as np

from lsopt.arrays import Floats
from lsopt.methods.feasible.printed.sqp import Sqp
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection

R, R_SIDE, GAMMA, FIRST_SIGMA = 0.25, 0.002, 0.5, 0.001


class ActiveSetSqp(Sqp):
    sigma = FIRST_SIGMA

    def direction(self) -> SideDirection:
        self.identify()  # steps 1 to 3
        tilt = np.full(self.sides.count, R_SIDE * self.sigma / R)
        return self.quadratic_step(self.regularisation, tilt)  # step 4, (2.3)

    def correction(self) -> Floats:
        """Step 5, (2.4)."""
        step_norm = self.norm(self.estimate.d)
        z = float(self.point.gradient @ self.estimate.d) / R
        if step_norm**2 >= -R_SIDE * self.sigma * z:  # ρₖ = 0
            inside = step_norm**self.options.arc_tau
        else:
            inside = -R_SIDE * self.sigma**GAMMA * z * step_norm
        self.factor(self.active_weights(self.working))
        return self.toward(-self.margin(inside), self.working)

    def move_to(self, point: FeasiblePoint, length: float) -> None:
        """Steps 7 and 8. Without its cap, σ can reach millions."""
        self.sigma = min(self.norm(self.estimate.d) ** (self.options.tilt_power - 1), 1.0)
        super().move_to(point, length)
