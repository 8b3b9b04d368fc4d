"""Leave a stationary point that is not a minimum.

Conjugate gradients cannot shrink a residual's component along negative curvature without meeting a
direction of negative curvature. So a run from a random residual either finds one or, by converging,
shows that there is almost surely none.
"""

import math
from itertools import islice, product

import numpy as np

from lsopt.core.arrays import Floats, max_norm
from lsopt.core.problem import Problem
from lsopt.linalg.conjugate import Operator, Precondition, conjugate_directions, unpreconditioned
from lsopt.methods.descent.objective import Objective, Point
from lsopt.methods.descent.second_order import Curvature, diagonal_of
from lsopt.parts.curvature import gradient_differences
from lsopt.parts.hessians import Hessian

MAX_ESCAPES, MAX_PROBES = 100, 30
NEGLIGIBLE = 1e-7  # curvature, in units of the objective
DETAIL = "negative curvature"


def leave_saddle(
    problem: Problem,
    objective: Objective,
    point: Point,
    exact: Curvature | None = None,
    precondition: Precondition = unpreconditioned,
    project: Operator = lambda x: x,
) -> Point | None:
    """A lower point, if one is found. Without a Hessian, the gradient is differenced."""
    if exact and exact.matrix and is_diagonally_dominant(exact.matrix):
        return None
    dot = exact.dot if exact else gradient_differences(problem, point.x, np.zeros(problem.m))
    n, floor = len(point.x), NEGLIGIBLE * objective.unit
    residual = precondition(np.random.default_rng(0).standard_normal(n))
    segments = conjugate_directions(
        lambda v: dot(v) + floor * v, precondition, residual, 0.01 / math.sqrt(n)
    )
    tried_flat = False
    for direction, _, curvature in islice(segments, min(2 * n, MAX_PROBES)):
        # Along a flat direction, a cubic term may still lead down.
        if curvature <= (0.0 if tried_flat else 10 * floor * direction.dot(direction)):
            tried_flat = True
            if lower := _descend(objective, point, direction / max_norm(direction), project):
                return lower
    return None


def is_diagonally_dominant(matrix: Hessian) -> bool:
    diagonal = diagonal_of(matrix)
    sums = matrix.pattern.symmetric_dot(np.abs(matrix.values), np.ones(len(diagonal)))
    return bool(((sums <= (2 + 1e-12) * diagonal) & (diagonal > 0)).all())


def _descend(
    objective: Objective, point: Point, direction: Floats, project: Operator
) -> Point | None:
    if point.gradient @ direction > 0:
        direction = -direction
    ceiling = point.value - 10 * objective.noise(point.value)
    for cuts, sign in product(range(10), (1, -1)):
        if lower := objective.at(project(point.x + sign * 0.25**cuts * direction), ceiling):
            return lower
    return None
