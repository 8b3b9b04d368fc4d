"""The inverse of the reduced Hessian, for some of the variables."""

from typing import NamedTuple

import numpy as np

from lsopt.analysis.activity import ActiveSides, Activity
from lsopt.analysis.sensitivity import DOUBTFUL, Conditions
from lsopt.arrays import Floats, Indices, Mask
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.autodiff.squares import residual_roots
from lsopt.core.iterate import Iterate
from lsopt.core.problem import Problem
from lsopt.core.scales import Scales
from lsopt.core.solution import Solution
from lsopt.errors import ModelError
from lsopt.options import Options
from lsopt.runtime import ranks


class Covariance(NamedTuple):
    matrix: Floats
    unidentified: Mask  # of the variables asked for
    holding_rows: Mask  # the rows and the bounds that take part of a force on those
    holding_bounds: Mask


def inverse_reduced_hessian(conditions: Conditions, columns: Indices) -> Covariance:
    """Each variable has a column on one rank, and -1 on the others."""
    bounds, rows, _ = conditions.activity
    matrix, of_shift, error = np.zeros((len(columns),) * 2), *np.zeros((2, len(columns)))
    holding_rows, holding_bounds = np.zeros_like(rows.active), np.zeros_like(bounds.active)
    for k, column in enumerate(columns):
        response = conditions.response_to_force(column)
        matrix[k] = ranks.assemble(np.append(response.dx, 0.0)[columns], len(columns))
        of_shift[k], error[k] = response.of_shift, response.error
        holding_rows |= np.abs(response.holding_rows) > Options.tol
        holding_bounds |= np.abs(response.holding_bounds) > Options.tol
    matrix, is_free = (matrix + matrix.T) / 2, of_shift > DOUBTFUL
    matrix[is_free], matrix[:, is_free] = np.nan, np.nan
    matrix[is_free, is_free] = np.inf
    return Covariance(matrix, is_free | ~(error <= DOUBTFUL), holding_rows, holding_bounds)


def fitted_parameters(problem: Problem) -> int:
    """The variables that the equalities leave to be estimated."""
    is_free, pattern = problem.xl < problem.xu, problem.functions.jacobian_pattern
    varies = pattern.dot(np.ones(pattern.nnz), is_free.astype(float)) > 0
    return max(
        0, ranks.count(is_free, problem.shared) - ranks.count(varies & (problem.cl == problem.cu))
    )


def gauss_newton(
    user: Problem, functions: CompiledFunctions, solution: Solution, activity: Activity
) -> Conditions:
    """With a variable for each residual, and without the curvature of any row.

    `functions` hold the objective of `user`, which is the problem before any lifting.
    """
    roots = residual_roots(functions.graph, functions.trees)
    if len(roots) and user.functions is not functions:
        raise ModelError("with a grey box, hessian=gauss_newton needs a variable for each residual")
    n, m, (objective, variables, rows) = user.n, user.m, solution.scales
    problem, added = (functions.with_variables_for(user, roots) if len(roots) else user), len(roots)

    def point(x: Floats) -> Iterate:
        x = np.append(x[:n], np.zeros(added))
        x[n:] = problem.functions.constraints(x)[m:]
        return Iterate(x, np.zeros(problem.m))

    def extended(sides: ActiveSides, count: int, is_active: bool) -> ActiveSides:
        tails = np.full(added, is_active), *np.zeros((2, added), np.bool_)
        return ActiveSides(
            *(np.append(part[:count], tail) for part, tail in zip(sides, tails, strict=True))
        )

    # A residual's size is what the variables' sizes make of it.
    x, y, *_ = point(solution.x)
    pattern, scale = problem.functions.jacobian_pattern, np.maximum(variables[:n], np.abs(x[:n]))
    reach = pattern.dot(np.abs(problem.functions.jacobian(x)), np.append(scale, np.zeros(added)))[
        m:
    ]
    reach[reach == 0] = 1.0
    scales = Scales(objective, np.append(scale, reach), np.append(rows[:m], reach))
    sides = extended(activity.bounds, n, False), extended(activity.constraints, m, True)
    return Conditions(Solution(problem, x, y, scales), Activity(*sides, point(activity.ahead.x)))
