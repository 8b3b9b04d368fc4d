"""One step of the barrier iteration. The restoration phase runs the same code."""

import math

from lsopt.linalg.system import InertiaError
from lsopt.methods.interior import kernels
from lsopt.methods.interior.barrier import Barrier
from lsopt.methods.interior.barrier_update import BarrierUpdate
from lsopt.methods.interior.newton import Direction, Newton
from lsopt.methods.interior.safeguards import BlowUp, Crawl, Drift, Jam
from lsopt.methods.interior.search import Step, boundary_fraction, line_search, move

STIFFEN_AFTER = 5  # backtracks, which show that the inertia correction was too small
MOST_TINY_STEPS = 2


class Stepper:
    def __init__(self, state: Barrier, adaptive: bool) -> None:
        self.state, self.update = state, BarrierUpdate(state, adaptive)
        self.crawl, self._jam, self._blow_up = Crawl(), Jam(state), BlowUp()
        self._drift = Drift(state)

    @property
    def is_stuck(self) -> bool:
        return self.state.tiny_steps > MOST_TINY_STEPS

    def step(self) -> bool:
        """False if no step was found, which calls for restoration."""
        state, state.kind = self.state, ""
        self.update.before_step()
        self._blow_up.repair(state)
        step = self._find_step()
        while self._is_suspect(step) and state.system.increase_quality():
            step = self._find_step()
        if not step:
            return False
        self.crawl.note(state.point.violation, step)
        state.accept(step)
        if mu := self._jam.raised_mu(state, step):
            self.update.hold(mu)
        return True

    def _is_suspect(self, step: Step | None) -> bool:
        return self._drift.is_found(self.state, step) if step else self._drift.is_likely(self.state)

    def _find_step(self) -> Step | None:
        state = self.state
        newton = Newton(state.form, state.system, state.point, state.y, state.z)
        try:
            direction = state.inertia(newton.factor, lambda: self.update.direction(newton))
            return self._search(newton, direction) if direction else None
        except InertiaError:
            return None

    def _search(self, newton: Newton, direction: Direction) -> Step | None:
        state = self.state
        if state.form.space.all(kernels.is_tiny(len(direction.w), state.point.w, direction.w)):
            state.tiny_steps, state.kind = state.tiny_steps + 1, "tiny"
            return self._unchecked_step(newton, direction)
        state.tiny_steps = 0
        step = line_search(newton, direction, state.mu, state.filter)
        if not step and direction.corrected:
            step = line_search(newton, newton.direction(state.mu), state.mu, state.filter)
        if step and step.backtracks >= STIFFEN_AFTER:
            state.inertia.stiffen(2.0 ** (step.backtracks - 1))
        return step

    def _unchecked_step(self, newton: Newton, direction: Direction) -> Step | None:
        """Within rounding the filter cannot judge a step, but the multipliers may still need it."""
        length = direction.primal_length(boundary_fraction(self.state.mu))
        trial = move(newton, direction, length)
        is_defined = trial.violation < math.inf and self.state.form.differentiate(trial)
        return Step(trial, direction, length) if is_defined else None
