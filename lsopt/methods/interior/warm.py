"""A start from the solution of a nearby problem.

Newton steps on the guessed active set come first: the first is the sensitivity step, and each
revises the guess from the signs of the multipliers. If they stop converging, the barrier takes
over at the best point.
"""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, Mask, clip, clipped, maximum
from lsopt.core.ending import Abort, Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.hessian.active_set import ActiveSetSystem
from lsopt.hessian.kkt import system_for
from lsopt.jit import kernel
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.methods.interior.barrier import Barrier
from lsopt.methods.interior.form import Point, StandardForm
from lsopt.methods.interior.start import elastic_state, form_of
from lsopt.methods.interior.workspace import Workspace
from lsopt.options import Options
from lsopt.start.point import is_defined

FARTHEST = 10.0  # a scaled optimality error above this says that y belongs to another point
MAX_STEPS, MAX_SETBACKS, MU_PER_ERROR = 12, 2, 1e-2
LEAST_MU = 1e-12
SOLVED = 1e-10  # an error that is not worth a further step
CONTRACTION = 0.1  # of the error, in a step with old factors, for another to follow
# Times the error, this is added to both diagonals where the plain step fails, as it does at a
# degenerate or flat solution. That keeps the convergence quadratic (Wright's stabilised SQP).
STABILISATION = 1e-4
LEAST_STABILISATION = 1e-8  # below this, rounding decides the step along a flat direction


class _Guess(NamedTuple):
    point: Point
    y: Floats
    gradient: Floats  # the Lagrangian's gradient
    active: Mask
    to_bound: Floats
    error: float


def _guess(form: StandardForm, x: Floats, y: Floats) -> _Guess:
    """A bound is active if the point lies beyond it, or a gradient step would cross it."""
    point = form.point_at(clip(x, form.problem.xl, form.problem.xu))
    gradient = form.lagrangian_gradient(point, y)
    active, to_bound = np.empty(form.size, np.bool_), np.empty(form.size)
    longest = _project(form.work, x, point.w, point.residual, gradient, active, to_bound)
    error = max(point.primal_error, form.space.max(longest))
    is_finite = math.isfinite(error + point.violation)
    return _Guess(point, y, gradient, active, to_bound, error if is_finite else math.inf)


@kernel
def _project(
    t: Workspace,
    x: Floats,
    w: Floats,
    residual: Floats,
    gradient: Floats,
    active: Mask,
    to_bound: Floats,
) -> float:
    """A projected gradient step. Returns its longest entry."""
    longest = 0.0
    for j in range(t.n + t.extras):
        unclipped = x[j] if j < t.n else w[j] + residual[t.extra_constraint[j - t.n]]
        is_beyond = j < t.n and unclipped != w[j]
        free = unclipped if gradient[j] == 0.0 or is_beyond else w[j] - gradient[j]
        projected = clipped(free, t.lower[j], t.upper[j])
        active[j] = projected != free
        to_bound[j] = projected - w[j]
        longest = maximum(longest, abs(to_bound[j]))
    return longest


def _newton_step(
    form: StandardForm, system: AugmentedSystem, guess: _Guess, is_stabilised: bool
) -> _Guess | None:
    """None if there is none, or it leads far away."""
    n = form.n
    is_active = np.ones(form.m, np.bool_)
    is_active[form.extra_constraint] = guess.active[n:]
    hessian = form.hessian(guess.point, guess.y * is_active)
    kkt = ActiveSetSystem(system, hessian, guess.point.jacobian, guess.active[:n], is_active)
    delta = is_stabilised * max(STABILISATION * min(1.0, guess.error), LEAST_STABILISATION)
    try:
        if not kkt.factor(delta, delta):
            return None
        stepped = _moved(form, kkt, guess)
        # While the guess holds, the same factors give further steps, for a solve each.
        error = guess.error
        while SOLVED < stepped.error < error and form.space.all(stepped.active == guess.active):
            error = CONTRACTION * stepped.error
            stepped = min(stepped, _moved(form, kkt, stepped), key=lambda g: g.error)
    except InertiaError:
        return None
    return stepped if stepped.error < FARTHEST else None


def _moved(form: StandardForm, kkt: ActiveSetSystem, guess: _Guess) -> _Guess:
    n, problem = form.n, form.problem
    y, bottom = guess.y, -guess.point.residual
    if form.size > n:
        y = y * kkt.active_constraints
        bottom[form.extra_constraint] += guess.to_bound[n:]
    top = -form.lagrangian_gradient(guess.point, y)[:n]
    dx, dy = kkt.solve(top, bottom, guess.to_bound[:n])
    x = guess.point.x + dx
    return _guess(form, np.where(kkt.active_bounds, clip(x, problem.xl, problem.xu), x), y + dy)


def warm_start(problem: Problem, options: Options, monitor: Monitor) -> Barrier | Ending:
    """The barrier's first state, or the ending if the run ends without one."""
    assert problem.multipliers is not None
    x = clip(problem.x0, problem.xl, problem.xu)
    if not is_defined(problem, x):
        return Ending(Reason.NO_STEP, "the model is undefined at the warm start")
    form = form_of(problem, monitor.units(), options)
    best = guess = _guess(form, x, problem.multipliers)
    if not best.error <= FARTHEST:
        return Ending(Reason.NO_STEP, "the warm start is far from a solution")
    system = system_for(problem, form.hessians.pattern, form.pattern, options, monitor)

    if ending := monitor.report(Iterate(x, problem.multipliers)).ending:
        return ending
    setbacks = 0
    fewest_changes = math.inf
    is_stabilised = False
    for _ in range(MAX_STEPS if form.hessians.exact else 0):
        stepped = _newton_step(form, system, guess, is_stabilised)
        if not (stepped or is_stabilised):
            is_stabilised = True
            stepped = _newton_step(form, system, guess, is_stabilised)
        if not stepped:
            break
        changes = form.space.count(stepped.active != guess.active)
        guess = stepped
        iterate = Iterate(guess.point.x, guess.y, 1.0, "active set")
        if ending := monitor.report(iterate).ending:
            return ending
        # While the guess settles, the error may well rise.
        setbacks += not (guess.error < 0.5 * best.error or changes < fewest_changes)
        fewest_changes = min(fewest_changes, changes)
        best = min(best, guess, key=lambda g: g.error)
        if setbacks > MAX_SETBACKS:
            break
    return _barrier(form, system, best, MU_PER_ERROR * best.error)


def resume(problem: Problem, at: Iterate, options: Options, monitor: Monitor) -> Barrier:
    """Go on from a point of an earlier run."""
    form = form_of(problem, monitor.units(), options)
    system = system_for(problem, form.hessians.pattern, form.pattern, options, monitor)
    guess, mu = _guess(form, at.x, at.y), min(at.mu, options.mu_init)
    state = _barrier(form, system, guess, mu)
    if options.elastic and form.whole_m:
        return elastic_state(form, system, state.point, state.mu)
    return state


def _barrier(form: StandardForm, system: AugmentedSystem, guess: _Guess, mu: float) -> Barrier:
    """Lift each product distance × z to mu, by raising the smaller factor."""
    point, mu = guess.point, max(mu, LEAST_MU)
    z = np.maximum(form.side * (guess.gradient * guess.active).take(form.bounded), 0.0)
    point = form.with_distances_of(point, mu / np.maximum(z, math.sqrt(mu)))
    if not (point.violation < math.inf and form.differentiate(point)):
        raise Abort(Reason.NO_STEP, "the model is undefined at the warm start")
    return Barrier(
        form,
        system,
        point,
        guess.y,
        np.maximum(z, mu / point.distance),
        mu,
    )
