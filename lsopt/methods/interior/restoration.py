"""The restoration phase: the same iteration on problem (30), which minimises the violation."""

import math
from collections.abc import Callable

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.ending import Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.hessian.models import Hessian
from lsopt.methods.interior.barrier import Barrier
from lsopt.methods.interior.elastic import ElasticForm
from lsopt.methods.interior.form import Point, StandardForm
from lsopt.methods.interior.stepper import Stepper

PENALTY, REQUIRED_REDUCTION, TOLERANCE = 1e3, 0.9, 1e-8
THOROUGH_REDUCTION, RELENTING = 0.01, 1.25  # the first aim, and its growth in each iteration


class RestorationForm(ElasticForm):
    """min PENALTY Σ(p + n) + √mu/2 ‖D(x - x_R)‖², C(w) - p + n = 0.

    x_R moves up to the iterate whenever mu has fallen, as in a proximal point method. With a fixed
    one, only a tiny mu would let the iterates travel far.
    """

    weight = 0.0

    def __init__(self, original: StandardForm, anchor: Floats, mu: float) -> None:
        super().__init__(original, PENALTY)
        self.hessians = original.hessians.fresh()
        self.anchor_at(anchor, mu)

    def anchor_at(self, x: Floats, mu: float) -> None:
        self._anchor, self.anchored_mu = x, mu
        self._weights = 1 / np.maximum(1, np.abs(x)) ** 2
        self.follow(mu)

    def follow(self, mu: float) -> bool:
        self._proximity = math.sqrt(mu) * self._weights
        return True

    def _values(self, x: Floats) -> tuple[float, Floats]:
        objective = self.space.dot(0.5 * self._proximity, (x - self._anchor) ** 2)
        return objective, self.problem.functions.constraints(x)

    def _derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        return self._proximity * (x - self._anchor), self.problem.functions.jacobian(x)

    def hessian(self, point: Point, y: Floats) -> Hessian:
        return self.hessians.at(point.x, y, 0.0)

    def fill_diagonal(self, diagonal: Floats) -> None:
        diagonal[: self.n] = self._proximity
        diagonal[self.n :] = 0.0


def restore(
    state: Barrier, report: Callable[[Barrier], Ending | None], thorough: bool
) -> Ending | None:
    """Move `state` to a less violated point that its filter admits.

    If there is none nearby, the run ends. A `thorough` restoration first
    aims at a hundredth of the violation, and settles for less as its iterations pass.
    """
    start, original = state.point, state.form
    state.filter.add(start.violation, start.merit(state.mu))
    inner, form = _first_state(state)
    stepper = Stepper(inner, adaptive=False)
    stepper.update.least = min(TOLERANCE / 10, inner.mu)
    failures, aim = 0, THOROUGH_REDUCTION if thorough else REQUIRED_REDUCTION
    while True:
        if inner.error(0.0) <= TOLERANCE or stepper.is_stuck:
            return _infeasible(inner)
        if inner.mu < form.anchored_mu:
            form.anchor_at(inner.point.x, inner.mu)
            inner.refresh()
        if stepper.step():
            failures = 0
        elif (failures := failures + 1) > 1:
            return _infeasible(inner)
        else:
            form.absorb_residual(inner, inner.mu)
        trial = original.evaluate(inner.point.w[: form.size], inner.point.distance[form.inherited])
        aim = min(REQUIRED_REDUCTION, aim * RELENTING if inner.error(0.0) > TOLERANCE else 1.0)
        if (
            trial.violation <= aim * start.violation
            and state.filter.admits(trial.violation, trial.merit(state.mu))
            and original.differentiate(trial)
        ):
            state.resume_at(trial)
            state.length, state.kind = inner.length, "restored"
            return None
        inner.kind = "restoration"
        if ending := report(inner):
            return ending


def _infeasible(inner: Barrier) -> Ending:
    return Ending(Reason.INFEASIBLE, point=Iterate(inner.point.x, inner.y))


def _first_state(state: Barrier) -> tuple[Barrier, RestorationForm]:
    start, mu = state.point, max(state.mu, state.point.primal_error)
    form = RestorationForm(state.form, start.x, mu)
    point = form.relaxed(start.w, start.residual, mu)
    z = mu / point.distance
    z[form.inherited] = np.minimum(PENALTY, state.z)
    return Barrier(form, state.system, point, np.zeros(form.m), z, mu), form
