"""A start for a model whose variables have no values, after Mehrotra's.

The shortest move onto the linear constraints is pushed inside the bounds by more than it violates
them. Steps stay short until the multipliers are as large as the solution's, while too large a mu
falls at once. So mu is set well above what the least-squares multipliers suggest.
"""

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.scales import ORDINARY
from lsopt.linalg.system import RANK_REGULARISATION, AugmentedSystem, InertiaError
from lsopt.methods.interior.barrier import Barrier
from lsopt.methods.interior.form import NEARLY_ALL, Point, StandardForm
from lsopt.start.missing_values import lacks_value

TOLERANCE = 1e-3  # of its linear solves


def suits_computed_start(form: StandardForm) -> bool:
    blank = form.space.count(lacks_value(form.problem))
    return form.is_nearly_linear and form.bounds > 0 and blank > NEARLY_ALL * form.problem.whole_n()


def computed_start(form: StandardForm, system: AugmentedSystem, point: Point) -> Barrier | None:
    """None if the model is undefined there, or if its curved parts would lose by it."""
    space = form.space
    is_defined = point.violation < np.inf and space.all_finite(point.jacobian)
    if not (is_defined and space.all_finite(point.gradient)):
        return None
    try:
        w, y, reduced_costs = _least_squares(form, system, point)
    except InertiaError:
        return None
    least_distance = space.min(form.side * (w[form.bounded] - form.bound))
    push = max(-2 * least_distance, space.max_norm(w - point.w), 1.0)
    margin = np.minimum(push, (form.upper - form.lower) / 2)
    inner = form.lower + margin, form.upper - margin
    x, slacks = np.split(np.clip(w, *inner), [form.n])
    is_linear = form.is_linear
    slacks = np.where(
        is_linear[form.extra_constraint], slacks, form.constraints(x)[form.extra_constraint]
    )
    start = form.evaluate(np.clip(np.append(x, slacks), *inner))
    if not (start.violation < np.inf and form.differentiate(start)):
        return None
    of_linear = space.sum(np.abs(start.residual) @ is_linear)
    of_a_quadratic = ORDINARY * push * max(1.0, space.max_norm(point.gradient))
    if start.violation > 2 * of_linear or space.max_norm(start.gradient) > of_a_quadratic:
        return None
    mu = max(ORDINARY * space.max_norm(reduced_costs), 1.0) * space.median(
        np.minimum(start.distance, push)
    )
    return Barrier(form, system, start, y, mu / start.distance, mu)


def _least_squares(form: StandardForm, system: AugmentedSystem, point: Point) -> tuple[Floats, ...]:
    """w, y and the reduced costs. Nonlinear constraints take no part: at zero they say little."""
    n, slacks, is_linear = form.n, form.extra_constraint, form.is_linear
    dual = np.where(is_linear, RANK_REGULARISATION, 1.0)
    dual[slacks] = 1.0
    jacobian = point.jacobian * is_linear[form.pattern.rows]
    if not system.factor(np.zeros(system.hessian.nnz), jacobian, np.ones(n), dual):
        raise InertiaError

    def solved(rhs: Floats, residual: Floats) -> tuple[Floats, Floats]:
        bottom = -residual * is_linear
        bottom[slacks] += rhs[n:]
        dx, dy = system.solve(rhs[:n], bottom, TOLERANCE)
        return np.append(dx, rhs[n:] + dy[slacks]), dy

    w = point.w + solved(np.zeros(len(point.w)), point.residual)[0]
    there = form.evaluate(np.clip(w, form.lower, form.upper))
    gradient = there.gradient if form.differentiate(there) else point.gradient
    reduced_costs, y = solved(-gradient, np.zeros(form.m))
    return w, y, reduced_costs
