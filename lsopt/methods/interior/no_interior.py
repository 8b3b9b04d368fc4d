"""Nonlinear equalities that hold variables on their bounds, so that no barrier problem is solvable.

The distances to those bounds then fall with the violation, the multipliers grow as mu / distance,
and their curvature jams the steps. They stay bounded if the violation falls no faster than mu. So
the point is moved back inside, and the residual that this causes is removed only as mu falls.
"""

import math

import numpy as np

from lsopt.hessian.inertia import InertiaCorrection
from lsopt.methods.interior.barrier import Barrier
from lsopt.methods.interior.multipliers import DAMPING, least_squares_multipliers

FIRST_SUSPECT, SUSPECT_GROWTH = 1e5, 100.0  # multipliers may be that large for a good reason
GROWTH = 10.0  # of the multipliers, since the constraints came to hold
RESET_MULTIPLIER = 1e3  # each distance is raised to mu over this, and no larger z is left


class NoInterior:
    def __init__(self, state: Barrier) -> None:
        problem = state.form.problem
        self._is_curved = ~state.form.is_linear & (problem.cl == problem.cu)
        self._may_occur = state.form.bounds > 0 and problem.c_space.any(self._is_curved)
        self._suspect, self._before = FIRST_SUSPECT, math.inf

    def is_found(self, state: Barrier) -> bool:
        if not self._may_occur or state.form.penalty:
            return False
        if not _holds_within_barrier(state):
            self._before = math.inf
            return False
        largest = min(
            state.measures().largest_z, state.form.space.max_norm(state.y[self._is_curved])
        )
        self._before = min(self._before, largest)
        if largest <= max(self._suspect, GROWTH * self._before):
            return False
        self._suspect, self._before = SUSPECT_GROWTH * self._suspect, math.inf
        return True


def _holds_within_barrier(state: Barrier) -> bool:
    """Multipliers also grow toward a proof of infeasibility, but then yᵀC exceeds zᵀ distance."""
    point, space = state.point, state.form.problem.c_space
    if point.primal_error > state.mu:
        return False
    return abs(space.dot(state.y, point.residual)) <= 2 * state.measures().products


def open_interior(state: Barrier) -> None:
    form, point, mu = state.form, state.point, state.mu
    moved = form.with_distances_of(point, np.full(len(point.distance), mu / RESET_MULTIPLIER))
    if not (moved.violation < math.inf and form.differentiate(moved)):
        return
    form.perturb(form.perturbation + moved.residual - point.residual, mu)
    state.point, state.z = moved, np.minimum(state.z, mu / moved.distance)
    state.refresh()
    y = least_squares_multipliers(form, state.system, state.point, state.z, DAMPING)
    state.y = np.zeros(form.m) if y is None else y
    state.inertia = InertiaCorrection()


def end_perturbation(state: Barrier) -> None:
    state.form.perturb(np.zeros(state.form.m), 0.0)
    state.refresh()
