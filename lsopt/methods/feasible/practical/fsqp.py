"""Feasible SQP that combines a descent direction with a feasible one, as chapter 4 does.

It serves for chapter 2 too: with the repeated correction, that chapter's tilt gains nothing.
"""

from lsopt.linalg.system import InertiaError
from lsopt.methods.feasible.practical.sqp import Sqp
from lsopt.methods.feasible.sides import SideDirection, relative_norm


class FeasibleSqp(Sqp):
    def direction(self) -> SideDirection | None:
        point = self.point
        descent = self.quadratic_step()  # (4.3)
        if descent is None:
            return None
        step_norm = relative_norm(descent.d, point.x)
        push = min(0.01 * min(step_norm, 1.0), min(step_norm, 1.0) ** self.options.tilt_power)
        try:
            inward = self.system.displace(-push * point.spans * self.sides.curved)  # (4.4)
        except InertiaError:
            return descent
        rho = self.descent_share(descent, inward)  # (4.6)
        # Nearly dependent sides can make d₁ long.
        rho = min(rho, 0.1 * step_norm / (relative_norm(inward.d, point.x) or 1.0))
        return descent._replace(d=descent.d + rho * inward.d)  # (4.5)
