"""Tell the variables that are on their way to zero from trace amounts.

Both are small beside their units. So they are put at zero: a constraint whose terms all vanish
with them has faded, and says nothing of a scale.
"""

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask, max_norm
from lsopt.core.problem import Problem
from lsopt.core.scales import magnitudes
from lsopt.runtime import ranks
from lsopt.termination.reach import reached

NEAR_ZERO = 0.02  # a variable below this share of its unit may be on its way to zero
# Such a variable is multiplied by NEARLY, since at zero itself a root has no derivative. Terms
# have vanished if less than FADED of them is left; that takes in powers down to the fourth root.
NEARLY, FADED = 1e-100, 1e-24
ROUNDS = 8  # each follows one more product of small variables


def constraint_terms(problem: Problem, x: Floats) -> Floats:
    """|J| |x| + max(|c|, |b|), where b is the nearer bound."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    return pattern.dot(np.abs(functions.jacobian(x)), np.abs(x)) + _constants(problem, x)


def _constants(problem: Problem, x: Floats) -> Floats:
    values = problem.functions.constraints(x)
    bound = np.where(values - problem.cl < problem.cu - values, problem.cl, problem.cu)
    return np.maximum(np.abs(values), magnitudes(bound))


def at_zero(problem: Problem, x: Floats, chosen: Mask) -> Floats:
    return np.where(chosen, np.clip(NEARLY * x, problem.xl, problem.xu), x)


def faded_constraints(
    problem: Problem, x: Floats, unit: Floats, terms: Floats, share: float
) -> Mask:
    """A variable with a `share` of a constraint that has not faded does not vanish after all."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    vanishing = (np.abs(x) <= NEAR_ZERO * unit) & (x != 0)
    has_faded = terms == 0
    if not (ranks.any(vanishing) and problem.whole_m()):
        return has_faded
    jacobian = magnitudes(functions.jacobian(x))
    has_share = jacobian * np.abs(x)[pattern.indices] > share * terms[pattern.rows]
    usual = unit * min(1.0, max_norm(x / unit))
    for _ in range(ROUNDS):
        zero = at_zero(problem, x, vanishing)
        jacobian_at_zero = np.abs(functions.jacobian(zero))
        constants = _constants(problem, zero)
        # The constant of a linear constraint may be what rounding has left of a zero.
        rounding = UNRESOLVED * pattern.dot(magnitudes(jacobian_at_zero), usual)
        constants *= ~(functions.linear_constraints & (constants <= rounding))
        has_faded = pattern.dot(jacobian_at_zero, np.abs(zero)) + constants <= FADED * terms
        if not ranks.any(has_faded):
            break
        still_enters = jacobian_at_zero > FADED * jacobian
        stays, is_needed = reached(pattern, ~has_faded, has_share, still_enters)
        has_faded = ~stays
        if not (ranks.any(vanishing & is_needed) and ranks.any(has_faded)):
            break
        vanishing &= ~is_needed
    return has_faded | (terms == 0)
