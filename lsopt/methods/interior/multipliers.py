"""Multipliers from the gradient alone."""

import numpy as np

from lsopt.arrays import Floats
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.methods.interior.form import Form, Point

TOLERANCE = 1e-3


def least_squares_multipliers(
    form: Form, system: AugmentedSystem, point: Point, z: Floats, damping: float = 0.0
) -> Floats | None:
    """They minimise the dual error (36), plus `damping` times their own square."""
    force = form.spread(form.side * z) - point.gradient
    dual, bottom = np.full(form.m, damping), np.zeros(form.m)
    dual[form.extra_row], bottom[form.extra_row] = 1.0, force[form.n :]
    try:
        if system.factor(np.zeros(system.hessian.nnz), point.jacobian, np.ones(form.n), dual):
            return system.solve(force[: form.n], bottom, TOLERANCE)[1]
    except InertiaError:
        pass
    return None
