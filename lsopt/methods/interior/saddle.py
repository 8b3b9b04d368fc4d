"""Leave a stationary point that is not a minimum."""

from itertools import islice

import numpy as np

from lsopt.core.arrays import Floats, max_norm
from lsopt.linalg.conjugate import Residual, conjugate_directions
from lsopt.linalg.system import InertiaError
from lsopt.methods.interior.barrier import Barrier
from lsopt.methods.interior.newton import Newton, longest_step
from lsopt.parts.curvature import Convexifier, gradient_differences, negative_curvature

# Relative to the Hessian's largest entry: curvature that proves a minimum, and that counts as
# negative.
CONVINCING, NEGLIGIBLE = 1e-3, 1e-6
SOLVE_TOLERANCE, MAX_PRODUCTS = 1e-4, 30


def leave_saddle(state: Barrier) -> bool:
    """Step along the least curvature if that lowers the Lagrangian. True if the state moved."""
    if not (found := least_curvature(state)):
        return False
    direction, negative = found
    size = max_norm(direction[: state.form.n])
    direction /= np.copysign(size, -state.point.gradient @ direction)
    return any(_probe(state, sign * direction, negative) for sign in (1, -1))


def least_curvature(state: Barrier) -> tuple[Floats, bool] | None:
    """Its direction, unless it is clearly positive, and whether it is negative."""
    form, point = state.form, state.point
    if not point.gradient.any():
        state.y = np.zeros(form.m)
    # Only the bounds that hold the point count, however large the barrier's own z still is.
    force = form.side * form.lagrangian_gradient(point, state.y).take(form.bounded)
    newton = Newton(
        form, state.system, point, state.y, np.maximum(force, 1e-8 * np.minimum(point.gap, 1.0))
    )
    try:
        search = _by_inverse_iteration if form.hessians.exact else _by_gradient_differences
        return search(newton)
    except InertiaError:
        return None


def _allowed_move(newton: Newton, push: Floats) -> tuple[Floats, Floats]:
    form = newton.form
    force = np.concatenate([push, np.zeros(len(form.extra_row))])
    return newton.solve(force, np.zeros(form.m), SOLVE_TOLERANCE)


def _by_inverse_iteration(newton: Newton) -> tuple[Floats, bool] | None:
    n, size, convexifier = newton.form.n, max(1.0, max_norm(newton.hessian.values)), Convexifier()
    if newton.factor(-CONVINCING * size):
        return None
    if not convexifier(newton.factor, lambda: True, least=NEGLIGIBLE * size, growth=4.0):
        return None
    vector, curvature = negative_curvature(
        lambda v: _allowed_move(newton, v)[0][:n], n, convexifier.shift
    )
    return _allowed_move(newton, vector)[0], curvature < -NEGLIGIBLE * size


def _by_gradient_differences(newton: Newton) -> tuple[Floats, bool] | None:
    """Conjugate gradients from a random residual meet any direction of negative curvature.

    The quasi-Newton system preconditions them, and keeps them on the rows.
    """
    form, point, n = newton.form, newton.point, newton.form.n
    if not newton.factor(0.0):
        return None
    product = gradient_differences(form.problem, point.w[:n], newton.y, weight=form.weight)
    of_bounds = form.spread(newton.z / point.gap)

    def multiply(vector: Floats) -> Floats:
        return np.append(product(vector[:n]), np.zeros(len(vector) - n)) + of_bounds * vector

    def precondition(vector: Floats) -> Residual:
        solved, y = newton.solve(vector.copy(), np.zeros(form.m), SOLVE_TOLERANCE)
        return Residual(vector - form.rows_gradient(point, y), solved)

    residual = precondition(np.random.default_rng(0).standard_normal(len(point.w)))
    segments = conjugate_directions(multiply, precondition, residual, SOLVE_TOLERANCE)
    for direction, _, curvature in islice(segments, min(2 * n, MAX_PRODUCTS)):
        length = float(direction[:n] @ direction[:n])
        if curvature < NEGLIGIBLE * length:
            return direction, curvature < -NEGLIGIBLE * length
    return None


def _probe(state: Barrier, direction: Floats, negative: bool) -> bool:
    """Without negative curvature only higher orders can help, and the trial must stay feasible."""
    form, point = state.form, state.point
    change = form.side * direction.take(form.bounded)
    lagrangian, length = (
        point.objective + state.y @ point.residual,
        longest_step(point.gap, change, 0.9),
    )
    wanted = 1e-7 * max(1.0, abs(point.objective)) + float(
        point.gap @ np.minimum(state.z, 1e-6 / point.gap)
    )
    for _ in range(8 if negative else 3):
        trial = form.evaluate(point.w + length * direction, point.gap + length * change)
        gain = lagrangian - trial.objective - state.y @ trial.residual
        if (
            gain > wanted
            and max_norm(trial.residual) < (0.1 * length if negative else 1e-7)
            and form.differentiate(trial)
        ):
            state.jump_to(trial, min(1e-4, 0.01 * float(gain) / max(1, len(state.z))))
            state.length, state.kind = length, "left a saddle"
            return True
        length /= 4
    return False
