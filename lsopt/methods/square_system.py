"""Newton's method for a system whose equalities leave no freedom, as in a flowsheet simulation.

The bounds are not part of the step, and the start is not pushed away from them. A variable that
would cross one is held just inside, and the others go the whole way. If that does not converge,
the system is solved from the start again, block by block in its triangular order.
"""

import contextlib
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Mask, gathered
from lsopt.core.ending import Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.core.space import UNSHARED
from lsopt.core.sparsity import Pattern
from lsopt.hessian.active_set import RIGID
from lsopt.hessian.kkt import system_for
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.linalg.triangular import levels
from lsopt.methods import Method
from lsopt.options import Options
from lsopt.runtime import ranks
from lsopt.start.missing_values import lacks_value
from lsopt.start.point import is_defined, starting_point

KEPT_DISTANCE = 0.01  # the share of its distance that a variable keeps when a bound stops it
SHORTEST_STEP, BACKTRACK = 1e-3, 0.3
PATIENCE = 3  # iterations that may pass without halving the residual or the step
BLOCK_PATIENCE = 10  # a block's iterations are cheap, and nothing better comes after them
BLOCK_BUDGET = 100  # iterations
BLOCK_TOLERANCE = 1e-10
# The weight of the step's length in the augmented system. At 1, that system would have the square
# of the Jacobian's condition number.
STEP_WEIGHT = 1e-12
MOST_STAGES = 100  # each evaluates the whole model, so a longer chain is solved in groups


def is_square(problem: Problem) -> bool:
    """Or without an objective: then any point that meets the constraints will do."""
    equalities = problem.c_space.count(problem.cl == problem.cu)
    return not problem.has_objective or 0 < problem.whole_n() <= equalities


def newton(problem: Problem, options: Options, monitor: Monitor) -> Ending:
    x = starting_point(problem, options, monitor)
    return _converge(problem, x, "newton", options, monitor)


def by_blocks(problem: Problem, options: Options, monitor: Monitor) -> Ending:
    if monitor.resumed:
        return newton(problem, options, monitor)
    x = starting_point(problem, options, monitor, is_pushed=True)
    equalities = problem.cl == problem.cu
    pattern = problem.functions.jacobian_pattern.select(equalities, np.ones(problem.n, np.bool_))[0]
    order = problem.reuse("levels", lambda: levels(pattern))
    if ranks.any(not order or problem.shared):
        return Ending(Reason.NO_STEP, "the system has no triangular order")
    assert order
    deepest = int(problem.x_space.max(1.0 * order[1]))
    group = 1 + deepest // MOST_STAGES
    constraint_stage, variable_stage = np.full(problem.m, -1), order[1] // group
    constraint_stage[equalities] = order[0] // group
    for stage in range(deepest // group + 1):
        block = _Block(
            problem, constraint_stage == stage, variable_stage == stage, options, monitor
        )
        x = block.solved(x)
    if not is_defined(problem, x):
        return Ending(Reason.NO_STEP, "the model is undefined where its blocks lead")
    return _converge(problem, x, "blocks", options, monitor)


NEWTON, BY_BLOCKS = Method(newton), Method(by_blocks)


def completed(problem: Problem, x: Floats, options: Options, monitor: Monitor) -> Floats | None:
    """x with the variables that have no value solved for, if the user has given just the others."""
    equalities, unknown = problem.cl == problem.cu, lacks_value(problem)
    if UNSHARED.all(problem.functions.linear_constraints[equalities]):
        return None  # the first step does the same
    if not problem.functions.is_symbolic:  # the user's own code may be costly to call
        return None
    if not UNSHARED.count(equalities) == problem.x_space.count(unknown) < problem.whole_n():
        return None
    x = _Block(problem, equalities, unknown, options, monitor).solved(x)
    miss = UNSHARED.max_norm(problem.violation(problem.functions.constraints(x))[equalities])
    return x if miss <= BLOCK_TOLERANCE and is_defined(problem, x) else None


def _converge(
    problem: Problem, x: Floats, detail: str, options: Options, monitor: Monitor
) -> Ending:
    everything = np.ones(problem.m, np.bool_), np.ones(problem.n, np.bool_)
    whole = _Block(problem, *everything, options, monitor)
    for point in whole.iterates(x, PATIENCE):
        iterate = Iterate(point.x, whole.multipliers(point), point.length, detail)
        if ending := monitor.report(iterate).ending:
            return ending
        detail = "newton"
    return Ending(Reason.NO_STEP, "Newton's steps do not converge")


class _BlockPoint(NamedTuple):
    x: Floats
    violation: Floats  # of the block's constraints
    length: float = 0.0  # of the step that led here


class _Block:
    """Some constraints, to be solved for some variables. Inequalities count while violated."""

    def __init__(
        self,
        problem: Problem,
        constraints: Mask,
        variables: Mask,
        options: Options,
        monitor: Monitor,
    ) -> None:
        self._problem, self._constraints, self._variables = problem, constraints, variables
        pattern, self._entries = problem.functions.jacobian_pattern.select(constraints, variables)
        self._space = pattern.space
        if ranks.all(constraints.all() and variables.all()):
            patterns = problem.diagonal_pattern, problem.functions.jacobian_pattern
            self._system = system_for(problem, *patterns, options, monitor)
        else:
            hessian = Pattern.diagonal(pattern.shape[1])
            self._system = AugmentedSystem(hessian, pattern, options.linear_solver)
            self._system.restart(monitor.usage)
        self._factorised_at: _BlockPoint | None = None

    def iterates(self, x: Floats, patience: int) -> Iterator[_BlockPoint]:
        """From x itself, for as long as they make progress."""
        point, idle, least, before = self._at(x), 0, np.full(2, np.inf), np.inf
        with contextlib.suppress(InertiaError):
            while True:
                yield point
                step = self._step(point, point.violation)
                errors = np.array([UNSHARED.max_norm(point.violation), self._norm(point, step)])
                # A damped step that gains half of what it promises still follows Newton's path.
                is_on_path, before = errors[0] <= (1 - point.length / 2) * before, errors[0]
                idle = 0 if (errors < least / 2).any() else idle + (not is_on_path)
                least = np.where(errors < least / 2, errors, least)
                if idle > patience:
                    return
                if not (better := self._search(point, step) or self._leave_singular_start(point)):
                    return
                point = better

    def solved(self, x: Floats) -> Floats:
        for point in islice(self.iterates(x, BLOCK_PATIENCE), BLOCK_BUDGET):
            if UNSHARED.max_norm(point.violation) <= BLOCK_TOLERANCE:
                break
        return point.x

    def multipliers(self, point: _BlockPoint) -> Floats:
        gradient, none = self._problem.functions.gradient(point.x), np.zeros(self._problem.m)
        with contextlib.suppress(InertiaError):
            if self._space.any(gradient):
                return self._solve(point, -gradient, none)[1] * self._counts
        return none

    def _at(self, x: Floats, length: float = 0.0) -> _BlockPoint:
        problem = self._problem
        values = problem.functions.constraints(x)
        return _BlockPoint(x, problem.violation(values)[self._constraints], length)

    def _jacobian(self, point: _BlockPoint) -> Floats:
        return gathered(self._problem.functions.jacobian(point.x), self._entries)

    def _scales(self, point: _BlockPoint) -> Floats:
        return np.maximum(1.0, np.abs(point.x[self._variables]))

    def _norm(self, point: _BlockPoint, step: Floats) -> float:
        return self._space.norm(step / self._scales(point))

    def _solve(self, point: _BlockPoint, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        if self._factorised_at is not point:
            self._counts = (self._problem.cl == self._problem.cu)[self._constraints] | (
                point.violation != 0
            )
            weights, dual = (
                STEP_WEIGHT * self._scales(point) ** -2,
                np.where(self._counts, 0.0, RIGID),
            )
            if not self._system.factor(np.zeros(len(top)), self._jacobian(point), weights, dual):
                raise InertiaError
            self._factorised_at = point
        return self._system.solve(top, bottom * self._counts)

    def _step(self, point: _BlockPoint, violation: Floats) -> Floats:
        return self._solve(point, np.zeros(self._system.n), -violation)[0]

    def _leave_singular_start(self, point: _BlockPoint) -> _BlockPoint | None:
        """A flow of 1e-16 makes Newton's step useless. Levenberg and Marquardt's stays bounded.

        With the squared residual as its parameter, it moves no variable by more than half a scale.
        """
        if point.length:
            return None
        weights, squared = self._scales(point) ** -2, UNSHARED.dot(point.violation, point.violation)
        dual, none = np.where(self._counts, squared, RIGID), np.zeros(self._system.n)
        self._factorised_at = None
        if not self._system.factor(none, self._jacobian(point), weights, dual):
            return None
        return self._search(point, self._system.solve(none, -point.violation)[0])

    def _search(self, point: _BlockPoint, step: Floats) -> _BlockPoint | None:
        """A step must lower the residual, or the next step with the same Jacobian (Deuflhard).

        The second test does not depend on the units of the constraints.
        """
        length, residual = 1.0, UNSHARED.norm(point.violation)
        while length >= SHORTEST_STEP:
            target = point.x.copy()
            target[self._variables] += length * step
            trial = self._at(_within_bounds(self._problem, point.x, target), length)
            if UNSHARED.all_finite(trial.violation) and (
                UNSHARED.norm(trial.violation) < residual
                or self._norm(point, self._step(point, trial.violation)) < self._norm(point, step)
            ):
                if UNSHARED.all_finite(self._jacobian(trial)):
                    return trial
            length *= BACKTRACK
        return None


def _within_bounds(problem: Problem, x: Floats, target: Floats) -> Floats:
    """A small overshoot is reflected, so that a root on a bound is reached quadratically."""
    bound = np.clip(target, problem.xl, problem.xu)
    kept = np.minimum(KEPT_DISTANCE * np.abs(x - bound), np.abs(target - bound))
    return np.asarray(bound + np.sign(x - bound) * kept)
