"""Krylov refinement: the factorisation preconditions the true system.

Across ranks a shared entry counts on each, which is as good an inner product as any.
"""

import math
from collections.abc import Callable

import numpy as np

from lsopt.arrays import Floats, dot
from lsopt.core.space import UNSHARED
from lsopt.jit import kernel

Operator = Callable[[Floats], Floats]
MAX_STEPS = 20


class KrylovDirections(list[tuple[Floats, Floats]]):
    """Each with its image, and those are orthonormal.

    What the factors get wrong lies mostly in a few directions, so a solve with the same matrix
    starts from those that the last one has found.
    """


def refine(
    matrix: Operator,
    preconditioner: Operator,
    rhs: Floats,
    solution: Floats,
    residual: Floats,
    target: float,
    known: KrylovDirections | None = None,
) -> tuple[Floats, Floats]:
    """A better solution by flexible GMRES, and its true residual, whose norm aims at `target`."""
    error, steps = UNSHARED.norm(residual), 0
    known = KrylovDirections() if known is None else known
    while error > target and steps < MAX_STEPS:
        if steps or len(known) > MAX_STEPS // 2:
            known.clear()
        correction, used = _gmres(
            matrix, preconditioner, residual, target, MAX_STEPS - steps, known
        )
        candidate, steps = solution + correction, steps + used
        left = rhs - matrix(candidate)
        previous, error = error, UNSHARED.norm(left)
        if not error < previous:
            break
        solution, residual = candidate, left
        if error > 0.2 * previous:
            break
    return solution, residual


def _gmres(
    matrix: Operator,
    preconditioner: Operator,
    rhs: Floats,
    target: float,
    steps: int,
    known: KrylovDirections,
) -> tuple[Floats, int]:
    """One cycle, in the form that keeps the images of the directions orthonormal."""
    size = len(rhs)
    residual, solution = rhs.copy(), np.zeros(size)

    def step_along(direction: Floats, image: Floats) -> float:
        """Returns this rank's part of the squared error."""
        weight = UNSHARED.dot(image, residual)
        return _add_pair(size, solution, weight, direction, residual, -weight, image)

    squared = None if known else residual.dot(residual)
    for direction, image in known:
        squared = step_along(direction, image)
    errors = [math.sqrt(UNSHARED.sum(squared))]
    while len(errors) <= steps and errors[-1] > target:
        direction = preconditioner(residual)
        image = matrix(direction)
        squared = whole = image.dot(image)
        for earlier_direction, earlier_image in known:
            weight = -UNSHARED.dot(image, earlier_image)
            squared = _add_pair(
                size, direction, weight, earlier_direction, image, weight, earlier_image
            )
        before, length = map(math.sqrt, UNSHARED.reduce((whole, squared), 2))
        if not length > 1e-10 * before:
            break
        _scale_pair(size, direction, image, 1 / length)
        errors.append(math.sqrt(UNSHARED.sum(step_along(direction, image))))
        known.append((direction, image))
        if len(errors) > 5 and errors[-1] > 0.5 * errors[-5]:
            break
    return solution, max(1, len(errors) - 1)


@kernel
def _add_pair(size: int, u: Floats, a: float, du: Floats, v: Floats, b: float, dv: Floats) -> float:
    """u += a du and v += b dv. Returns the squared norm of v."""
    for k in range(size):
        u[k] += a * du[k]
    for k in range(size):
        v[k] += b * dv[k]
    return dot(0, size, v, v)


@kernel
def _scale_pair(size: int, u: Floats, v: Floats, factor: float) -> None:
    for k in range(size):
        u[k] *= factor
        v[k] *= factor
