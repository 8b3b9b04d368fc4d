"""The first primal-dual point."""

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.monitor import Monitor, Rescaling, Units
from lsopt.core.problem import Problem
from lsopt.hessian.kkt import system_for
from lsopt.hessian.models import hessian_model
from lsopt.linalg.system import AugmentedSystem
from lsopt.methods.interior.barrier import Barrier
from lsopt.methods.interior.computed_start import computed_start, suits_computed_start
from lsopt.methods.interior.elastic import ElasticForm
from lsopt.methods.interior.form import Point, StandardForm
from lsopt.methods.interior.multipliers import first_multipliers
from lsopt.methods.square_system import completed
from lsopt.options import Options
from lsopt.start.missing_values import OPEN_PUSH, lacks_value, with_missing_values
from lsopt.start.point import inside, starting_point

# The quadratic part lets elastic constraints pass the corners at which the plain violation has
# local minima.
FIRST_PENALTY, STIFFNESS = 100.0, 10.0
LARGEST_FIRST_PRODUCT = 10.0  # distance × z, or a far bound would inflate mu
HIGHEST_RESCALED_MU = 0.1
# Inequalities, but never variables, are relaxed by this much, so that an interior exists.
RELAXATION = 1e-8


def relaxation_of(units: Units, options: Options) -> Floats:
    return min(RELAXATION, options.tol, 0.1 * options.constr_viol_tol) * units.constraints


def form_of(
    problem: Problem, units: Units, options: Options, most_relaxation: Floats | None = None
) -> StandardForm:
    relaxation = relaxation_of(units, options)
    if most_relaxation is not None:
        relaxation = np.minimum(relaxation, most_relaxation)
    return StandardForm(
        problem,
        hessian_model(problem, options, is_definite=False),
        relaxation,
        options.bound_damping,
    )


def cold_start(
    problem: Problem, options: Options, monitor: Monitor, may_compute: bool = True
) -> Barrier:
    x = starting_point(problem, options, monitor, is_pushed=True)
    form = form_of(problem, monitor.units(), options)
    system = system_for(problem, form.hessians.pattern, form.pattern, options, monitor)
    push = options.bound_push
    if "bound_push" not in options.given:  # a push that the user has chosen applies to everything
        may_compute &= "mu_init" not in options.given and options.mu_strategy == "adaptive"
        may_compute &= not options.elastic
        if may_compute and suits_computed_start(form):
            if state := computed_start(form, system, form.point_at(x, push)):
                monitor.note(
                    "The variables have no values; computed a start from the linear constraints."
                )
                return state
        if may_compute and (whole := completed(problem, x, options, monitor)) is not None:
            monitor.note("Solved the equalities for the variables that have no values.")
            x = np.where(lacks_value(problem), inside(whole, problem.xl, problem.xu, push), x)
        else:
            x = with_missing_values(problem, x)
        push = OPEN_PUSH
    point = form.point_at(x, push)
    if options.elastic and form.whole_m:
        return elastic_state(form, system, point, options.mu_init)
    z = np.minimum(1.0, LARGEST_FIRST_PRODUCT / point.distance)
    y = first_multipliers(form, system, point, z)
    return Barrier(form, system, point, y, z, options.mu_init)


def elastic_state(form: StandardForm, system: AugmentedSystem, point: Point, mu: float) -> Barrier:
    elastic = ElasticForm(form, FIRST_PENALTY, STIFFNESS / max(1.0, point.primal_error))
    point = elastic.relaxed(point.w, point.residual, mu)
    z = mu / point.distance
    of_p, of_n = z[~elastic.inherited].reshape(2, -1)
    y = (of_n - of_p) / 2
    return Barrier(elastic, system, point, y, z, mu)


def rescaled_state(
    state: Barrier, change: Rescaling, options: Options, monitor: Monitor
) -> Barrier:
    """The same state in new scales. With nonlinear constraints, a larger objective keeps its mu."""
    objective, variables, constraints = change.factors
    old = state.form
    # Failed termination tests have lowered the least mu and the relaxation. That stands, unless the
    # objective is magnified: then mu rises, and the barrier needs its room again.
    least_mu_factor = 1.0 if objective > 1 else state.least_mu_factor
    left = old.relaxation * constraints if least_mu_factor < 1 else None
    form = form_of(change.problem, monitor.units(), options, left)
    if isinstance(old, ElasticForm):
        form = ElasticForm(form, old.penalty, old.stiffness)
    factors = np.append(variables, constraints[form.extra_constraint])
    by_bound, growth = factors[form.bounded], max(1.0, objective)
    growth = min(growth, max(1.0, HIGHEST_RESCALED_MU / state.mu))
    if form.is_nearly_linear:
        growth = objective
    form.keep_damping(old.damping / by_bound, state.point.distance * by_bound)
    if old.is_perturbed:
        form.perturb(old.perturbation * constraints, state.mu * growth)
    w, distance = state.point.w * factors, state.point.distance * by_bound
    # A slack's bounds move with its constraint's relaxation, and the slack goes along.
    nearest = state.point.distance <= (old.upper - old.lower)[form.bounded] / 2
    w += form.spread(nearest * (form.bound - old.bound * by_bound))
    point = form.evaluate(w, distance)
    form.differentiate(point)
    y, z = state.y * objective / constraints, state.z * growth / by_bound
    rescaled = Barrier(form, state.system, point, y, z, state.mu * growth)
    rescaled.least_mu_factor = least_mu_factor
    return rescaled
