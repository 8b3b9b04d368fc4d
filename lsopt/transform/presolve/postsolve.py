"""The multipliers of the constraints that became bounds, from the last step back to the first.

Each step reads the multipliers of its bounds from the gradient of the Lagrangian, and adds its own
term yᵢ∇cᵢ to that gradient. So all the steps together cost one product with the Jacobian.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, UNRESOLVED, Floats, finite_part
from lsopt.core.problem import Problem
from lsopt.core.scales import magnitudes
from lsopt.core.space import Space
from lsopt.core.sparsity import Rows
from lsopt.jit import helper, kernel
from lsopt.transform.presolve.propagation import Propagation
from lsopt.transform.presolve.work_list import Steps

LARGEST = 1e290  # of a multiplier, so that its products with derivatives do not overflow
MOST_GROWTH = 1 / math.sqrt(EPSILON)  # beyond this, rounding takes half the reduced costs' digits


class _Balance(NamedTuple):
    """By variable. The ranks add up their changes to the shared ones."""

    gradient: Floats  # of the Lagrangian, without the bounds' multipliers
    terms: Floats  # the sum of the magnitudes of its terms
    lower_givers: Floats  # how many of the steps that remain gave the lower bound
    upper_givers: Floats


class _PostsolvePoint(NamedTuple):
    rows: Rows
    jacobian: Floats
    lower: Floats  # the bounds whose multipliers go to the constraints that gave them; else NaN
    upper: Floats
    negligible: float  # the share of its terms below which a gradient counts as zero


def with_step_multipliers(
    source: Problem, propagation: Propagation, y: Floats, x: Floats, weight: float
) -> Floats:
    """`y` with those of the steps. The objective's weight is 0 in a proof of infeasibility."""
    functions, pattern = source.functions, source.functions.jacobian_pattern
    y, space = y.copy(), source.x_space
    y[propagation.steps.order[: propagation.stages[-1]]] = 0.0
    objective = weight * source.sense * functions.gradient(x) if weight else np.zeros(source.n)
    jacobian = finite_part(functions.jacobian(x))
    gradient = objective + pattern.transposed_dot(jacobian, y)
    terms = magnitudes(objective) + pattern.transposed_dot(np.abs(jacobian), np.abs(y))
    # A proof of infeasibility must not name a bound that it does not need.
    negligible = 0.0 if weight else UNRESOLVED
    lower, upper = propagation.lower, propagation.upper
    point = _PostsolvePoint(pattern.for_kernels, jacobian, lower, upper, negligible)
    final_terms = _undo_all(propagation, point, gradient, terms, y, space)
    if space.max_norm(final_terms) > MOST_GROWTH * space.max_norm(terms):
        # They grow along an unstable chain. A variable's own bound ends that where it is active.
        lower = np.where(lower > source.xl, lower, np.nan)
        upper = np.where(upper < source.xu, upper, np.nan)
        point = point._replace(lower=lower, upper=upper)
        _undo_all(propagation, point, gradient, terms, y, space)
    return y


def _undo_all(
    propagation: Propagation,
    point: _PostsolvePoint,
    gradient: Floats,
    terms: Floats,
    y: Floats,
    space: Space,
) -> Floats:
    """Writes to y, and returns the terms that the gradient of the Lagrangian then has."""
    steps = propagation.steps
    stages = propagation.stages
    n, shared = len(gradient), space.shared
    balance = _Balance(gradient.copy(), terms.copy(), np.zeros(n), np.zeros(n))
    _count_givers(steps, stages[-1], point, balance)
    space.assemble(balance.lower_givers)
    space.assemble(balance.upper_givers)
    if not shared:
        _undo(steps, 0, stages[-1], point, balance, y)
        return balance.terms
    for first, end in reversed(list(pairwise(stages))):
        before = [part[:shared].copy() for part in balance]
        _undo(steps, first, end, point, balance, y)
        for part, old in zip(balance, before, strict=True):
            part[:shared] = old + space.assemble(part[:shared] - old)
    return balance.terms


@helper
def _gives(steps: Steps, point: _PostsolvePoint, i: int) -> tuple[bool, bool]:
    """Whether the constraint gave its variable's final lower bound, and its upper."""
    j = steps.variable[i]
    return bool(steps.low[i] >= point.lower[j]), bool(steps.high[i] <= point.upper[j])


@kernel
def _count_givers(steps: Steps, count: int, point: _PostsolvePoint, balance: _Balance) -> None:
    for step in range(count):
        i = steps.order[step]
        if steps.side[i] == 0.0:
            gives_lower, gives_upper = _gives(steps, point, i)
            balance.lower_givers[steps.variable[i]] += gives_lower
            balance.upper_givers[steps.variable[i]] += gives_upper


@helper
def _bound_multiplier(point: _PostsolvePoint, balance: _Balance, j: int) -> float:
    """The multiplier of a variable's bounds: positive for the lower."""
    gradient = balance.gradient[j]
    counts = math.isfinite(gradient) and abs(gradient) > point.negligible * balance.terms[j]
    return float(gradient) if counts else 0.0


@helper
def _of_forcing(steps: Steps, point: _PostsolvePoint, balance: _Balance, i: int) -> float:
    """The least multiplier that gives the bound multiplier of each variable the right sign."""
    least = 0.0
    for k in range(point.rows.start[i], point.rows.start[i + 1]):
        if steps.coefficient[k] != 0.0:
            of_bound = _bound_multiplier(point, balance, point.rows.column[k])
            least = max(least, -steps.side[i] * of_bound / steps.coefficient[k])
    return float(steps.side[i] * least)


@helper
def _of_singleton(steps: Steps, point: _PostsolvePoint, balance: _Balance, i: int) -> float:
    """The constraints that gave a bound split its multiplier."""
    j, k = steps.variable[i], point.rows.start[i]
    while point.rows.column[k] != j:
        k += 1
    of_bound = _bound_multiplier(point, balance, j)
    gives_lower, gives_upper = _gives(steps, point, i)
    share = 0.0
    if of_bound > 0 and gives_lower:
        share = of_bound / balance.lower_givers[j]
    if of_bound < 0 and gives_upper:
        share = of_bound / balance.upper_givers[j]
    balance.lower_givers[j] -= gives_lower
    balance.upper_givers[j] -= gives_upper
    return float(-share / steps.coefficient[k])


@kernel
def _undo(
    steps: Steps, first: int, end: int, point: _PostsolvePoint, balance: _Balance, y: Floats
) -> None:
    for step in range(end - 1, first - 1, -1):
        i = steps.order[step]
        if steps.side[i] == 0.0:
            multiplier = _of_singleton(steps, point, balance, i)
        else:
            multiplier = _of_forcing(steps, point, balance, i)
        y[i] = min(max(multiplier, -LARGEST), LARGEST)
        for k in range(point.rows.start[i], point.rows.start[i + 1]):
            balance.gradient[point.rows.column[k]] += point.jacobian[k] * y[i]
            balance.terms[point.rows.column[k]] += abs(point.jacobian[k] * y[i])
