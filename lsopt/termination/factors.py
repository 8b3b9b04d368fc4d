"""The factors of the linearised KKT conditions."""

import contextlib
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from lsopt.arrays import EPSILON, Floats
from lsopt.core.sparsity import Pattern
from lsopt.hessian.kkt import shared_system
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.runtime import ranks
from lsopt.termination.linearisation import Linearisation, Setting

# Inertia corrections, relative to each variable's own curvature and gradient terms. The first is at
# the level of rounding, so it shortens no step that can be computed; the rest are for saddles.
CORRECTIONS = (4 * EPSILON, *np.logspace(-12, 8, 6).tolist())
MAX_PRODUCTS = 50  # for conjugate gradients, in place of factors

T = TypeVar("T")
Solve = Callable[[Floats, Floats, float], Floats]  # top, bottom, tolerance ↦ dx and dy


class NewtonFactors(NamedTuple):
    solve: Solve
    solve_roughly: Solve  # to a backward error, or with the diagonal that stands in for H
    delta: float  # the inertia correction


def with_factors(
    setting: Setting,
    at: Linearisation,
    use: Callable[[NewtonFactors], T],
    corrections: Iterable[float] = CORRECTIONS,
) -> T | None:
    """`use` gets the factors with the least inertia correction that serves. None if none does."""
    problem, hessian = setting.problem, at.hessian.pattern
    is_diagonal = not problem.m and hessian.nnz == problem.n and hessian.is_diagonal
    needs_system = not (is_diagonal and ranks.size() == 1)
    for delta in corrections:
        primal = at.primal + delta * at.diagonal_scale
        loan = _borrowed(setting, hessian) if needs_system else contextlib.nullcontext()
        with contextlib.suppress(InertiaError), loan as system:
            solve, rough = _factorised(system, at, primal) if system else _divided(at, primal)
            if at.product:
                solve = _by_products(setting.pattern, at._replace(primal=primal), solve)
            return use(NewtonFactors(solve, rough, delta))
    return None


def has_right_inertia(setting: Setting, at: Linearisation) -> bool:
    """True proves that no feasible direction has negative curvature. False proves nothing."""
    if at.product:
        return False
    pattern, values, _ = at.hessian
    if pattern.space.all(pattern.is_diagonal and (values >= 0).all()):
        return True
    primal = at.primal + CORRECTIONS[0] * at.diagonal_scale
    with _borrowed(setting, pattern) as system:
        return system.factor(values, at.jacobian, primal, at.dual) and system.knows_inertia


def _borrowed(
    setting: Setting, hessian: Pattern
) -> contextlib.AbstractContextManager[AugmentedSystem]:
    """Only the symbolic analysis is shared with the method."""
    system = shared_system(setting.problem, hessian, setting.pattern, setting.options)
    return system.lent(setting.usage, iterates=system.fills_heavily)


def _divided(at: Linearisation, primal: Floats) -> list[Solve]:
    """For a diagonal Hessian, without constraints."""
    diagonal = at.hessian.values + primal
    if not (diagonal > 0).all():
        raise InertiaError
    return [lambda top, *_: top / diagonal] * 2


def _factorised(system: AugmentedSystem, at: Linearisation, primal: Floats) -> list[Solve]:
    while not system.factor(at.hessian.values, at.jacobian, primal, at.dual):
        if not system.increase_quality():
            raise InertiaError
    return [system.solve_whole, partial(system.solve_whole, backward=True)]


def _by_products(pattern: Pattern, at: Linearisation, guess: Solve) -> Solve:
    """Conjugate gradients on dx and dy together; `guess` solves with a diagonal in place of H."""
    m, n = pattern.shape

    def image_of(step: Floats) -> Floats:
        dx, dy = step[:n], step[n:]
        return at.times_hessian(dx) + at.primal * dx + pattern.transposed_dot(at.jacobian, dy)

    def solve(top: Floats, bottom: Floats, tolerance: float) -> Floats:
        step, direction = np.zeros(n + m), np.zeros(n + m)
        squared_norm = math.inf  # of the residual, in the preconditioner's norm
        if bottom.any():
            step = guess(np.zeros(n), bottom, tolerance)
            top = top - np.nan_to_num(image_of(step))
        for k in range(min(2 * n, MAX_PRODUCTS)):
            guessed = guess(top, np.zeros(m), tolerance)
            previous = squared_norm
            squared_norm = float(top @ guessed[:n])
            if not k:
                target = tolerance**2 * squared_norm
            if not squared_norm > max(target, 0.0):
                break
            direction = guessed + squared_norm / previous * direction
            image = image_of(direction)
            curvature = float(direction[:n] @ image)
            if not curvature > 0:  # curvature.py deals with that
                return step + direction * (squared_norm / -curvature if curvature < 0 else 1.0)
            length = squared_norm / curvature
            step = step + length * direction
            top = top - length * image
        return step

    return solve
