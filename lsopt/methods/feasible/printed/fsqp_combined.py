"""Chapter 4: feasible SQP that combines a descent direction d₀ with a feasible one, d₁."""

import numpy as np

from lsopt.arrays import Floats
from lsopt.methods.feasible.printed.sqp import Sqp
from lsopt.methods.feasible.sides import SideDirection


class CombinedSqp(Sqp):
    def direction(self) -> SideDirection:
        self.identify()  # steps 1 to 3
        descent = self.quadratic_step(self.regularisation)  # step 4, (4.3)
        self.factor(self.active_weights(self.working))
        push = np.full(self.sides.count, self.norm(descent.d) ** self.options.tilt_power)
        inward = self.system.displace(-push)  # (4.4), with 0 for -∇f, or d would tend to 3d₀
        rho = self.descent_share(descent, inward)  # the printed (4.6) can cancel all the descent
        return descent._replace(d=descent.d + rho * inward.d)  # (4.5)

    def correction(self) -> Floats:
        """Step 5, (4.7)."""
        inside = self.margin(self.norm(self.estimate.d) ** self.options.arc_tau)
        return self.toward(-inside, self.working)
