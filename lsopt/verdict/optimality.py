"""Whether a point with small residuals is a solution: tests 2 to 7 of this package's list."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.core.arrays import EPSILON, UNRESOLVED, Floats, Mask, max_norm
from lsopt.core.monitor import Iterate, Usage
from lsopt.core.problem import Problem
from lsopt.core.sizes import Sizes
from lsopt.core.transformation import Transformation
from lsopt.options import Options
from lsopt.verdict.criteria import Criteria
from lsopt.verdict.curvature import lower_point
from lsopt.verdict.forecast import Forecast, forecast, step_inside
from lsopt.verdict.linearisation import Factors, Linearisation, Setting, linearise, with_factors
from lsopt.verdict.obstacles import spoiling_noise
from lsopt.verdict.residuals import Assessment, assess
from lsopt.verdict.traces import find_traces

# A visible gain is this many times the tolerance: a barrier leaves a little at each of many bounds.
GAIN_PER_TOL = 100.0
# A visible move is this many times its root, since near a minimum a gain goes with a move's square.
MOVE_PER_ROOT_TOL = 10.0
# An objective that tends to zero counts as this share of its size, or of the user's unit if less.
LEAST_OBJECTIVE = 1e-4
# A variable below this share of its size may be on its way to zero.
NEAR_ZERO = 0.02
FALLING = 0.05  # and is taken to be, if a step changes it by this share of its value
# A gain below this many times the tolerance marks a flat valley, along which any point will do.
FLAT_PER_TOL = 1e-3
BETTER = 10.0  # a passed point counts against a solution if it is lower by this many visible gains
CANCELLATION = 1e-7  # and by this share of its size, which terms that cancel can fake


class Verdict(NamedTuple):
    doubt: str  # why the point is not stationary; empty if it is
    objective_error: float = math.inf  # an estimate
    too_large: Mask | None = None  # of a method's variables: those whose sizes hide their answers
    lower: Floats | None = None  # a feasible point that shows it to be a saddle, and no solution
    inside: Iterate | None = None  # where one more step leads, if it exceeds an inequality row


class MethodView(NamedTuple):
    """Newton's steps are taken on the problem as the method has it, and with its factors."""

    chain: Transformation  # from the problem that is judged
    sizes: Sizes  # of the chain's problem; about 1
    options: Options
    usage: Usage


def looks_exact(criteria: Criteria, point: Assessment) -> bool:
    """Whether the rows hold to constr_viol_tol with and without the user's scaling factors."""
    problem = criteria.problem
    values = problem.functions.constraints(point.x)
    nearest = np.clip(values, problem.cl, problem.cu)
    # An inequality is given room in proportion to its bound.
    size = np.where(problem.cl < problem.cu, np.maximum(1.0, np.abs(nearest)), 1.0)
    if problem.scales:
        size = size / np.maximum(1.0, problem.scales.rows)
    allowed = criteria.tolerances.plain_violation * size + UNRESOLVED * np.abs(nearest)
    return not (np.abs(values - nearest) > allowed).any()


def examine(criteria: Criteria, view: MethodView, point: Assessment, tol: float) -> Verdict:
    """Tests 2 to 6."""
    # A difference of zero is no evidence, if the objective's digits are too few to show one.
    if not point.gradient.all() and (doubt := spoiling_noise(criteria, point)):
        return Verdict(doubt)
    chain, iterate = view.chain, view.chain.forward(Iterate(point.x, point.y))

    def may_evaluate(x: Floats) -> bool:
        return criteria.may_evaluate_objective(chain.back_point(x))

    setting = Setting(chain.problem, view.sizes, view.options, view.usage, may_evaluate)
    at, units = linearise(setting, iterate.x, iterate.y), chain.forward_sizes(criteria.units)
    objective = chain.forward_objective(_objective_size(criteria, point))
    visible = chain.forward_objective(_visible_gain(criteria, point, tol))

    def judge(factors: Factors) -> Verdict:
        ahead = forecast(setting, at, factors)
        error = chain.back_objective(ahead.gain)
        if ahead.gain > visible and not _is_lost(ahead.step, at.x, view.sizes):
            return Verdict(f"a Newton step would still change the objective by {error:.1e}", error)
        verdict = _examine_variables(setting, at, ahead, units, objective, tol)
        if verdict.doubt:
            return verdict._replace(objective_error=error)
        least_gain = (
            min(tol, view.options.tol) * min(objective, setting.sizes.objective) + 2 * ahead.gain
        )
        if (lower := lower_point(setting, at, factors, tol, least_gain)) is not None:
            return Verdict("", error, lower=chain.back_point(lower))
        inside = step_inside(setting.problem, at, factors)
        return Verdict("", error, inside=None if inside is None else chain.back(inside))

    singular = Verdict("the optimality conditions are too singular to confirm the point")
    return with_factors(setting, at, judge) or singular


def _examine_variables(
    setting: Setting, at: Linearisation, ahead: Forecast, units: Sizes, objective: float, tol: float
) -> Verdict:
    """Tests 3 to 5."""
    problem, sizes, flat_gain = setting.problem, setting.sizes, FLAT_PER_TOL * tol * objective
    if ahead.unlimited_gain > flat_gain:
        return Verdict("the objective still falls along a direction with no curvature to end it")
    share = MOVE_PER_ROOT_TOL * math.sqrt(tol)
    moves = _relative_moves(problem, at.x, sizes, units, ahead, ahead.gain <= flat_gain, share)
    if moves.max() > share:
        name = problem.names.variable(int(moves.argmax()))
        return Verdict(f"a Newton step would still move {name} by {moves.max():.1e} of its size")
    if _is_lost_in_multipliers(setting, at, units, tol):
        return Verdict("the multipliers are so large that their rounding hides the slopes")
    # Beyond a small share of its own terms, a row's violation must not be what the answer rests on.
    excess = np.abs(problem.violation(at.rows))
    worth = (
        np.abs(at.y) * excess * (excess > math.sqrt(tol) * at.row_terms) * (problem.cl < problem.cu)
    )
    if worth.sum() > GAIN_PER_TOL * tol * max(objective, min(sizes.objective, units.objective)):
        name = problem.names.row(int(worth.argmax()))
        return Verdict(f"the objective owes a visible part to the violation of {name}")
    if name := _overshadowed(setting, at, units, objective, tol):
        return Verdict(f"{name} has not settled beside its own terms of the objective")
    return _examine_small(setting, at, ahead, share)


def _is_lost_in_multipliers(setting: Setting, at: Linearisation, units: Sizes, tol: float) -> bool:
    """Those of dependent rows can grow until they leave a slope that shows in the user's units."""
    problem, steepest = (
        setting.problem,
        max(units.objective, max_norm(at.gradient * units.variables)),
    )
    room = np.where(at.reduced > 0, at.x - problem.xl, problem.xu - at.x)
    is_visible = np.abs(at.reduced) * np.minimum(room, units.variables) > math.sqrt(tol) * steepest
    is_rounding = EPSILON * at.slopes * units.variables > tol * steepest
    return bool((is_visible & is_rounding).any())


def _overshadowed(
    setting: Setting, at: Linearisation, units: Sizes, objective: float, tol: float
) -> str:
    """A variable or row that passes only because other terms, such as a penalty, are far larger."""
    problem, sizes = setting.problem, setting.sizes
    scale, unit = np.maximum(sizes.variables, np.abs(at.x)), min(units.objective, sizes.objective)
    rounding = EPSILON * max(objective, sizes.objective)
    room = np.where(at.reduced > 0, at.x - problem.xl, problem.xu - at.x)
    curvature = np.abs(at.hessian.diagonal())
    # Terms that only the barrier makes fade with mu, so they count as the user's unit at least.
    has_cost = (at.gradient != 0) & (curvature == 0)
    least = np.where(has_cost, np.minimum(unit, at.slopes * units.variables), unit)
    terms = np.maximum(at.slopes * scale + curvature * scale**2, least)
    gain = np.abs(at.reduced) * np.minimum(room, scale)
    if (unsettled := gain > GAIN_PER_TOL * tol * terms + rounding).any():
        return problem.names.variable(int(unsettled.argmax()))
    reach = setting.pattern.dot(np.abs(at.jacobian), scale)
    gain, terms = np.abs(at.y) * np.minimum(at.room, reach), np.maximum(np.abs(at.y) * reach, unit)
    unsettled = gain > GAIN_PER_TOL * tol * terms + rounding
    return problem.names.row(int(unsettled.argmax())) if unsettled.any() else ""


def _relative_moves(
    problem: Problem,
    x: Floats,
    sizes: Sizes,
    units: Sizes,
    ahead: Forecast,
    is_flat: bool,
    share: float,
) -> Floats:
    value = np.abs(x)
    is_small = value <= NEAR_ZERO * sizes.variables
    is_falling = is_small & (np.abs(ahead.step) > FALLING * value)
    least = share * np.minimum(sizes.variables, units.variables)
    own = np.maximum(np.minimum(value, problem.xu - problem.xl), least)
    scale = np.where(is_falling, sizes.variables, own)
    return np.abs(ahead.onto_rows if is_flat else ahead.step) / scale


def _examine_small(setting: Setting, at: Linearisation, ahead: Forecast, share: float) -> Verdict:
    problem, sizes, may_evaluate = setting.problem, setting.sizes, setting.may_evaluate
    value = np.abs(at.x)
    is_small = value <= NEAR_ZERO * sizes.variables
    is_negligible = value <= UNRESOLVED * sizes.variables
    vanishing = is_negligible | is_small & (np.abs(ahead.step) > share * value)
    traces = find_traces(problem, at.x, at.y, vanishing, sizes, share, may_evaluate)
    # Where the rows alone drive a variable to zero, no multipliers need exist there.
    descends = np.abs(ahead.downhill) > np.maximum(share * value, np.abs(ahead.onto_rows))
    unsettled = traces.in_slopes & descends | traces.in_rows & is_small
    if not unsettled.any():
        return Verdict("")
    name = problem.names.variable(int(unsettled.argmax()))
    doubt = f"{name} is small but not zero, and has not settled"
    return Verdict(doubt, too_large=traces.in_rows & is_small)


def is_beaten(criteria: Criteria, point: Assessment, passed: Assessment, tol: float) -> bool:
    """Test 7. What the passed point owes to its tolerated violation does not count."""
    visible = BETTER * _visible_gain(criteria, point, tol) + CANCELLATION * criteria.sizes.objective
    if not passed.objective < point.objective - visible:
        return False
    problem, passed = criteria.problem, assess(criteria, passed.x, passed.y)
    rows = problem.functions.constraints(passed.x)
    owed = BETTER * np.abs(point.y) @ np.abs(problem.violation(rows))
    lead = point.objective - passed.objective - owed
    is_feasible = passed.residuals.violation <= criteria.tolerances.violation
    return bool(is_feasible and lead > visible)


def _objective_size(criteria: Criteria, point: Assessment) -> float:
    least = LEAST_OBJECTIVE * min(criteria.sizes.objective, criteria.units.objective)
    return max(abs(point.objective), least)


def _visible_gain(criteria: Criteria, point: Assessment, tol: float) -> float:
    is_free = criteria.problem.xl < criteria.problem.xu
    terms = float(np.abs(point.gradient * point.x)[is_free].sum())
    return GAIN_PER_TOL * tol * _objective_size(criteria, point) + UNRESOLVED * terms


def _is_lost(step: Floats, x: Floats, sizes: Sizes) -> bool:
    return bool((np.abs(step) <= UNRESOLVED * np.maximum(np.abs(x), sizes.variables)).all())
