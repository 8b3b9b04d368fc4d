"""Whether a point with small residuals is a solution: tests 2 to 5 of this package's list."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsopt.core.arrays import UNRESOLVED, Floats, Mask, max_norm
from lsopt.core.monitor import Iterate, Usage
from lsopt.core.problem import Problem
from lsopt.core.sizes import Sizes
from lsopt.core.transformation import Transformation
from lsopt.options import Options
from lsopt.verdict.criteria import Criteria
from lsopt.verdict.forecast import Forecast, forecast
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
VISIBLE_SLOPE = 1e-3  # beside the steepest
BETTER = 10.0  # a passed point counts against a solution if it is lower by this many visible gains
CANCELLATION = 1e-7  # and by this share of its size, which terms that cancel can fake


class Verdict(NamedTuple):
    doubt: str  # why the point is no solution; empty if it is one
    objective_error: float = math.inf  # an estimate
    too_large: Mask | None = None  # of a method's variables: those whose sizes hide their answers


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


def looks_stationary(criteria: Criteria, point: Assessment) -> bool:
    """Whether no slope would show to someone who measures in the model's own units."""
    problem, slope, units = criteria.problem, point.reduced_gradient, criteria.units
    room = np.where(slope > 0, point.x - problem.xl, problem.xu - point.x)
    steepest = max(units.objective, max_norm(point.gradient * units.variables))
    return max_norm(slope * np.minimum(room, units.variables)) <= VISIBLE_SLOPE * steepest


def examine(criteria: Criteria, view: MethodView, point: Assessment, tol: float) -> Verdict:
    """Tests 2 to 4."""
    chain, sizes = view.chain, view.sizes
    problem, at = chain.problem, chain.forward(Iterate(point.x, point.y))

    def may_evaluate(x: Floats) -> bool:
        return criteria.may_evaluate_objective(chain.back_point(x))

    ahead = forecast(problem, at.x, at.y, sizes, view.options, view.usage, may_evaluate)
    if not ahead:
        return Verdict("the optimality conditions are too singular to confirm the point")
    error = chain.back_objective(ahead.gain)
    if error > _visible_gain(criteria, point, tol) and not _is_lost(ahead.step, at.x, sizes):
        return Verdict(f"a Newton step would still change the objective by {error:.1e}", error)
    flat_gain = FLAT_PER_TOL * tol * _objective_size(criteria, point)
    if chain.back_objective(ahead.unlimited_gain) > flat_gain:
        return Verdict("the objective still falls along a direction with no curvature to end it")
    share, units = MOVE_PER_ROOT_TOL * math.sqrt(tol), chain.forward_sizes(criteria.units)
    moves = _relative_moves(problem, at.x, sizes, units, ahead, error <= flat_gain, share)
    if moves.max() > share:
        name = problem.names.variable(int(moves.argmax()))
        doubt = f"a Newton step would still move {name} by {moves.max():.1e} of its size"
        return Verdict(doubt, error)
    verdict = _examine_small(problem, at, sizes, ahead, share, may_evaluate)
    return verdict._replace(objective_error=error)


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


def _examine_small(
    problem: Problem,
    at: Iterate,
    sizes: Sizes,
    ahead: Forecast,
    share: float,
    may_evaluate: Callable[[Floats], bool],
) -> Verdict:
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
    """Test 5. What the passed point owes to its tolerated violation does not count."""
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
