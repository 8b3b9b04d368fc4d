"""Whether each variable and each row has settled: tests 3 to 5 of this package's list.

Every test gives its doubt in words, or nothing.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, UNRESOLVED, Floats, Mask, max_norm
from lsopt.core.sizes import ORDINARY, Sizes
from lsopt.runtime import ranks
from lsopt.verdict.forecast import Forecast
from lsopt.verdict.linearisation import Linearisation, Setting
from lsopt.verdict.traces import find_traces

# A visible gain is this many times the tolerance: a barrier leaves a little at each of many bounds.
GAIN_PER_TOL = 100.0
# A visible move is this many times its root, since near a minimum a gain goes with a move's square.
MOVE_PER_ROOT_TOL = 10.0
# A variable below this share of its size may be on its way to zero.
NEAR_ZERO = 0.02
# A gain below this many times the tolerance marks a flat valley, along which any point will do.
FLAT_PER_TOL = 1e-3


class Standard(NamedTuple):
    """In the setting's units."""

    tol: float
    objective: float  # its value, or what counts in place of one near zero
    units: Sizes  # the user's own

    @property
    def visible_gain(self) -> float:
        return GAIN_PER_TOL * self.tol

    @property
    def visible_move(self) -> float:
        return MOVE_PER_ROOT_TOL * math.sqrt(self.tol)


def _worst(values: Floats | Mask, name: Callable[[int], str]) -> str:
    """The name of the largest entry on any rank."""
    own = [(float(values.max()), name(int(values.argmax())))] if len(values) else []
    return max(ranks.chained(own), key=lambda pair: pair[0])[1]


def moving_variable(setting: Setting, at: Linearisation, ahead: Forecast, by: Standard) -> str:
    problem, sizes = setting.problem, setting.sizes
    flat_gain = FLAT_PER_TOL * by.tol * by.objective * problem.least_share
    if ahead.unlimited_gain > flat_gain:
        return "the objective still falls along a direction with no curvature to end it"
    value = np.abs(at.x)
    least = by.visible_move * np.minimum(sizes.variables, by.units.variables)
    own = np.maximum(np.minimum(value, problem.xu - problem.xl), least)
    step = ahead.onto_rows if ahead.gain <= flat_gain else ahead.step
    moves = np.abs(step) / np.where(value <= NEAR_ZERO * sizes.variables, sizes.variables, own)
    if not (longest := ranks.max(moves)) > by.visible_move:
        return ""
    name = _worst(moves, problem.names.variable)
    return f"a Newton step would still move {name} by {longest:.1e} of its size"


def overshadowed(setting: Setting, at: Linearisation, by: Standard) -> str:
    """A variable or row that passes only because other terms, such as a penalty, are far larger."""
    problem, sizes = setting.problem, setting.sizes
    unit = min(by.units.objective, sizes.objective)
    rounding = EPSILON * max(by.objective, sizes.objective)
    curvature = np.abs(at.hessian.diagonal())
    # Terms that only the barrier makes fade with mu, so they count as the user's unit at least.
    has_cost = (at.gradient != 0) & (curvature == 0)
    least = np.where(has_cost, np.minimum(unit, at.slopes * by.units.variables), unit)
    terms = np.maximum(at.slopes * at.scale + curvature * at.scale**2, least)
    gains = np.abs(at.reduced) * np.minimum(at.gap, at.scale)
    reach = setting.pattern.dot(np.abs(at.jacobian), at.scale)
    row_gains = np.abs(at.y) * np.minimum(at.room, reach)
    for name, gain, own in (
        (problem.names.variable, gains, terms),
        (problem.names.row, row_gains, np.maximum(np.abs(at.y) * reach, unit)),
    ):
        if ranks.any(unsettled := gain > by.visible_gain * own + rounding):
            return f"{_worst(unsettled, name)} has not settled beside its own terms"
    return ""


def _visible_worth(setting: Setting, by: Standard) -> float:
    """Beside the objective, or beside its size or unit where it is near zero."""
    sizes = setting.sizes
    return by.visible_gain * max(by.objective, min(sizes.objective, by.units.objective))


def duality_gap(setting: Setting, at: Linearisation, by: Standard) -> str:
    """Only curvature or a bound ends what a slope can gain, so no size is an excuse for it.

    The terms of a variable without a cost may be the barrier's, so it is followed for one unit.
    """
    problem = setting.problem
    pattern, values, _ = at.hessian
    slope = np.abs(at.reduced) * (np.abs(at.reduced) > by.visible_gain * at.slopes)
    own, mixed = np.abs(at.hessian.diagonal()), pattern.symmetric_dot(np.abs(values), at.scale)
    reach = np.minimum(at.gap, slope / np.where(own > 0, own, mixed / at.scale))
    reach = np.where(at.gradient != 0, reach, np.minimum(reach, by.units.variables))
    room = at.room - UNRESOLVED * at.row_terms
    for name, gain in (
        (problem.names.variable, slope * reach),
        (problem.names.row, np.abs(at.y) * room),
    ):
        if ranks.any(is_visible := gain > _visible_worth(setting, by)):
            return f"the multiplier of {_worst(is_visible, name)} still promises a gain"
    return ""


def paying_violation(setting: Setting, at: Linearisation, by: Standard) -> str:
    """An inequality may be exceeded by a share of its size, and that size may be far too large."""
    problem = setting.problem
    excess = np.abs(problem.violation(at.rows)) * (problem.cl < problem.cu)
    worth = np.abs(at.y) * excess * (excess > math.sqrt(by.tol) * at.row_terms)
    if not ranks.sum(worth) > _visible_worth(setting, by):
        return ""
    name = _worst(worth, problem.names.row)
    return f"the objective owes a visible part to the violation of {name}"


def swollen_multipliers(at: Linearisation, by: Standard) -> str:
    """Those of dependent rows can grow until they leave a slope that shows in the user's units."""
    reach = np.minimum(by.units.variables, at.scale)
    steepest = max(by.units.objective, by.objective, max_norm(at.gradient * reach))
    rounding = EPSILON * at.slopes
    gain = np.maximum(np.abs(at.reduced), rounding) * np.minimum(at.gap, reach)
    is_visible = (gain > math.sqrt(by.tol) * steepest) | (rounding * reach > steepest)
    if not ranks.any(is_visible & (at.slopes * reach > ORDINARY * steepest)):
        return ""
    return "the multipliers are so large that they hide the slopes"


def small_variable(
    setting: Setting, at: Linearisation, ahead: Forecast, by: Standard
) -> tuple[str, Mask]:
    """Also the variables whose sizes hide their answers."""
    problem, sizes, value, share = setting.problem, setting.sizes, np.abs(at.x), by.visible_move
    is_small = value <= NEAR_ZERO * sizes.variables
    is_negligible = value <= UNRESOLVED * sizes.variables
    vanishing = is_negligible | is_small & (np.abs(ahead.step) > share * value)
    traces = find_traces(problem, at.x, at.y, vanishing, sizes, share, setting.may_evaluate)
    # Where the rows alone drive a variable to zero, no multipliers need exist there.
    descends = np.abs(ahead.downhill) > np.maximum(share * value, np.abs(ahead.onto_rows))
    too_large = traces.in_rows & is_small
    if not ranks.any(unsettled := traces.in_slopes & descends | too_large):
        return "", too_large
    name = _worst(unsettled, problem.names.variable)
    return f"{name} is small but not zero, and has not settled", too_large


def idle_variables(setting: Setting, at: Linearisation, by: Standard) -> Mask:
    """Those whose terms have died out, as a rate's do once its exponential has vanished.

    A flat minimum looks the same to second order, so the suspects are also moved.
    """
    problem, pattern, functions = setting.problem, setting.pattern, setting.problem.functions
    terms = np.maximum(at.row_terms, setting.sizes.rows)
    in_rows = pattern.transposed_dot(np.abs(at.jacobian), 1 / terms)
    reach = np.maximum(at.scale, by.units.variables)
    in_objective = np.abs(at.gradient) + np.abs(at.hessian.diagonal()) * reach
    share = (problem.whole_n() * in_objective / by.objective + in_rows) * reach  # of a mean term
    is_inside = np.minimum(at.x - problem.xl, problem.xu - at.x) > NEAR_ZERO * at.scale
    is_idle = (share < by.tol) & is_inside & problem.has_objective
    moved = at.x + is_idle * NEAR_ZERO * at.scale
    if not (ranks.any(is_idle) and setting.may_evaluate(moved)):
        return is_idle & False
    change = abs(functions.objective(moved) - functions.objective(at.x)) / by.objective
    rows_stay = ranks.all(np.abs(functions.constraints(moved) - at.rows) <= by.tol * terms)
    return np.asarray(is_idle & bool(change <= by.tol and rows_stay))
