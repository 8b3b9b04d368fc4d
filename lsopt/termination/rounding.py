"""How much of a point's residuals floating point alone explains."""

import math

import numpy as np

from lsopt.arrays import ROUNDING, UNRESOLVED, Floats, Mask
from lsopt.core.scales import LEAST_OBJECTIVE, magnitudes
from lsopt.result import Residuals
from lsopt.termination.criteria import Criteria
from lsopt.termination.divergence import RUNAWAY
from lsopt.termination.linearisation import Setting
from lsopt.termination.projection import projected
from lsopt.termination.residuals import Assessment, Noise, assess

TRIALS = 4
# Rounding's effect grows with the move, and the jump at a kink or the noise of 0/0 does not: a move
# this much longer must change a value at least LEAST_GROWTH times as much.
LONGER, LEAST_GROWTH = 1e4, 100.0


def beyond_rounding(criteria: Criteria, point: Assessment) -> Residuals:
    """The residuals, less what moving x by a few units in its last place changes them."""
    problem = criteria.problem
    of_gradient, of_constraints = _changes(criteria, point, ROUNDING)
    longer = _changes(criteria, point, LONGER * ROUNDING)
    of_gradient *= LEAST_GROWTH * of_gradient < longer[0]
    # Along equalities, noise in a stiff direction could hide a gradient in a soft one.
    noise = of_gradient * (not problem.c_space.any((problem.cl == problem.cu) & (point.y != 0)))
    functions = problem.functions
    terms = functions.jacobian_pattern.dot(np.abs(functions.jacobian(point.x)), np.abs(point.x))
    of_constraints = np.fmax(of_constraints, ROUNDING * magnitudes(terms))
    of_constraints = np.minimum(of_constraints, longer[1] / LEAST_GROWTH)
    return assess(criteria, point.x, point.y, Noise(noise, of_constraints)).residuals


def has_run_away(setting: Setting, criteria: Criteria, point: Assessment) -> bool:
    """Whether variables have grown without need until their rounding shows. That is no excuse.

    The point is halved. There is a need if the constraints bring those variables back, or if the
    objective rises by a share of their terms.
    """
    problem, tolerances = criteria.problem, criteria.tolerances
    # The cheaper test: no variable is large enough for either kind of rounding to show.
    least_growth = min(RUNAWAY, tolerances.acceptable_tol / ROUNDING)
    if point.largest_x <= least_growth * criteria.least_unit:
        return False
    is_open = problem.may_grow(point.x)
    in_objective, in_residuals = _rounding_shows(criteria, point)
    if not problem.x_space.any(is_far := is_open & (in_objective | in_residuals)):
        return False
    halved = np.clip(np.where(is_open, point.x / 2, point.x), problem.xl, problem.xu)
    if (x := projected(setting, halved, problem.xl >= problem.xu)) is None:
        # Rounding may hide that the constraints conflict.
        return problem.x_space.any(is_open & in_residuals)
    are_back = problem.x_space.all(np.abs(x - point.x)[is_far] <= np.abs(x - halved)[is_far])
    rise = problem.sense * problem.functions.objective(x) - point.objective
    terms = problem.x_space.sum(np.abs(point.gradient * point.x) * is_far)
    return not (are_back or rise > tolerances.optimal.move * max(terms, abs(point.objective)))


def _rounding_shows(criteria: Criteria, point: Assessment) -> tuple[Mask, Mask]:
    """By variable: in the objective, and in residuals that need it for an excuse."""
    problem, units, tolerances = criteria.problem, criteria.units, criteria.tolerances
    tol = tolerances.acceptable_tol
    value = np.abs(point.x)
    objective = max(abs(point.objective), LEAST_OBJECTIVE * units.objective)
    in_objective = UNRESOLVED * np.abs(point.gradient) * value > tol * objective
    in_objective &= value > RUNAWAY * units.variables
    usual = np.maximum(units.variables, np.abs(problem.x0) * problem.given_starts())
    in_residuals = (ROUNDING * value > tol * usual) & (not tolerances.are_met(point.residuals))
    return in_objective, in_residuals


def _changes(criteria: Criteria, point: Assessment, move: float) -> list[Floats]:
    """The most that a few relative moves change the gradient and the constraints."""
    problem = criteria.problem

    def vectors(x: Floats) -> list[Floats]:
        there = assess(criteria, x, point.y)
        known = 1.0 if math.isfinite(there.objective) else math.nan
        return [known * there.gradient, problem.functions.constraints(x)]

    here = vectors(point.x)
    changes = [np.zeros(len(vector)) for vector in here]
    for trial in range(TRIALS):
        # Moves of unequal length, since equal ones cancel in a homogeneous equation.
        shares = 4 * (problem.x_space.scattered(problem.n, trial) - 1.5)
        moved = point.x * (1 + move * shares)
        there = vectors(np.clip(moved, problem.xl, problem.xu))
        for change, old, new in zip(changes, here, there, strict=True):
            np.fmax(change, np.abs(new - old), out=change)
    return changes
