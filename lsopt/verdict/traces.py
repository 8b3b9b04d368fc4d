"""Tell a variable on its way to zero from one on its way to a trace amount.

Both are small beside their sizes, and a Newton step still halves both. So they are put at zero: if
the model's conditions then fail, zero is not their answer.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask, all_finite, is_short
from lsopt.core.problem import Problem
from lsopt.core.sizes import Sizes
from lsopt.runtime import ranks

NEARLY = 1e-30  # where the model is undefined at zero, this much of each value is kept


class Traces(NamedTuple):
    """The variables whose answer is small but not zero, by what shows it."""

    in_rows: Mask
    in_slopes: Mask


def find_traces(
    problem: Problem,
    x: Floats,
    y: Floats,
    vanishing: Mask,
    sizes: Sizes,
    share: float,
    may_evaluate: Callable[[Floats], bool],
) -> Traces:
    """A condition fails if it misses by `share` of its own terms."""
    failing, in_slopes = failing_rows(problem, x, share), np.zeros(problem.n, np.bool_)
    zero = _at_zero(problem, x, vanishing)
    if ranks.any(zero != x):
        failing &= _fail_at_zero(problem, x, vanishing, share)
        if not _is_defined(problem, zero, may_evaluate):
            zero += NEARLY * (x - zero)
        if may_evaluate(zero):
            inward = np.sign(zero - x)
            # The slope turns round on the way to zero. One that was nil at x tells nothing.
            in_slopes = (inward * _slopes(problem, zero, y, sizes) > share) & (
                -inward * _slopes(problem, x, y, sizes) > share**2
            )
    if problem.added_roots is not None:  # the user's own rows are checked for these afterwards
        their_rows = _rows_of(problem, problem.added_roots)
        failing, in_slopes = failing & ~their_rows, in_slopes & ~_variables_of(problem, their_rows)
    in_rows = _variables_of(problem, failing)
    if ranks.any(failing):
        # A barrier keeps a whole group off zero, of which a Newton step moves only some.
        tiny = vanishing | (np.abs(x) <= share * sizes.variables) & in_rows
        blocked = _variables_of(problem, _fail_at_zero(problem, x, tiny, share)) & tiny
        in_rows = _variables_of(problem, failing & _rows_of(problem, blocked))
    return Traces(in_rows, in_slopes)


def _variables_of(problem: Problem, rows: Mask) -> Mask:
    pattern = problem.functions.jacobian_pattern
    return pattern.transposed_dot(np.ones(pattern.nnz), rows.astype(float)) > 0


def _rows_of(problem: Problem, variables: Mask) -> Mask:
    pattern = problem.functions.jacobian_pattern
    return pattern.dot(np.ones(pattern.nnz), variables.astype(float)) > 0


def _at_zero(problem: Problem, x: Floats, chosen: Mask) -> Floats:
    return np.where(chosen, np.clip(0.0, problem.xl, problem.xu), x)


def _fail_at_zero(problem: Problem, x: Floats, chosen: Mask, share: float) -> Mask:
    zero, functions = _at_zero(problem, x, chosen), problem.functions
    slopes = functions.jacobian_pattern.dot(functions.jacobian(zero), np.ones(problem.n))
    failing, is_defined = (
        failing_rows(problem, zero, share),
        np.isfinite(functions.constraints(zero) + slopes),
    )
    miss = np.abs(problem.violation(functions.constraints(zero)))
    failing &= ~(is_short(miss) & (miss < UNRESOLVED))  # what rounding has left of a constant
    if is_defined.all():
        return failing
    return np.where(is_defined, failing, failing_rows(problem, zero + NEARLY * (x - zero), share))


def _slopes(problem: Problem, x: Floats, y: Floats, sizes: Sizes) -> Floats:
    """The reduced gradient, relative to its terms or to the objective's size."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    gradient, jacobian = functions.gradient(x), functions.jacobian(x)
    terms = np.abs(gradient) + pattern.transposed_dot(np.abs(jacobian), np.abs(y))
    reduced = gradient + pattern.transposed_dot(jacobian, y)
    return reduced / np.maximum(terms, sizes.objective / sizes.variables)


def _is_defined(problem: Problem, x: Floats, may_evaluate: Callable[[Floats], bool]) -> bool:
    functions = problem.functions
    rows = all_finite(functions.constraints(x)) and all_finite(functions.jacobian(x))
    return rows and (not may_evaluate(x) or all_finite(functions.gradient(x)))


def failing_rows(problem: Problem, x: Floats, share: float) -> Mask:
    functions = problem.functions
    values = functions.constraints(x)
    nearest = np.clip(values, problem.cl, problem.cu)
    terms = functions.jacobian_pattern.dot(np.abs(functions.jacobian(x)), np.abs(x))
    return np.abs(values - nearest) > share * (terms + np.abs(nearest))
