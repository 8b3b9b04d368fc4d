"""Chapter 6: a QP-free method whose iterates stay strictly inside.

Row i of its matrix is ηᵢ ∇gᵢᵀd - √2 θᵢ λᵢ. Only the ratio ηᵢ / √2 θᵢ matters, and on a side that
becomes active it tends to μᵢ / -gᵢ. That limit is the weight here, since it has the right units.
"""

from dataclasses import replace

import numpy as np

from lsopt.arrays import Floats
from lsopt.methods.feasible.arc import Arc
from lsopt.methods.feasible.practical.damped import Damped
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection, relative_norm

KEEP = 0.01  # the share of each slack and multiplier that a long step leaves


class QpFreeInterior(Damped):
    needs_interior = True
    _keep = KEEP
    _centre = 0.0  # the product -gᵢ λᵢ that the direction aims at

    def direction(self) -> SideDirection | None:
        self._mu = self.estimate.multipliers
        return self.convexified(self._mu / self.point.slack, self._solve_systems)

    def _solve_systems(self) -> SideDirection:
        newton = self.system.newton(self.point.slack, self._mu, self.estimate.equalities)  # (6.2)
        if not self.sides.count:
            return newton
        inward = self.system.displace(-self._push(newton))  # (6.3), less (6.2)
        beta = self.descent_share(newton, inward)
        self._centre *= beta
        return newton.plus(inward, beta)

    def _push(self, newton: SideDirection) -> Floats:
        """In place of ‖d₀‖^δ e, Mehrotra's push: it evens out the products -gᵢ λᵢ."""
        point, mu, slack = self.point, self._mu, self.point.slack
        rates = self.sides.rates(point.jacobian, newton.d)
        change = newton.multipliers - mu
        primal, dual = (1 / float(use.max(initial=1.0)) for use in (rates / slack, -change / mu))
        now = slack @ mu
        then = (slack - primal * rates) @ (mu + dual * change)
        step_norm = min(relative_norm(newton.d, point.x), 1.0)
        least = min(KEEP, step_norm ** (self.options.tilt_power - 1))
        sigma = float(np.clip((then / now) ** 2, least, 0.5))
        if self.sides.penalised.any():
            # If complementarity falls ahead of the residual, curved constraints block the steps.
            sigma = max(sigma, min(0.5, float(np.abs(self.residual) @ point.scales / now)))
        self._centre = max(sigma * float(now), self.unreached(newton)) / len(mu)
        self._keep = min(KEEP, 0.5 * sigma)
        push: Floats = (self._centre + primal * dual * rates * change) / mu + 4 * point.rounding
        return push

    def arc(self) -> Arc:
        return replace(super().arc(), keep=self._keep)  # (6.4), (6.5)

    def move_to(self, point: FeasiblePoint, length: float) -> None:
        super().move_to(point, length)
        if not self.sides.count:
            return
        # Step 5, with a floor in each side's own units in place of ‖d₀‖.
        multipliers, slack = self.estimate.multipliers, self.point.slack
        mean = float(np.maximum(multipliers, 0) @ slack) / len(slack)
        product = max(self._centre, 0.1 * mean, 1e-100)
        floor = np.maximum(0.1 * product / slack, self._keep * self._mu)
        self.estimate = self.estimate._replace(multipliers=np.maximum(multipliers, floor))
