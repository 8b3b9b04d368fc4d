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
from lsopt.core.space import sharing
from lsopt.errors import ModelError
from lsopt.options import Options


class Covariance(NamedTuple):
    matrix: Floats
    unidentified: Mask  # of the variables asked for
    # The active constraints and bounds whose multipliers respond to the variables asked for.
    binding_constraints: Mask
    binding_bounds: Mask


def inverse_reduced_hessian(conditions: Conditions, columns: Indices) -> Covariance:
    """Each variable has a column on one rank, and -1 on the others."""
    bounds, constraints, _ = conditions.activity
    count = len(columns)
    matrix = np.zeros((count, count))
    of_correction, error = np.zeros(count), np.zeros(count)
    binding_constraints = np.zeros_like(constraints.active)
    binding_bounds = np.zeros_like(bounds.active)
    for k, column in enumerate(columns):
        response = conditions.response_to_unit(column)
        matrix[k] = sharing(count).assemble(np.append(response.dx, 0.0)[columns])
        of_correction[k], error[k] = response.of_correction, response.error
        binding_constraints |= np.abs(response.constraint_multipliers) > Options.tol
        binding_bounds |= np.abs(response.bound_multipliers) > Options.tol
    matrix = (matrix + matrix.T) / 2
    is_free = (of_correction > DOUBTFUL) | (error > DOUBTFUL) & (matrix.diagonal() < 0)
    matrix[is_free], matrix[:, is_free] = np.nan, np.nan
    matrix[is_free, is_free] = np.inf
    unidentified = is_free | ~(error <= DOUBTFUL)
    return Covariance(matrix, unidentified, binding_constraints, binding_bounds)


def estimated_parameters(problem: Problem) -> int:
    """The variables that the equalities leave to be estimated."""
    pattern = problem.functions.jacobian_pattern
    is_free = problem.xl < problem.xu
    varies = pattern.dot(np.ones(pattern.nnz), is_free.astype(float)) > 0
    variables = problem.x_space.count(is_free)
    equalities = problem.c_space.count(varies & (problem.cl == problem.cu))
    return max(0, variables - equalities)


def gauss_newton(
    user: Problem, functions: CompiledFunctions, solution: Solution, activity: Activity
) -> Conditions:
    """With a variable for each residual, and without the curvature of any constraint.

    `functions` hold the objective of `user`, which is the problem before any lifting.
    """
    roots = residual_roots(functions.graph, functions.trees)
    if len(roots) and user.functions is not functions:
        raise ModelError("with a grey box, hessian=gauss_newton needs a variable for each residual")
    n, m, added = user.n, user.m, len(roots)
    objective, variables, constraints = solution.scales
    problem = functions.with_variables_for(user, roots) if added else user

    def point(x: Floats) -> Iterate:
        x = np.append(x[:n], np.zeros(added))
        x[n:] = problem.functions.constraints(x)[m:]
        return Iterate(x, np.zeros(problem.m))

    def extended(sides: ActiveSides, count: int, is_active: bool) -> ActiveSides:
        tails = np.full(added, is_active), *np.zeros((2, added), np.bool_)
        return ActiveSides(
            *(np.append(part[:count], tail) for part, tail in zip(sides, tails, strict=True))
        )

    # A residual's scale is |J| times the variables' scales.
    x, y, *_ = point(solution.x)
    pattern = problem.functions.jacobian_pattern
    scale = np.maximum(variables[:n], np.abs(x[:n]))
    jacobian = np.abs(problem.functions.jacobian(x))
    reach = pattern.dot(jacobian, np.append(scale, np.zeros(added)))[m:]
    reach[reach == 0] = 1.0
    scales = Scales(objective, np.append(scale, reach), np.append(constraints[:m], reach))
    sides = extended(activity.bounds, n, False), extended(activity.constraints, m, True)
    after_step = point(activity.after_step.x)
    return Conditions(Solution(problem, x, y, scales), Activity(*sides, after_step))
