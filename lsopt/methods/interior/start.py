"""The first primal-dual point."""

import numpy as np

from lsopt.arrays import Floats, finite_part, max_norm
from lsopt.core.monitor import Monitor, Rescaling, Units
from lsopt.core.problem import Problem
from lsopt.linalg.definitions import define, find_definitions
from lsopt.linalg.system import AugmentedSystem
from lsopt.methods.interior.barrier import Barrier
from lsopt.methods.interior.computed_start import computed_start, suits_computed_start
from lsopt.methods.interior.elastic import ElasticForm
from lsopt.methods.interior.form import Form, Point
from lsopt.methods.interior.multipliers import first_multipliers
from lsopt.methods.least_squares import DEEPEST
from lsopt.methods.square_system import completed
from lsopt.options import Options
from lsopt.parts.curvature import system_for
from lsopt.parts.hessians import hessian_model
from lsopt.parts.push import toward
from lsopt.parts.start import defined_start, inside, is_defined, lacks_value
from lsopt.runtime import ranks

# The quadratic part lets elastic rows pass the corners at which the plain violation has local
# minima.
FIRST_PENALTY, STIFFNESS = 100.0, 10.0
LARGEST_FIRST_PRODUCT = 10.0  # gap × z, or a far bound would inflate mu
# A variable that has no value, and so is on a bound, is moved this many sizes inside, as
# slacks are, unless that makes the violation, or else the objective, so many times worse.
OPEN_PUSH, WORST_OPEN_PUSH = 1.0, 10.0
HIGHEST_RESCALED_MU = 0.1
# Inequality rows, but never variables, get this much room, so that an interior exists.
RELAXATION = 1e-8


def relaxation_of(units: Units, options: Options) -> Floats:
    return min(RELAXATION, options.tol, 0.1 * options.constr_viol_tol) * units.rows


def form_of(problem: Problem, units: Units, options: Options) -> Form:
    room = relaxation_of(units, options)
    return Form(problem, hessian_model(problem, options), room, options.bound_damping)


def first_point(form: Form, x: Floats, push: float) -> Point:
    slacks = form.rows(x)[form.extra_row]
    slacks = inside(slacks, form.lower[form.n :], form.upper[form.n :], push)
    point = form.evaluate(np.concatenate([x, slacks]))
    form.differentiate(point)
    return point


def _opened(problem: Problem, x: Floats) -> Floats:
    on_bound = ((problem.x0 <= problem.xl) | (problem.x0 >= problem.xu)) & ~problem.given_starts()
    if not ranks.any(on_bound):
        return x

    def badness(at: Floats) -> float:
        if not problem.whole_m():
            return problem.functions.objective(at)
        rows = problem.functions.constraints(at)
        return ranks.sum(np.abs(problem.violation(rows)))

    before, far = badness(x), np.where(on_bound, inside(x, problem.xl, problem.xu, OPEN_PUSH), x)
    far = toward(problem, x, far, problem.given_starts())
    is_harmless = badness(far) - before <= WORST_OPEN_PUSH * abs(before)
    return far if is_harmless and is_defined(problem, far) else x


def _with_definitions(problem: Problem, x: Floats) -> Floats:
    """A variable without a value gets the one that its row gives it from the user's values.

    At zero, a conductance or a rate would cut the slopes of all that it multiplies. A variable
    that enters only linearly changes no slope, and stays.
    """
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    is_blank = lacks_value(problem)
    if not functions.is_symbolic or ranks.all(functions.linear_rows) or not ranks.any(is_blank):
        return x
    if not ranks.any(pivots := problem.defining_slopes() * is_blank[pattern.indices]):
        return x
    defined, moved = find_definitions(pattern, pivots), x
    is_blank[pattern.indices[defined.entry]] = False
    for _ in range(DEEPEST):
        step = np.where(is_blank, np.nan, 0.0)  # which spreads to all that rests on such a variable
        miss = problem.violation(functions.constraints(moved))
        define(pattern.for_kernels, functions.jacobian(moved), defined, -miss, step)
        moved = moved + finite_part(step)
    slopes = functions.constant_slopes(np.full(problem.n, np.nan))[1]
    moved = np.where(np.isnan(pattern.transposed_dot(slopes, np.ones(problem.m))), moved, x)
    return moved if is_defined(problem, moved) else x


def cold_start(
    problem: Problem, options: Options, monitor: Monitor, may_compute: bool = True
) -> Barrier:
    push, is_own_push = options.bound_push, "bound_push" not in options.given
    x = defined_start(problem, monitor, push, keeps=is_own_push)
    form = form_of(problem, monitor.units(), options)
    system = system_for(problem, form.hessians.pattern, form.pattern, options, monitor)
    if is_own_push:  # a push that the user has chosen applies to everything
        may_compute &= "mu_init" not in options.given and options.mu_strategy == "adaptive"
        may_compute &= not options.elastic
        if may_compute and suits_computed_start(form):
            if state := computed_start(form, system, first_point(form, x, push)):
                monitor.note("The variables have no values; computed a start from the linear rows.")
                return state
        if may_compute and (whole := completed(problem, x, options, monitor)) is not None:
            monitor.note("Solved the equalities for the variables that have no values.")
            x = np.where(lacks_value(problem), inside(whole, problem.xl, problem.xu, push), x)
        else:
            x = _with_definitions(problem, _opened(problem, x))
        push = OPEN_PUSH
    point = first_point(form, x, push)
    if options.elastic and form.whole_m:
        return elastic_state(form, system, point, options.mu_init)
    z = np.minimum(1.0, LARGEST_FIRST_PRODUCT / point.gap)
    y = first_multipliers(form, system, point, z)
    return Barrier(form, system, point, y, z, options.mu_init)


def elastic_state(form: Form, system: AugmentedSystem, point: Point, mu: float) -> Barrier:
    elastic = ElasticForm(form, FIRST_PENALTY, STIFFNESS / max(1.0, max_norm(point.residual)))
    point = elastic.relaxed(point.w, point.residual, mu)
    z = mu / point.gap
    y = np.subtract(*z[~elastic.inherited].reshape(2, -1)) / -2
    return Barrier(elastic, system, point, y, z, mu)


def rescaled_state(
    state: Barrier, change: Rescaling, options: Options, monitor: Monitor
) -> Barrier:
    """The same state in the new sizes. With curved rows, a larger objective keeps its mu."""
    old, form = state.form, form_of(change.problem, monitor.units(), options)
    if isinstance(old, ElasticForm):
        form = ElasticForm(form, old.penalty, old.stiffness)
    objective, variables, rows = change.factors
    factors = np.append(variables, rows[form.extra_row])
    by_bound, growth = factors[form.bounded], max(1.0, objective)
    growth = min(growth, max(1.0, HIGHEST_RESCALED_MU / state.mu))
    if form.is_nearly_linear:
        growth = objective
    w, gap = state.point.w * factors, state.point.gap * by_bound
    # A slack's bounds move with the room that its row is given, and the slack goes along.
    nearest = state.point.gap <= (old.upper - old.lower)[form.bounded] / 2
    w += form.spread(nearest * (form.bound - old.bound * by_bound))
    point = form.evaluate(w, gap)
    form.differentiate(point)
    y, z = state.y * objective / rows, state.z * growth / by_bound
    return Barrier(form, state.system, point, y, z, state.mu * growth)
