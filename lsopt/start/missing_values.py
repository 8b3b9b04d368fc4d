"""Starting values for the variables that the user gave none."""

import numpy as np

from lsopt.arrays import Floats, Mask, clip, finite_part, zeros
from lsopt.core.problem import Problem
from lsopt.start.point import inside, is_defined
from lsopt.start.push import toward

# A variable that has no value, and so is on a bound, is moved this many scales inside, as
# slacks are, unless that makes the violation, or else the objective, so many times worse.
OPEN_PUSH, WORST_OPEN_PUSH = 1.0, 10.0


def lacks_value(problem: Problem) -> Mask:
    """The user gave none, so it is still zero, or the bound nearest to that."""
    given, none = (clip(x, problem.xl, problem.xu) for x in (problem.x0, zeros(problem.n)))
    return np.asarray((given == none) & ~problem.given_starts())


def with_missing_values(problem: Problem, x: Floats) -> Floats:
    return _with_definitions(problem, _off_bounds(problem, x))


def _off_bounds(problem: Problem, x: Floats) -> Floats:
    on_bound = ((problem.x0 <= problem.xl) | (problem.x0 >= problem.xu)) & ~problem.given_starts()
    if not problem.x_space.any(on_bound):
        return x

    def badness(at: Floats) -> float:
        if not problem.whole_m():
            return problem.functions.objective(at)
        values = problem.functions.constraints(at)
        return problem.c_space.sum(np.abs(problem.violation(values)))

    far = np.where(on_bound, inside(x, problem.xl, problem.xu, OPEN_PUSH), x)
    far = toward(problem, x, far, problem.given_starts())
    before = badness(x)
    is_harmless = badness(far) - before <= WORST_OPEN_PUSH * abs(before)
    return far if is_harmless and is_defined(problem, far) else x


def _with_definitions(problem: Problem, x: Floats) -> Floats:
    """A variable without a value gets the one that its equality gives it from the user's values.

    At zero, a conductance or a rate would cut the derivatives of all that it multiplies. A variable
    that enters only linearly changes no derivative, and stays.
    """
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    is_missing = lacks_value(problem)
    if problem.c_space.all(functions.linear_constraints):
        return x
    if not (problem.x_space.any(is_missing) and problem.definitions()):
        return x
    moved = x.copy()
    jacobian = functions.jacobian(x).copy()
    for constraints, variables, entries in problem.definitions():
        missing = pattern.dot(np.ones(pattern.nnz), is_missing.astype(float))
        is_due = is_missing[variables] & (missing[constraints] == 1)
        residual = problem.violation(functions.constraints(moved))
        moved = moved.copy()
        moved[variables] -= finite_part(residual[constraints] / jacobian[entries]) * is_due
        is_missing[variables[is_due]] = False
    constant = functions.constant_derivatives(np.full(problem.n, np.nan))[1]
    is_nonlinear = np.isnan(pattern.transposed_dot(constant, np.ones(problem.m)))
    moved = np.where(is_nonlinear, moved, x)
    return moved if is_defined(problem, moved) else x
