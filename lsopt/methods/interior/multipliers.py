"""Multipliers from the gradient alone."""

import numpy as np

from lsopt.arrays import Floats
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.methods.interior.form import Point, StandardForm

LARGEST_FIRST_MULTIPLIER = 1e3
DAMPING = 1e-8  # selects the least multipliers where the constraints are dependent


def first_multipliers(
    form: StandardForm, system: AugmentedSystem, point: Point, z: Floats
) -> Floats:
    """Zeros if they come out large, or if the Hessian does not depend on them."""
    space = form.problem.c_space
    y = None if space.all(form.is_linear) else least_squares_multipliers(form, system, point, z)
    if y is None or not space.max_norm(y) <= LARGEST_FIRST_MULTIPLIER:
        return np.zeros(form.m)
    return y


def least_squares_multipliers(
    form: StandardForm, system: AugmentedSystem, point: Point, z: Floats, damping: float = 0.0
) -> Floats | None:
    """They minimise the dual error (36), plus `damping` times their own square.

    The solve must be accurate: on a fine mesh, a small residual leaves a large error in y, and the
    first Hessian then has curvature that the model lacks.
    """
    rhs = form.spread(form.side * z) - point.gradient
    dual, bottom = np.full(form.m, damping), np.zeros(form.m)
    dual[form.extra_constraint], bottom[form.extra_constraint] = 1.0, rhs[form.n :]
    try:
        if system.factor(np.zeros(system.hessian.nnz), point.jacobian, np.ones(form.n), dual):
            return system.solve(rhs[: form.n], bottom)[1]
    except InertiaError:
        pass
    return None
