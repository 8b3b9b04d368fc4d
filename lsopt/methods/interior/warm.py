"""A start from the solution of a nearby problem.

Newton's steps on an active set come first, and the first of them is the sensitivity step. If they
stop converging, the barrier takes over at the best point.
"""

import math

import numpy as np

from lsopt.arrays import Floats, clip
from lsopt.core.ending import Abort, Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.hessian.kkt import system_for
from lsopt.hessian.models import hessian_model
from lsopt.linalg.system import AugmentedSystem
from lsopt.methods.interior.active_set import ActiveSetNewton, Guess
from lsopt.methods.interior.barrier import Barrier
from lsopt.methods.interior.form import StandardForm
from lsopt.methods.interior.start import elastic_state, form_of
from lsopt.options import Options

FARTHEST = 10.0  # a scaled optimality error above this says that y belongs to another point
MAX_STEPS, MAX_SETBACKS, MU_PER_ERROR = 12, 2, 1e-2
LEAST_MU = 1e-12


def _is_near(guess: Guess) -> bool:
    return max(guess.primal_error, guess.dual_error / max(1.0, guess.steepest)) <= FARTHEST


def warm_start(problem: Problem, options: Options, monitor: Monitor) -> Barrier | Ending:
    """The barrier's first state, or the ending if the run ends without one."""
    assert problem.multipliers is not None
    x = clip(problem.x0, problem.xl, problem.xu)
    hessians = hessian_model(problem, options, is_definite=False)
    patterns = hessians.pattern, problem.functions.jacobian_pattern
    system = system_for(problem, *patterns, options, monitor)
    newton = ActiveSetNewton(problem, hessians, system, options.tol)
    best = guess = newton.begin_at(x, problem.multipliers)
    if guess.error == math.inf:
        return Ending(Reason.NO_STEP, "the model is undefined at the warm start")
    if not _is_near(guess):
        return Ending(Reason.NO_STEP, "the warm start is far from a solution")
    if ending := monitor.report(Iterate(x, guess.y)).ending:
        return ending
    setbacks = 0
    is_exact = hessians.exact and not problem.functions.differences_hessian
    for _ in range(MAX_STEPS if is_exact else 0):
        stepped = newton.step(guess)
        if not (stepped and _is_near(stepped)):
            break
        guess = stepped
        if ending := monitor.report(Iterate(guess.x, guess.y, 1.0, "active set")).ending:
            return ending
        setbacks += not guess.error < 0.5 * best.error
        best = min(best, guess, key=lambda found: found.error)
        if setbacks > MAX_SETBACKS:
            break
    form = form_of(problem, monitor.units(), options)
    return _barrier(form, system, best.x, best.y, MU_PER_ERROR * best.error)


def resume(problem: Problem, at: Iterate, options: Options, monitor: Monitor) -> Barrier:
    """Go on from a point of an earlier run."""
    form = form_of(problem, monitor.units(), options)
    system = system_for(problem, form.hessians.pattern, form.pattern, options, monitor)
    state = _barrier(form, system, at.x, at.y, min(at.mu, options.mu_init))
    if options.elastic and form.whole_m:
        return elastic_state(form, system, state.point, state.mu)
    return state


def _barrier(
    form: StandardForm, system: AugmentedSystem, x: Floats, y: Floats, mu: float
) -> Barrier:
    """Lift each product distance × z to mu, by raising the smaller factor."""
    point, mu = form.point_at(clip(x, form.problem.xl, form.problem.xu)), max(mu, LEAST_MU)
    z = form.side * form.lagrangian_gradient(point, y).take(form.bounded)
    z = np.where(z > point.distance, z, 0.0)  # a gradient step would cross the bound
    point = form.with_distances_of(point, mu / np.maximum(z, math.sqrt(mu)))
    if not (point.violation < math.inf and form.differentiate(point)):
        raise Abort(Reason.NO_STEP, "the model is undefined at the warm start")
    return Barrier(form, system, point, y, np.maximum(z, mu / point.distance), mu)
