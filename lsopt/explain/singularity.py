"""The equalities that depend on each other at a point, and the variables that they leave free."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, finite_part
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Pattern
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.runtime import ranks
from lsopt.runtime.memory import NotEnoughMemory

SINGULAR = 1e-6  # a singular value of the Jacobian, once its rows and columns peak at 1
PROJECTIONS = 3  # each shrinks what is not in the null space


class NullVectors(NamedTuple):
    """The weight of each in a random vector of a null space: about 1 in it, about 0 outside."""

    constraints: Floats
    variables: Floats


def null_vectors(problem: Problem, x: Floats) -> NullVectors:
    """Free variables count only where the equalities are as many as the variables."""
    equalities, free = problem.cl == problem.cu, problem.xl < problem.xu
    found = NullVectors(np.zeros(problem.m), np.zeros(problem.n))
    pattern, entries = problem.functions.jacobian_pattern.select(equalities, free)
    if not ranks.any(pattern.nnz):
        return found
    values = _balanced(pattern, problem.functions.jacobian(x).take(entries))
    m, n = pattern.shape
    system = AugmentedSystem(Pattern.diagonal(n), pattern)
    is_square = problem.c_space.size(m) >= pattern.space.size(n)
    constraints = problem.c_space.scattered(m)
    variables = pattern.space.scattered(n, 1) * is_square
    try:
        if not system.factor(np.zeros(n), values, np.full(n, SINGULAR), np.full(m, SINGULAR)):
            return found
        for _ in range(PROJECTIONS):
            constraints = SINGULAR * system.solve(np.zeros(n), -constraints)[1]
            variables = SINGULAR * system.solve(variables, np.zeros(m))[0]
    except (InertiaError, NotEnoughMemory):
        return found
    found.constraints[equalities] = np.abs(constraints) * (pattern.row_lengths > 0)
    found.variables[free] = np.abs(variables)
    return found


def _balanced(pattern: Pattern, values: Floats) -> Floats:
    values = finite_part(values)
    transposed, order = pattern.transposed
    for _ in range(PROJECTIONS):
        values = np.nan_to_num(values / pattern.row_maxima(values)[pattern.rows])
        peaks = pattern.space.assemble(transposed.row_maxima(values[order]), np.maximum)
        values = np.nan_to_num(values / peaks[pattern.indices])
    return values
