"""The main loop."""

from collections.abc import Callable

import numpy as np

from lsopt.core.ending import Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Answer, Monitor
from lsopt.core.problem import Problem
from lsopt.core.scales import LEAST_OBJECTIVE
from lsopt.methods.interior.barrier import Barrier
from lsopt.methods.interior.elastic import ElasticForm
from lsopt.methods.interior.no_interior import NoInterior, end_perturbation, open_interior
from lsopt.methods.interior.restoration import restore
from lsopt.methods.interior.start import cold_start, relaxation_of, rescaled_state
from lsopt.methods.interior.stepper import Stepper
from lsopt.methods.interior.warm import resume, warm_start
from lsopt.options import Options

# The least mu is a tenth of tol for each product distance × z, and less if their sum would then
# exceed this many times tol, relative to the objective or to a small share of its unit.
ALL_PRODUCTS_PER_TOL = 30.0
# It falls by this factor, down to the second, whenever a point with it fails the termination test.
FAILED_TEST_MU_FALL, LEAST_FACTOR = 0.01, 1e-30
PENALTY_GROWTH, LARGEST_PENALTY = 100.0, 1e8  # of elastic constraints
NOTHING_TO_RESTORE = 1e-12  # a violation


# Called at each iterate before it is reported, with the answer to the one before. It may change
# the problem's parameters, or end the run.
Follower = Callable[[Barrier, Answer], Ending | None]


def interior(
    problem: Problem, options: Options, monitor: Monitor, follower: Follower | None = None
) -> Ending:
    is_warm = problem.multipliers is not None
    if monitor.resumed:
        state: Barrier | Ending = resume(problem, monitor.resumed, options, monitor)
    elif is_warm:
        state = warm_start(problem, options, monitor)
    else:  # a follower's problem is not yet the one to be solved
        state = cold_start(problem, options, monitor, may_compute=not follower)
    if isinstance(state, Ending):
        return state
    while True:
        ending = _iterate_from(state, is_warm, options, monitor, follower)
        if ending.reason is not Reason.NEW_SCALES:
            return ending
        state = rescaled_state(state, monitor.rescale(), options, monitor)


def _iterate_from(
    state: Barrier, is_warm: bool, options: Options, monitor: Monitor, follower: Follower | None
) -> Ending:
    stepper, units = Stepper(state, options.mu_strategy == "adaptive"), monitor.units()
    state.filter.highest = monitor.ceiling
    no_interior = NoInterior(state)
    answer = Answer()
    while True:
        if follower and (ending := follower(state, answer)):
            return ending
        crossed = state.form.undefined_beyond
        was_undefined = state.form.space.any(crossed)
        answer = monitor.report(_iterate(state, was_undefined))
        if answer.ending:
            return answer.ending
        if was_undefined:  # the relaxation of such a constraint lies outside the model's domain
            state.tighten(np.where(crossed, 0.0, np.inf))
            crossed.fill(False)
        if monitor.units() is not units:
            units = monitor.units()
            state.tighten(relaxation_of(units, options))
        least = _least_mu(state, units.objective, options.tol)
        if answer.has_failed_test and state.mu <= 10 * state.least_mu_factor * least:
            state.least_mu_factor = max(FAILED_TEST_MU_FALL * state.least_mu_factor, LEAST_FACTOR)
        stepper.update.least = state.least_mu_factor * least
        if answer.is_too_relaxed:
            state.end_relaxation()
        elif answer.has_failed_test:
            _tighten_relaxation(state, stepper.update.least, options.tol)
        if isinstance(state.form, ElasticForm) and (ending := _revisit_penalty(state, state.form)):
            return ending
        if stepper.is_stuck:
            return Ending(Reason.NO_STEP, "the steps are too small to change the point")
        if state.mu <= 10 * stepper.update.least:
            if state.form.is_perturbed:
                end_perturbation(state)
        elif no_interior.is_found(state):
            open_interior(state)
            stepper.update.hold(state.mu)
        is_crawling = not is_warm and not options.elastic and stepper.crawl.is_found(state)
        if is_crawling or not stepper.step():
            if is_warm:
                return Ending(Reason.NO_STEP, "the warm start led to no acceptable step")
            if ending := _restore(state, monitor, thorough=is_crawling):
                return ending


def _iterate(state: Barrier, was_undefined: bool = False) -> Iterate:
    delta, x, words = state.inertia.delta, state.point.x, []
    if state.form.bounds:
        words.append(f"mu {state.mu:.0e}")
    if delta:
        words.append(f"delta {delta:.0e}")
    detail = " ".join([*words, state.kind]).strip()
    return Iterate(x, state.y, state.length, detail, state.mu, False, delta, was_undefined)


def _least_mu(state: Barrier, unit: float, tol: float) -> float:
    products = max(1, state.form.bounds + state.measures().damped)
    objective = max(LEAST_OBJECTIVE * unit, abs(state.point.objective))
    return tol * min(unit / 10, ALL_PRODUCTS_PER_TOL * objective / products)


def _tighten_relaxation(state: Barrier, least_mu: float, tol: float) -> None:
    """A relaxation stays if it is small beside the constraint's terms, or its cost beside mu."""
    form, point = state.form, state.point
    terms = form.pattern.dot(np.abs(point.jacobian), np.abs(point.x))
    state.tighten(np.maximum(tol * terms, least_mu / FAILED_TEST_MU_FALL / np.abs(state.y)))


def _revisit_penalty(state: Barrier, form: ElasticForm) -> Ending | None:
    """Raise the penalty when the iterates settle on paying it."""
    paid = form.space.max_norm(form.violation(state.point))
    is_beyond_barrier = paid * form.penalty > PENALTY_GROWTH * state.mu
    if is_beyond_barrier and PENALTY_GROWTH * state.error(0.0) < min(paid, 1.0):
        if form.penalty >= LARGEST_PENALTY:
            return Ending(Reason.INFEASIBLE, point=_iterate(state))
        form.penalty *= PENALTY_GROWTH
        form.absorb_residual(state, max(state.mu, min(0.1, paid)))
    return None


def _restore(state: Barrier, monitor: Monitor, thorough: bool) -> Ending | None:
    if state.point.primal_error <= NOTHING_TO_RESTORE:
        return Ending(Reason.NO_STEP, "the line search found no better point")
    if isinstance(state.form, ElasticForm):
        state.form.absorb_residual(state, state.mu)
        return None

    def report(inner: Barrier) -> Ending | None:
        none = np.zeros(inner.form.m)
        return monitor.report(
            _iterate(inner)._replace(y=none, mu=state.mu, is_restoration=True)
        ).ending

    return restore(state, report, thorough)
