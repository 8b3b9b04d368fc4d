"""Chapter 5: a QP-free method on a working set, whose iterates may lie on the boundary.

In place of the rank test, V has the dual block -diag(-gᵢ / μᵢ). It vanishes on the active sides
of a solution, as in the thesis. Until then it regularises V, so gradients may be dependent.
"""

import numpy as np

from lsopt.arrays import Floats, Mask
from lsopt.methods.feasible.practical.damped import Damped
from lsopt.methods.feasible.sides import SideDirection, relative_norm
from lsopt.methods.feasible.working_set import kkt_radius, nearly_active


class QpFree(Damped):
    _centre = 0.0  # the product λᵢ × push of the last inward move, on each side

    def direction(self) -> SideDirection | None:
        z = np.maximum(self.estimate.multipliers, 0.0)
        radius = kkt_radius(self.point, z, self.residual)
        self._working = self._working_set(z, radius)
        self._error = max(min(radius**2, self.moved), 1e-20)
        slack = self._slack()
        self._mu = np.maximum(z, self._least_multipliers(slack))
        return self.convexified(self._working * self._mu / slack, self._solve_systems)

    def _working_set(self, z: Floats, radius: float) -> Mask:
        """Steps 1 to 3. Also the sides within reach of the last step, or with large multipliers."""
        point = self.point
        reach = self.options.working_set_epsilon * max(radius, self.moved)
        has_multiplier = z * point.spans**2 > point.mean_derivative * point.slack
        return nearly_active(point, reach) | has_multiplier

    def _slack(self) -> Floats:
        """-g. It has a floor on the boundary, or the multipliers of dependent sides explode."""
        point = self.point
        on_boundary = point.slack <= 100 * point.rounding
        return np.maximum(point.slack, on_boundary * 1e-3 * self._error**2 * point.spans)

    def _least_multipliers(self, slack: Floats) -> Floats:
        """A floor for μ, from the remaining KKT error and from the last inward move."""
        by_error = 0.03 * self._error * self.point.mean_derivative / self.point.spans
        return np.maximum(by_error, 0.1 * self._centre / slack)

    def _solve_systems(self) -> SideDirection:
        """Step 4. Each system gives the change from the one before."""
        guess = np.where(self._working, self._mu, 0.0)
        equalities = self.estimate.equalities
        first = self.system.newton(self.point.slack, guess, equalities)  # (i)
        change = self.system.displace(self._phi(first))  # (ii)
        second = first.plus(change, self.descent_share(first, change))
        inward = self.system.displace(-self._push(second))  # (iii)
        return second.plus(inward, self.descent_share(second, inward))  # (iv)

    def _phi(self, first: SideDirection) -> Floats:
        """Release the sides with negative multipliers, and bring back those that d⁰ would cross."""
        point, z = self.point, first.multipliers
        crossing = np.minimum(point.slack - self.sides.rates(point.jacobian, first.d), 0.0)
        release = np.minimum(z, 0.0) / np.maximum(self._mu, -z)
        phi: Floats = crossing + 0.01 * self._error * point.spans * release
        return phi

    def _push(self, second: SideDirection) -> Floats:
        """In place of ‖d¹‖^ν e, a push of that order which costs the same on every side."""
        point = self.point
        step_norm = min(relative_norm(second.d, self.point.x), 1.0)
        complementarity = float((self._mu * point.slack)[self._working].sum())
        total = min(0.1, step_norm ** (self.options.tilt_power - 1)) * complementarity
        self._centre = max(total, self.unreached(second)) / max(1, self._working.sum())
        push: Floats = self._centre / self._mu + 4 * point.rounding
        return push

    def detail(self) -> str:
        return f"working set {self._working.sum()} {super().detail()}".strip()
