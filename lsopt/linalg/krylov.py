"""Krylov refinement: the factorisation preconditions the true system.

Across ranks a shared entry counts on each, which is as good an inner product as any.
"""

from collections.abc import Callable

import numpy as np

from lsopt.arrays import Floats, add_multiple
from lsopt.runtime import ranks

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
    error, steps = ranks.norm(residual), 0
    known = KrylovDirections() if known is None else known
    while error > target and steps < MAX_STEPS:
        if steps or len(known) > MAX_STEPS // 2:
            known.clear()
        correction, used = _gmres(
            matrix, preconditioner, residual, target, MAX_STEPS - steps, known
        )
        candidate, steps = solution + correction, steps + used
        left = rhs - matrix(candidate)
        previous, error = error, ranks.norm(left)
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
    residual, solution = rhs.copy(), np.zeros_like(rhs)
    size = len(rhs)

    def step_along(direction: Floats, image: Floats) -> None:
        weight = ranks.dot(image, residual)
        add_multiple(size, solution, weight, direction)
        add_multiple(size, residual, -weight, image)

    for direction, image in known:
        step_along(direction, image)
    errors = [ranks.norm(residual)]
    while len(errors) <= steps and errors[-1] > target:
        direction = preconditioner(residual)
        image = matrix(direction)
        before = ranks.norm(image)
        for earlier_direction, earlier_image in known:
            overlap = ranks.dot(image, earlier_image)
            add_multiple(size, image, -overlap, earlier_image)
            add_multiple(size, direction, -overlap, earlier_direction)
        length = ranks.norm(image)
        if not length > 1e-10 * before:
            break
        image *= 1 / length
        direction *= 1 / length
        step_along(direction, image)
        known.append((direction, image))
        errors.append(ranks.norm(residual))
        if len(errors) > 5 and errors[-1] > 0.5 * errors[-5]:
            break
    return solution, max(1, len(errors) - 1)
