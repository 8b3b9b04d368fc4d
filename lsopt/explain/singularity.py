"""The equalities that depend on each other at a point, and the variables that they leave free.

A small singular value is no evidence: a fine mesh has many. So a dependency is claimed only if its
weights cancel each column to rounding, beside that column's own terms, and if no other singular
value is near zero.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask, finite_part, max_norm, scattered
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Matrix, Pattern
from lsopt.explain.decomposition import Part
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.runtime import ranks
from lsopt.runtime.memory import NotEnoughMemory
from lsopt.termination.reach import reached

# The rows and columns peak at 1. A solve's residual is then below 1e-13 of the vector projected.
LENGTH_WEIGHT, TOLERANCE = 1e-8, 1e-5
REGULAR = 1e-9  # beside a dependency, no other singular value may be below this
PROJECTIONS = 2  # the second takes out the error of the first
SWEEPS = 3  # of equilibration
VISIBLE = 1e-6  # a weight in the projection of a vector of ones
CUTS = 1e-3, 1e-6, 1e-9  # shares of the largest weight, below which the others may be noise


class _Equilibrated(NamedTuple):
    matrix: Matrix
    column_factors: Floats


def dependent_constraints(problem: Problem, x: Floats, part: Part) -> Floats:
    """By constraint: its weight in a combination whose gradient vanishes, or 0.

    Across ranks, only the dependencies within one rank's constraints are found.
    """
    weights = np.zeros(problem.m)
    jacobian = problem.functions.jacobian(x)
    with ranks.alone(), contextlib.suppress(InertiaError, NotEnoughMemory):
        matrix = _equilibrated(problem, jacobian, part).matrix
        start = scattered(matrix.pattern.shape[0]) - 1.5
        found = np.abs(_projected(matrix.transposed(), start))
        for cut in CUTS if (largest := max_norm(found)) > VISIBLE else ():
            support = found > cut * largest
            if (proved := _proved(matrix, support, start[support])).any():
                weights[np.flatnonzero(part.constraints)[support]] = np.abs(proved)
                break
    return weights


def null_direction(problem: Problem, x: Floats, part: Part) -> tuple[Floats, Floats]:
    """A random move that keeps the linearised constraints, and each variable's weight in it.

    Both are zero if there is none. Ill-conditioning can fake this, so it needs other evidence.
    """
    move, weights = np.zeros((2, problem.n))
    matrix, column_factors = _equilibrated(problem, problem.functions.jacobian(x), part)
    space = matrix.pattern.space
    with contextlib.suppress(InertiaError, NotEnoughMemory):
        vector = _projected(matrix, space.scattered(len(column_factors)) - 1.5)
        if (largest := space.max_norm(vector)) > VISIBLE:
            weights[part.variables] = np.abs(vector) / largest
            move[part.variables] = vector * column_factors * (np.abs(vector) > CUTS[-1] * largest)
    return move, weights


def _proved(matrix: Matrix, support: Mask, start: Floats) -> Floats:
    """The projection for these rows alone, without the groups of rows that fail either test."""
    pattern, entries = matrix.pattern.select(support, np.ones(matrix.pattern.shape[1], np.bool_))
    rows = Matrix(pattern, matrix.values[entries])
    weights = _projected(rows.transposed(), start, cleanings=2)
    coarser = _projected(rows.transposed(), start, REGULAR)
    weights[np.abs(weights) <= CUTS[-1] * VISIBLE] = 0.0
    terms = pattern.transposed_dot(np.abs(rows.values), np.abs(weights))
    remains = np.abs(rows.transposed_dot(weights)) > UNRESOLVED * terms
    is_unproved = pattern.dot(np.abs(rows.values), remains.astype(float)) > 0
    is_unproved |= np.abs(coarser - weights) > CUTS[0] * np.abs(weights)
    is_unproved &= weights != 0
    links = (rows.values != 0) & (weights != 0)[pattern.rows]
    return weights * ~reached(pattern, is_unproved, links, links)[0]


def _projected(
    matrix: Matrix, vector: Floats, threshold: float = 0.0, cleanings: int = 0
) -> Floats:
    """Onto the null space. With a threshold t, the part with the singular value σ is multiplied
    by t² / (t² + σ²) each time.

    A cleaning is the shortest correction of the residual, which brings that down to rounding.
    """
    m, n = matrix.pattern.shape
    if not (ranks.any(m) and ranks.any(n)):
        return vector
    none, space = np.zeros(n), matrix.pattern.space
    system = AugmentedSystem(Pattern.diagonal(n), matrix.pattern)
    dual = np.full(m, threshold**2 / LENGTH_WEIGHT)
    if not system.factor(none, matrix.values, none + LENGTH_WEIGHT, dual):
        raise InertiaError
    for _ in range(PROJECTIONS):
        vector = system.solve(LENGTH_WEIGHT * vector, np.zeros(m), TOLERANCE)[0]
        if space.max_norm(vector) <= VISIBLE:
            return none
    for _ in range(cleanings):
        vector = vector - system.solve_roughly(none, matrix.dot(vector))[:n]
    return vector


def _equilibrated(problem: Problem, jacobian: Floats, part: Part) -> _Equilibrated:
    pattern, entries = problem.functions.jacobian_pattern.select(*part)
    values = finite_part(jacobian.take(entries))
    transposed, order = pattern.transposed
    factors = np.ones(pattern.shape[1])
    for _ in range(SWEEPS):
        values = values * _inverse(pattern.row_maxima(values))[pattern.rows]
        peaks = pattern.space.assemble(transposed.row_maxima(values[order]), np.maximum)
        values = values * _inverse(peaks)[pattern.indices]
        factors *= _inverse(peaks)
    return _Equilibrated(Matrix(pattern, values), factors)


def _inverse(peaks: Floats) -> Floats:
    return 1 / np.where(peaks > np.finfo(float).tiny, peaks, 1.0)


def where_defined(problem: Problem, x: Floats, part: Part) -> Part:
    """Without the constraints that have an undefined derivative at x."""
    pattern = problem.functions.jacobian_pattern
    is_undefined = ~np.isfinite(problem.functions.jacobian(x)) & part.variables[pattern.indices]
    return part._replace(
        constraints=part.constraints & (pattern.row_maxima(is_undefined.astype(float)) == 0)
    )
