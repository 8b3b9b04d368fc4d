"""The scales of the variables that a method works in. They affect its path, and no claim."""

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, clipped, magnitude, minimum, zeros
from lsopt.core.problem import Bounds, Problem
from lsopt.core.scales import ORDINARY
from lsopt.core.sparsity import Rows
from lsopt.jit import helper, kernel

MOSTLY = 0.75  # with this share of the scales ordinary, the user's units count as well chosen
SMALLEST, LARGEST = 1e-100, 1e100  # so that the square of a scale is a number


def variable_scales(problem: Problem, x: Floats) -> Floats:
    """|x|, but at least 1 if the start is zero, and at most the width of the bounds.

    A small value that is lost among the other terms of its constraints is raised toward 1.
    """
    bounds, space = problem.bounds, problem.x_space
    scales = carrying_moves(problem, x, zeros(bounds.m))
    ordinary = space.sum(_fill_scales(bounds, space.copies, x, problem.x0, scales))
    if ordinary > MOSTLY * problem.whole_n():
        _round_ordinary(bounds.n, scales)
    return scales


def carrying_moves(problem: Problem, x: Floats, constraint_scales: Floats) -> Floats:
    """The least move that changes a constraint by all its terms, of those that have not faded."""
    functions, effects = problem.functions, np.zeros(len(x))
    jacobian = functions.jacobian_pattern.for_kernels, functions.jacobian(x)
    _sum_effects(problem.bounds, *jacobian, x, constraint_scales, effects)
    return 1 / problem.x_space.assemble(effects)


@kernel
def _sum_effects(
    b: Bounds, rows: Rows, jacobian: Floats, x: Floats, scales: Floats, effects: Floats
) -> None:
    for i in range(b.m):
        terms = 0.0
        for k in range(rows.start[i], rows.start[i + 1]):
            terms += magnitude(jacobian[k]) * abs(x[rows.column[k]])
        terms += magnitude(minimum(abs(b.cl[i]), abs(b.cu[i])))
        if terms > scales[i] / ORDINARY:
            for k in range(rows.start[i], rows.start[i + 1]):
                effects[rows.column[k]] += magnitude(jacobian[k]) * (1 / terms)


@helper
def _is_ordinary(scale: float) -> bool:
    return 1 / ORDINARY <= scale <= ORDINARY


@kernel
def _fill_scales(b: Bounds, copies: int, x: Floats, start: Floats, scales: Floats) -> int:
    """`scales` arrives with the carrying moves. Returns how many are ordinary."""
    ordinary = 0
    for j in range(b.n):
        is_zero = min(abs(x[j]), abs(start[j])) <= UNRESOLVED
        least = 1.0 if is_zero else min(1.0, magnitude(scales[j]) / ORDINARY)
        scales[j] = clipped(min(max(abs(x[j]), least), b.xu[j] - b.xl[j]), SMALLEST, LARGEST)
        ordinary += j >= copies and _is_ordinary(scales[j])
    return ordinary


@kernel
def _round_ordinary(n: int, scales: Floats) -> None:
    for j in range(n):
        scales[j] = 1.0 if _is_ordinary(scales[j]) else scales[j]
