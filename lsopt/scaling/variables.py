"""The scales of the variables that a method works in. They affect its path, and no claim."""

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats
from lsopt.core.problem import Problem
from lsopt.core.scales import ORDINARY, magnitudes

MOSTLY = 0.75  # with this share of the scales ordinary, the user's units count as well chosen
SMALLEST, LARGEST = 1e-100, 1e100  # so that the square of a scale is a number


def variable_scales(problem: Problem, x: Floats) -> Floats:
    """|x|, but at least 1 if the start is zero, and at most the width of the bounds.

    A small value that is lost among the other terms of its constraints is raised toward 1.
    """
    carrying = magnitudes(carrying_moves(problem, x, np.zeros(problem.m)))
    scales = np.maximum(np.abs(x), np.minimum(1.0, carrying / ORDINARY))
    is_zero = np.minimum(np.abs(x), np.abs(problem.x0)) <= UNRESOLVED
    scales = np.where(is_zero, np.maximum(scales, 1.0), scales)
    scales = np.clip(np.minimum(scales, problem.xu - problem.xl), SMALLEST, LARGEST)
    is_ordinary = (scales >= 1 / ORDINARY) & (scales <= ORDINARY)
    if problem.x_space.count(is_ordinary) > MOSTLY * problem.whole_n():
        return np.where(is_ordinary, 1.0, scales)
    return scales


def carrying_moves(problem: Problem, x: Floats, constraint_scales: Floats) -> Floats:
    """The least move that changes a constraint by all its terms, of those that have not faded."""
    pattern = problem.functions.jacobian_pattern
    jacobian = magnitudes(problem.functions.jacobian(x))
    bound = magnitudes(np.minimum(np.abs(problem.cl), np.abs(problem.cu)))
    terms = bound + pattern.dot(jacobian, np.abs(x))
    weights = np.where(terms > constraint_scales / ORDINARY, 1 / terms, 0.0)
    return 1 / pattern.transposed_dot(jacobian, weights)
