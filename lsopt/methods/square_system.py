"""Newton's method for a system whose equalities leave no freedom, as in a flowsheet simulation.

The bounds are not part of the step, and the start is not pushed away from them. A variable that
would cross one is held just inside, and the others go the whole way. If that does not converge,
the system is solved from the start again, block by block in its triangular order.
"""

import contextlib
import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Ints, Mask, clipped, dot, gathered, peak, zeros
from lsopt.core.ending import Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Bounds, Problem
from lsopt.core.space import UNSHARED
from lsopt.core.sparsity import Pattern
from lsopt.hessian.active_set import RIGID
from lsopt.hessian.kkt import system_for
from lsopt.jit import kernel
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
        part = constraint_stage == stage, variable_stage == stage
        x = _Block(problem, part, options, monitor).solved(x)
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
    x = _Block(problem, (equalities, unknown), options, monitor).solved(x)
    miss = UNSHARED.max_norm(problem.violation(problem.functions.constraints(x))[equalities])
    return x if miss <= BLOCK_TOLERANCE and is_defined(problem, x) else None


def _converge(
    problem: Problem, x: Floats, detail: str, options: Options, monitor: Monitor
) -> Ending:
    whole = _Block(problem, None, options, monitor)
    for point in whole.iterates(x, PATIENCE):
        iterate = Iterate(point.x, whole.multipliers(point), point.length, detail)
        if ending := monitor.report(iterate).ending:
            return ending
        detail = "newton"
    return Ending(Reason.NO_STEP, "Newton's steps do not converge")


class _Part(NamedTuple):
    m: int
    constraints: Ints
    n: int
    variables: Ints


class _BlockPoint(NamedTuple):
    x: Floats
    violation: Floats  # of the block's constraints
    scales: Floats  # of its variables
    squared: float  # the violation's squared norm
    largest: float
    length: float  # of the step that led here


class _Block:
    """Some constraints, to be solved for some variables. Inequalities count while violated."""

    def __init__(
        self, problem: Problem, part: tuple[Mask, Mask] | None, options: Options, monitor: Monitor
    ) -> None:
        """Without a part, it is the whole problem."""
        self._problem, self._bounds = problem, problem.bounds
        pattern = problem.functions.jacobian_pattern
        self._entries: Ints | None = None
        if part:
            pattern, self._entries = pattern.select(*part)
            hessian = Pattern.diagonal(pattern.shape[1])
            self._system = AugmentedSystem(hessian, pattern, options.linear_solver)
            self._system.restart(monitor.usage)
            constraints, variables = (mask.nonzero()[0].astype(np.int32) for mask in part)
        else:
            self._system = system_for(problem, problem.diagonal_pattern, pattern, options, monitor)
            constraints, variables = (np.arange(size, dtype=np.int32) for size in pattern.shape)
        self._part = _Part(len(constraints), constraints, len(variables), variables)
        self._space, self._none = pattern.space, zeros(len(variables))
        self._is_equality = (problem.cl == problem.cu).take(constraints)
        self._factorised_at: _BlockPoint | None = None

    def iterates(self, x: Floats, patience: int) -> Iterator[_BlockPoint]:
        """From x itself, for as long as they make progress."""
        point, idle = self._at(x), 0
        before = least_error = least_step = math.inf
        with contextlib.suppress(InertiaError):
            while True:
                yield point
                step = self._step(point, point.violation)
                error, size = point.largest, self._norm(point, step)
                # A damped step that gains half of what it promises still follows Newton's path.
                is_on_path, before = error <= (1 - point.length / 2) * before, error
                idle += not is_on_path
                if error < least_error / 2:
                    least_error, idle = error, 0
                if size < least_step / 2:
                    least_step, idle = size, 0
                if idle > patience:
                    return
                if not (better := self._search(point, step) or self._leave_singular_start(point)):
                    return
                point = better

    def solved(self, x: Floats) -> Floats:
        for point in islice(self.iterates(x, BLOCK_PATIENCE), BLOCK_BUDGET):
            if point.largest <= BLOCK_TOLERANCE:
                break
        return point.x

    def multipliers(self, point: _BlockPoint) -> Floats:
        gradient, none = self._problem.functions.gradient(point.x), np.zeros(self._problem.m)
        with contextlib.suppress(InertiaError):
            if self._space.any(gradient):
                return self._solve(point, -gradient, none)[1] * self._counts
        return none

    def _at(self, x: Floats, length: float = 0.0) -> _BlockPoint:
        values = self._problem.functions.constraints(x)
        violation, scales = np.empty(self._part.m), np.empty(self._part.n)
        norms = UNSHARED.reduce(_measure(self._part, self._bounds, x, values, violation, scales), 1)
        return _BlockPoint(x, violation, scales, norms[0], norms[1], length)

    def _jacobian(self, point: _BlockPoint) -> Floats:
        whole = self._problem.functions.jacobian(point.x)
        return whole if self._entries is None else gathered(whole, self._entries)

    def _norm(self, point: _BlockPoint, step: Floats) -> float:
        return self._space.norm(step / point.scales)

    def _solve(self, point: _BlockPoint, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        if self._factorised_at is not point:
            self._counts = self._is_equality | (point.violation != 0)
            weights, dual = STEP_WEIGHT / point.scales**2, RIGID * ~self._counts
            if not self._system.factor(self._none, self._jacobian(point), weights, dual):
                raise InertiaError
            self._factorised_at = point
        return self._system.solve(top, bottom * self._counts)

    def _step(self, point: _BlockPoint, violation: Floats) -> Floats:
        return self._solve(point, self._none, -violation)[0]

    def _leave_singular_start(self, point: _BlockPoint) -> _BlockPoint | None:
        """A flow of 1e-16 makes Newton's step useless. Levenberg and Marquardt's stays bounded.

        With the squared residual as its parameter, it moves no variable by more than half a scale.
        """
        if point.length:
            return None
        weights, none = point.scales**-2, self._none
        dual = np.where(self._counts, point.squared, RIGID)
        self._factorised_at = None
        if not self._system.factor(none, self._jacobian(point), weights, dual):
            return None
        return self._search(point, self._system.solve(none, -point.violation)[0])

    def _search(self, point: _BlockPoint, step: Floats) -> _BlockPoint | None:
        """A step must lower the residual, or the next step with the same Jacobian (Deuflhard).

        The second test does not depend on the units of the constraints.
        """
        length = 1.0
        while length >= SHORTEST_STEP:
            x = point.x.copy()
            _move(self._part, self._bounds, length, step, x)
            trial = self._at(x, length)
            if trial.largest < math.inf and (
                trial.squared < point.squared
                or self._norm(point, self._step(point, trial.violation)) < self._norm(point, step)
            ):
                if UNSHARED.all_finite(self._jacobian(trial)):
                    return trial
            length *= BACKTRACK
        return None


@kernel
def _measure(
    part: _Part, b: Bounds, x: Floats, values: Floats, violation: Floats, scales: Floats
) -> tuple[float, float]:
    for k in range(part.m):
        i = part.constraints[k]
        violation[k] = values[i] - clipped(values[i], b.cl[i], b.cu[i])
    for k in range(part.n):
        scales[k] = max(1.0, abs(x[part.variables[k]]))
    return dot(0, part.m, violation, violation), peak(part.m, violation)


@kernel
def _move(part: _Part, b: Bounds, length: float, step: Floats, x: Floats) -> None:
    """A small overshoot is reflected, so that a root on a bound is reached quadratically."""
    for k in range(part.n):
        j = part.variables[k]
        target = x[j] + length * step[k]
        bound = clipped(target, b.xl[j], b.xu[j])
        kept = min(KEPT_DISTANCE * abs(x[j] - bound), abs(target - bound))
        x[j] = bound + math.copysign(kept, x[j] - bound)
