"""Tell the variables that are on their way to zero from trace amounts.

Both are small beside their units. So they are put at zero: a constraint whose terms all vanish
with them has faded, and says nothing of a scale.
"""

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask, clip, magnitude, maximum
from lsopt.core.problem import Bounds, Problem
from lsopt.core.scales import magnitudes
from lsopt.jit import helper, kernel
from lsopt.termination.linearisation import Linearisation
from lsopt.termination.reach import reached

NEAR_ZERO = 0.02  # a variable below this share of its unit may be on its way to zero
# Such a variable is multiplied by NEARLY, since at zero itself a root has no derivative. Terms
# have vanished if less than FADED of them is left; that takes in powers down to the fourth root.
NEARLY, FADED = 1e-100, 1e-24
ROUNDS = 8  # each follows one more product of small variables


def constraint_terms(problem: Problem, x: Floats) -> Floats:
    """|J| |x| + max(|c|, |b|), where b is the nearer bound."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    terms = pattern.dot(np.abs(functions.jacobian(x)), np.abs(x))
    add_constants(problem.bounds, functions.constraints(x), terms)
    return terms


@helper
def _constant(b: Bounds, i: int, value: float) -> float:
    bound = b.cl[i] if value - b.cl[i] < b.cu[i] - value else b.cu[i]
    return maximum(abs(value), magnitude(bound))


@kernel
def add_constants(b: Bounds, values: Floats, terms: Floats) -> None:
    for i in range(b.m):
        terms[i] += _constant(b, i, values[i])


def at_zero(problem: Problem, x: Floats, chosen: Mask) -> Floats:
    return np.where(chosen, clip(NEARLY * x, problem.xl, problem.xu), x)


def faded_constraints(
    problem: Problem, at: Linearisation, unit: Floats, terms: Floats, share: float
) -> Mask:
    """A variable with a `share` of a constraint that has not faded does not vanish after all."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    x, space = at.x, problem.x_space
    vanishing, has_faded = np.empty(problem.n, np.bool_), terms == 0
    count, largest = space.reduce(_find_vanishing(problem.n, x, unit, vanishing), 1)
    if not (count and problem.whole_m()):
        return has_faded
    usual = unit * min(1.0, largest)
    for _ in range(ROUNDS):
        zero = at_zero(problem, x, vanishing)
        there = zero, functions.jacobian(zero), functions.constraints(zero)
        if not space.any(_fade(at, functions.linear_constraints, *there, usual, terms, has_faded)):
            break
        jacobian = magnitudes(at.jacobian)
        has_share = jacobian * np.abs(x)[pattern.indices] > share * terms[pattern.rows]
        still_enters = np.abs(there[1]) > FADED * jacobian
        stays, is_needed = reached(pattern, ~has_faded, has_share, still_enters)
        has_faded = ~stays
        if not (space.any(vanishing & is_needed) and problem.c_space.any(has_faded)):
            break
        vanishing &= ~is_needed
    return has_faded | (terms == 0)


@kernel
def _find_vanishing(n: int, x: Floats, unit: Floats, vanishing: Mask) -> tuple[float, float]:
    """Returns how many there are, and the largest variable in its unit."""
    count, largest = 0.0, 0.0
    for j in range(n):
        vanishing[j] = abs(x[j]) <= NEAR_ZERO * unit[j] and x[j] != 0.0
        count += vanishing[j]
        largest = maximum(largest, abs(x[j] / unit[j]))
    return count, largest


@kernel
def _fade(
    at: Linearisation,
    is_linear: Mask,
    zero: Floats,
    jacobian: Floats,
    values: Floats,
    usual: Floats,
    terms: Floats,
    has_faded: Mask,
) -> int:
    """By the Jacobian and the values at `zero`. Returns how many have."""
    count, rows = 0, at.rows
    for i in range(rows.height):
        left, usual_terms = 0.0, 0.0
        for k in range(rows.start[i], rows.start[i + 1]):
            left += abs(jacobian[k] * zero[rows.column[k]])
            usual_terms += magnitude(jacobian[k]) * usual[rows.column[k]]
        constant = _constant(at.bounds, i, values[i])
        # The constant of a linear constraint may be what rounding has left of a zero.
        if is_linear[i] and constant <= UNRESOLVED * usual_terms:
            constant = 0.0
        has_faded[i] = left + constant <= FADED * terms[i]
        count += has_faded[i]
    return count
