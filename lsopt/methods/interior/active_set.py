"""Newton's steps on an active set, which is revised until it suits the linearised problem.

That is the primal-dual active set method of Hintermüller, Ito and Kunisch on each quadratic
subproblem. Bounds and constraints are treated alike: a vector has the variables first, and then
the constraints. A multiplier is positive at an upper bound.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Mask, clip, clipped, maximum
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Rows
from lsopt.hessian.active_set import ActiveSetSystem
from lsopt.hessian.models import HessianModel
from lsopt.jit import helper, kernel
from lsopt.linalg.system import AugmentedSystem, InertiaError

NEAR = 1e-4  # a variable that starts so close to a bound may have been held there
SOLVED_PER_TOL = 0.1  # an error that is not worth a further step
NEGLIGIBLE = 1e-10  # a violation, or a multiplier of the wrong sign, that changes no set
CONTRACTION = 0.1  # of the error, in a step with old factors, for another to follow
TOLERANCE = 1e-6  # of a linear solve; those steps also refine it
MOST_FACTORISATIONS = 24  # about what a cold start takes
# Revisions may cycle. So many may fail to lower the number of wrong entries (Júdice and Pires).
MOST_SETBACKS = 3
# Times the error, this is added to both diagonals once the plain step has failed, as it does at a
# degenerate or flat solution. That keeps the convergence quadratic (Wright's stabilised SQP).
STABILISATION = 1e-4
LEAST_STABILISATION = 1e-8  # below this, rounding decides the step along a flat direction


class Pair(NamedTuple):
    value: Floats
    multiplier: Floats


class Guess(NamedTuple):
    x: Floats
    y: Floats
    jacobian: Floats
    pair: Pair
    steepest: float  # of the objective's derivatives
    primal_error: float
    dual_error: float  # the longest entry of a projected gradient step
    error: float  # the larger of those two


class _ActiveSet(NamedTuple):
    n: int
    copies: int  # the leading variables that another rank counts
    size: int
    jacobian: Rows
    lower: Floats
    upper: Floats
    is_active: Mask
    at_upper: Mask


class ActiveSetNewton:
    def __init__(
        self, problem: Problem, hessians: HessianModel, system: AugmentedSystem, tol: float
    ) -> None:
        self._solved_error = SOLVED_PER_TOL * tol
        self._problem, self._hessians, self._system = problem, hessians, system
        self._space, size = problem.x_space, problem.n + problem.m
        self._set = _ActiveSet(
            n=problem.n,
            copies=self._space.copies,
            size=size,
            jacobian=problem.functions.jacobian_pattern.for_kernels,
            lower=np.concatenate((problem.xl, problem.cl)),
            upper=np.concatenate((problem.xu, problem.cu)),
            is_active=np.zeros(size, np.bool_),
            at_upper=np.zeros(size, np.bool_),
        )
        self._factorisations, self._is_stabilised = 0, False

    def begin_at(self, x: Floats, y: Floats) -> Guess:
        guess = self._guess(x, y)
        _first_set(self._set, guess.pair)
        return guess

    def _guess(self, x: Floats, y: Floats) -> Guess:
        functions, t = self._problem.functions, self._set
        objective, values, gradient, jacobian = functions.first_order(x)
        pair = Pair(np.empty(t.size), np.empty(t.size))
        _fill_pair(t, x, y, values, gradient, jacobian, pair)
        self._space.assemble(pair.multiplier)
        steepest, primal, dual = self._space.reduce(_measure(t, pair, gradient, objective), 0)
        return Guess(x, y, jacobian, pair, steepest, primal, dual, max(primal, dual))

    def step(self, guess: Guess) -> Guess | None:
        """None if no active set is found that suits the linearisation."""
        n, is_active = self._set.n, self._set.is_active
        hessian = self._hessians.at(guess.x, guess.y * is_active[n:])
        kkt = ActiveSetSystem(self._system, hessian, guess.jacobian, is_active[:n], is_active[n:])
        fewest, setbacks = math.inf, 0
        while setbacks <= MOST_SETBACKS and (goal := self._factorised(kkt, guess)):
            if not (wrong := self._space.sum(_count_wrong(self._set, goal))):
                return self._polished(self._at(goal))
            setbacks += wrong >= fewest
            fewest = min(fewest, wrong)
            _revise(self._set, goal)
        return None

    def _factorised(self, kkt: ActiveSetSystem, guess: Guess) -> Pair | None:
        """Factorises for the present set, and returns where its step leads."""
        while self._factorisations < MOST_FACTORISATIONS:
            self._factorisations += 1
            delta = max(STABILISATION * min(1.0, guess.error), LEAST_STABILISATION)
            delta *= self._is_stabilised
            with contextlib.suppress(InertiaError):
                if kkt.factor(delta, delta):
                    return self._solved(kkt, guess)
            if self._is_stabilised:
                break
            self._is_stabilised = True
        return None

    def _polished(self, guess: Guess) -> Guess:
        """Further steps with the same factors. The error judges them in place of a refinement."""
        t, error = self._set, math.inf
        top, moves, bottom = np.empty(t.n), np.empty(t.n), np.empty(t.size - t.n)
        while self._solved_error < guess.error < error:
            _fill_rhs(t, guess.pair, guess.jacobian, top, moves, bottom)
            step = self._system.solve_roughly(self._space.assemble(top), bottom)
            x, y = np.empty(t.n), np.empty(t.size - t.n)
            _advance(t, guess.pair, step, x, y)
            error, stepped = CONTRACTION * guess.error, self._guess(x, y)
            guess = stepped if stepped.error < guess.error else guess
        return guess

    def _solved(self, kkt: ActiveSetSystem, guess: Guess) -> Pair:
        """Where Newton's step on the present set leads, to first order."""
        t = self._set
        top, moves, bottom = np.empty(t.n), np.empty(t.n), np.empty(t.size - t.n)
        _fill_rhs(t, guess.pair, kkt.jacobian, top, moves, bottom)
        self._space.assemble(top)
        dx, dy = kkt.solve(top, bottom, moves, TOLERANCE)
        goal = Pair(np.empty(t.size), np.empty(t.size))
        left = self._space.once(top - kkt.hessian.dot(dx))
        _predict(t, guess.pair, kkt.jacobian, left, dx, dy, goal)
        self._space.assemble(goal.multiplier)
        return goal

    def _at(self, goal: Pair) -> Guess:
        problem, n = self._problem, self._set.n
        return self._guess(clip(goal.value[:n], problem.xl, problem.xu), goal.multiplier[n:])


@kernel
def _fill_pair(
    t: _ActiveSet,
    x: Floats,
    y: Floats,
    values: Floats,
    gradient: Floats,
    jacobian: Floats,
    out: Pair,
) -> None:
    """A variable's multiplier is -∇L, of which this gives this rank's part."""
    for j in range(t.n):
        out.value[j] = x[j]
        out.multiplier[j] = -gradient[j] if j >= t.copies else 0.0
    for i in range(t.jacobian.height):
        out.value[t.n + i] = values[i]
        out.multiplier[t.n + i] = y[i]
        for k in range(t.jacobian.start[i], t.jacobian.start[i + 1]):
            out.multiplier[t.jacobian.column[k]] -= jacobian[k] * y[i]


@kernel
def _measure(
    t: _ActiveSet, at: Pair, gradient: Floats, objective: float
) -> tuple[float, float, float]:
    """The steepest derivative, the primal error and the dual error."""
    steepest, primal, dual = 0.0, 0.0, 0.0
    for j in range(t.n):
        steepest = max(steepest, abs(gradient[j]))
    for k in range(t.size):
        within = clipped(at.value[k], t.lower[k], t.upper[k])
        primal = maximum(primal, abs(at.value[k] - within))
        step = clipped(at.multiplier[k], t.lower[k] - within, t.upper[k] - within)
        dual = maximum(dual, abs(step))
    is_defined = math.isfinite(objective + primal + dual)
    return steepest, primal if is_defined else math.inf, dual if is_defined else math.inf


@kernel
def _first_set(t: _ActiveSet, at: Pair) -> None:
    """A constraint's multiplier is that of the last solution, but a variable's is not."""
    for k in range(t.size):
        value, multiplier = at.value[k], at.multiplier[k]
        reach = min(abs(multiplier), NEAR) if k < t.n else abs(multiplier)
        t.at_upper[k] = multiplier > 0.0
        distance = t.upper[k] - value if multiplier > 0.0 else value - t.lower[k]
        t.is_active[k] = distance < reach or t.lower[k] == t.upper[k]


@kernel
def _fill_rhs(
    t: _ActiveSet, at: Pair, jacobian: Floats, top: Floats, moves: Floats, bottom: Floats
) -> None:
    """An inactive constraint loses its multiplier. `top` is this rank's part."""
    for j in range(t.n):
        top[j] = at.multiplier[j] if j >= t.copies else 0.0
        moves[j] = _to_bound(t, at, j)
    for i in range(t.jacobian.height):
        bottom[i] = _to_bound(t, at, t.n + i)
        if not t.is_active[t.n + i]:
            for k in range(t.jacobian.start[i], t.jacobian.start[i + 1]):
                top[t.jacobian.column[k]] += jacobian[k] * at.multiplier[t.n + i]


@helper
def _to_bound(t: _ActiveSet, at: Pair, k: int) -> float:
    bound = t.upper[k] if t.at_upper[k] else t.lower[k]
    return float(bound - at.value[k]) if t.is_active[k] else 0.0


@kernel
def _predict(
    t: _ActiveSet, at: Pair, jacobian: Floats, left: Floats, dx: Floats, dy: Floats, out: Pair
) -> None:
    """`left` is what the Hessian leaves of the upper right-hand side."""
    for j in range(t.n):
        bound = t.upper[j] if t.at_upper[j] else t.lower[j]
        out.value[j] = bound if t.is_active[j] else at.value[j] + dx[j]
        out.multiplier[j] = left[j]
    for i in range(t.jacobian.height):
        change = 0.0
        for k in range(t.jacobian.start[i], t.jacobian.start[i + 1]):
            change += jacobian[k] * dx[t.jacobian.column[k]]
            out.multiplier[t.jacobian.column[k]] -= jacobian[k] * dy[i]
        out.value[t.n + i] = at.value[t.n + i] + change
        out.multiplier[t.n + i] = at.multiplier[t.n + i] + dy[i] if t.is_active[t.n + i] else 0.0


@kernel
def _advance(t: _ActiveSet, at: Pair, step: Floats, x: Floats, y: Floats) -> None:
    for j in range(t.n):
        change = 0.0 if t.is_active[j] else step[j]
        x[j] = clipped(at.value[j] + change, t.lower[j], t.upper[j])
    for k in range(t.n, t.size):
        y[k - t.n] = at.multiplier[k] + step[k] if t.is_active[k] else 0.0


@helper
def _is_wrong(t: _ActiveSet, goal: Pair, k: int) -> bool:
    """Active with a multiplier of the wrong sign, or inactive and beyond a bound."""
    if t.is_active[k]:
        margin = goal.multiplier[k] if t.at_upper[k] else -goal.multiplier[k]
    else:
        margin = min(t.upper[k] - goal.value[k], goal.value[k] - t.lower[k])
    return bool(margin < -NEGLIGIBLE and t.lower[k] < t.upper[k])


@kernel
def _count_wrong(t: _ActiveSet, goal: Pair) -> int:
    count = 0
    for k in range(t.copies, t.size):
        count += _is_wrong(t, goal, k)
    return count


@kernel
def _revise(t: _ActiveSet, goal: Pair) -> None:
    for k in range(t.size):
        if _is_wrong(t, goal, k):
            t.is_active[k] = not t.is_active[k]
            t.at_upper[k] = goal.value[k] > t.upper[k]
