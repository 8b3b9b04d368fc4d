"""Elastic constraints: C(w) - p + n = 0, with p, n ≥ 0 paid for in the objective.

Every linearisation is then consistent, and the penalty holds the multipliers down.
"""

import numpy as np

from lsopt.arrays import Floats
from lsopt.methods.interior.barrier import Barrier
from lsopt.methods.interior.form import Point, StandardForm


class ElasticForm(StandardForm):
    def __init__(self, original: StandardForm, penalty: float, stiffness: float = 0.0) -> None:
        super().__init__(original.problem, original.hessians, original.relaxation, original.drag)
        self.perturb(original.perturbation, original.perturbed_mu)
        self.undefined_beyond = original.undefined_beyond
        self.penalty, self.stiffness = penalty, stiffness
        self.is_nearly_linear = False
        owners, ones = np.arange(self.m, dtype=np.int32), np.ones(self.m)
        self._set_variables(
            np.concatenate([original.extra_constraint, owners, owners]),
            np.concatenate([original.extra_sign, -ones, ones]),
            np.concatenate([original.lower, np.zeros(2 * self.m)]),
            np.concatenate([original.upper, np.full(2 * self.m, np.inf)]),
        )
        self.inherited = self.bounded < self.size

    def relaxed(self, w: Floats, residual: Floats, mu: float) -> Point:
        """The point with the best p and n for this w: (33), in a form without cancellation."""
        half = mu / (2 * self.penalty)
        smaller = half * (1 + half / (np.hypot(half, residual / 2) + np.abs(residual) / 2))
        elastic = smaller + np.maximum(residual, 0), smaller + np.maximum(-residual, 0)
        point = self.evaluate(np.concatenate([w, *elastic]))
        self.differentiate(point)
        return point

    def absorb_residual(self, state: Barrier, mu: float) -> None:
        """p and n can take up any residual."""
        state.jump_to(self.relaxed(state.point.w[: self.size], self.violation(state.point), mu), mu)

    def violation(self, point: Point) -> Floats:
        """The original problem's residual."""
        p, n = point.w[self.size :].reshape(2, -1)
        return point.residual + p - n
