"""Chapter 2: feasible SQP whose one QP also tilts the direction inward."""

import numpy as np

from lsopt.methods.feasible.practical.sqp import Sqp
from lsopt.methods.feasible.sides import Direction

TILT = 0.002 / 0.25  # rᵢ / r
FIRST_SIGMA = 1e-3


class ActiveSetSqp(Sqp):
    def direction(self) -> Direction | None:
        point, spans = self.point, self.point.spans * self.sides.curved  # a linear side needs none
        nu = self.options.tilt_power - 1  # z supplies the last power of ‖d‖
        sigma = min(1.0, self.moved) ** nu if self.length else FIRST_SIGMA  # step 7
        # z is a change of the whole objective, so it grows with n: convert it to a side's units.
        total = max(
            point.mean_force * self.sides.n, float(np.abs(self.estimate.multipliers) @ spans)
        )
        return self.quadratic_step(TILT * sigma * spans / total)  # (2.3)
