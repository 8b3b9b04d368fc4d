"""The filter line search, with second-order corrections."""

import itertools
import math
from typing import NamedTuple

from lsopt.arrays import EPSILON
from lsopt.methods.interior.form import Point
from lsopt.methods.interior.newton import Direction, Newton

VIOLATION_MARGIN, MERIT_MARGIN, ARMIJO = 1e-5, 1e-8, 1e-8
VIOLATION_EXPONENT, MERIT_EXPONENT = 1.1, 2.3  # of the switching condition (19)
MAX_CORRECTIONS = 4
LARGEST_RISE = 1e5  # of the merit, relative to itself, in a step that is taken for its violation
VIOLATION_RANGE = 1e4  # above the first violation is the ceiling, and below it is "nearly feasible"
CEILING_DECAY = 0.7
NOTABLE_RISE, NEGLIGIBLE_VIOLATION = 4.0, 1e-8  # a step beyond both must be worth its violation
CURVATURE_MARGIN = 1.01  # so that a model without any curvature gets its whole step


class Step(NamedTuple):
    point: Point
    direction: Direction
    length: float
    backtracks: int = 0


class Reference(NamedTuple):
    """What a trial point is compared with."""

    violation: float
    merit: float
    slope: float

    @staticmethod
    def at(point: Point, direction: Direction, mu: float) -> "Reference":
        return Reference(point.violation, point.merit(mu), direction.slope)


class Filter:
    def __init__(self, first_violation: float) -> None:
        self._first = max(1.0, first_violation)
        self._ceiling, self._nearly_feasible = (
            factor * self._first for factor in (VIOLATION_RANGE, 1 / VIOLATION_RANGE)
        )
        self._entries: list[tuple[float, float]] = []
        self.highest = math.inf  # no merit above this is admitted, whatever its violation

    def clear(self) -> None:
        self._entries.clear()

    def add(self, violation: float, merit: float) -> None:
        self._entries.append(((1 - VIOLATION_MARGIN) * violation, merit - MERIT_MARGIN * violation))

    def admits(self, violation: float, merit: float) -> bool:
        return (
            violation < self._ceiling
            and merit < self.highest
            and all(violation <= v or merit <= f for v, f in self._entries)
        )

    def accepts(self, old: Reference, trial: Point, mu: float, length: float) -> bool:
        """Conditions (18) to (20). Accepting a step for its violation extends the filter."""
        merit = trial.merit(mu)
        rise = merit - old.merit - 10 * EPSILON * abs(old.merit)
        predicted = -min(old.slope, 0.0)
        switched = predicted > 0 and length * _power(predicted, MERIT_EXPONENT) > _power(
            old.violation, VIOLATION_EXPONENT
        )
        descends = switched and rise <= -ARMIJO * length * predicted
        if switched and old.violation <= self._nearly_feasible:
            progress = descends
        else:
            less_violated = trial.violation <= (1 - VIOLATION_MARGIN) * old.violation
            progress = (
                less_violated and old.violation > 0
            ) or rise <= -MERIT_MARGIN * old.violation
        is_bounded = rise < LARGEST_RISE * max(1, abs(old.merit))
        if not (progress and is_bounded and self.admits(trial.violation, merit)):
            return False
        # The ceiling sinks to the first violation's size, so the iterates cannot wander for long.
        lowest = max(CEILING_DECAY * self._ceiling, 10 * trial.violation, self._first)
        self._ceiling = min(self._ceiling, lowest)
        if not descends:
            self.add(old.violation, old.merit)
        return True

    def shortest(self, old: Reference) -> float:
        """Below this step length (23) no condition can be met."""
        length = VIOLATION_MARGIN
        if old.slope < 0:
            length = min(length, MERIT_MARGIN * old.violation / -old.slope)
            if old.violation <= self._nearly_feasible:
                switching = _power(old.violation, VIOLATION_EXPONENT)
                length = min(length, switching / max(_power(-old.slope, MERIT_EXPONENT), 1e-300))
        return max(0.05 * length, 1e-20)


def _power(base: float, exponent: float) -> float:
    return math.pow(min(base, 1e100), exponent)


def boundary_fraction(mu: float) -> float:
    return min(max(0.99, 1 - mu), 1 - 1e-10)


def move(newton: Newton, direction: Direction, length: float) -> Point:
    return newton.form.moved(newton.point, direction.w, direction.change.distance, length)


def line_search(newton: Newton, direction: Direction, mu: float, filter_: Filter) -> Step | None:
    """None if no acceptable step exists."""
    old = Reference.at(newton.point, direction, mu)
    length = direction.primal_length(boundary_fraction(mu))
    shortest = filter_.shortest(old)
    for backtracks in itertools.count():
        trial = move(newton, direction, length)
        step = Step(trial, direction, length, backtracks)
        if _is_acceptable(newton, trial, step, mu, filter_):
            return step
        if backtracks == 0 and 0 < trial.violation < math.inf and trial.violation >= old.violation:
            if corrected := _corrected(newton, step, mu, filter_):
                return corrected
        length /= 2
        if not length >= shortest:
            break
    return None


def _is_acceptable(newton: Newton, trial: Point, step: Step, mu: float, filter_: Filter) -> bool:
    """`trial` is the step's point, or a correction of it."""
    if trial.violation > max(NOTABLE_RISE * newton.point.violation, NEGLIGIBLE_VIOLATION):
        if not _is_worth_violation(newton, trial, step, mu):
            return False
    old = Reference.at(newton.point, step.direction, mu)
    return filter_.accepts(old, trial, mu, step.length) and newton.form.differentiate(trial)


def _is_worth_violation(newton: Newton, trial: Point, step: Step, mu: float) -> bool:
    """The filter alone accepts any lower objective that a larger violation has bought.

    Removing the error e of the linearised constraints will cost about yᵀe, so φ + yᵀe or the
    Lagrangian φ + yᵀC must not rise. And a correction δ that barely outweighs negative curvature
    gives a step of arbitrary length, so it is cut to α δ ‖d‖² ≤ dᵀ(W + δI)d.
    """
    point, direction = newton.point, step.direction
    y, space = newton.y + direction.y, newton.form.problem.c_space
    owed = space.dot(y, point.residual)
    cost = space.dot(y, trial.residual) - (1 - step.length) * owed
    if not trial.merit(mu) + cost - max(step.length * owed, 0.0) <= point.merit(mu):
        return False
    dx = direction.w[: newton.form.n]
    curvature = abs(owed - direction.slope)  # by Newton's equations
    correction = newton.delta * newton.form.space.dot(dx, dx)
    return step.length * correction <= CURVATURE_MARGIN * curvature


def _corrected(newton: Newton, first: Step, mu: float, filter_: Filter) -> Step | None:
    """Second-order corrections, (26) and (27)."""
    residual, (trial, _, length, _) = newton.point.residual, first
    for _ in range(MAX_CORRECTIONS):
        residual, before = length * residual + trial.residual, trial.violation
        direction = newton.direction(mu, first.direction.target, residual)
        length = direction.primal_length(boundary_fraction(mu))
        trial = move(newton, direction, length)
        if _is_acceptable(newton, trial, first, mu, filter_):
            return Step(trial, direction, length)
        if not trial.violation < 0.99 * before:
            break
    return None
