"""When iterates have run away, and whether that shows the model to be unbounded."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, UNRESOLVED, Floats, Mask
from lsopt.core.problem import Problem
from lsopt.core.scales import magnitudes
from lsopt.termination.criteria import Criteria
from lsopt.termination.fading import constraint_terms
from lsopt.termination.linearisation import Setting
from lsopt.termination.projection import projected
from lsopt.termination.reach import reached
from lsopt.termination.residuals import Assessment

# Growth of a variable over its first scale: at FAR the attempt ends, and an attempt that has
# stalled beyond STALLED_FAR is taken to have diverged.
FAR, STALLED_FAR = 1e20, 1e12
RUNAWAY = 1e6  # the growth that names a variable as running away
MODEST_GROWTH = 10.0  # the same, where the objective falls as fast as an exponential
NEARBY = 1e3  # the growth up to which values are still fit to start another solve from
LEAP = 4.0  # the factor by which the runaways grow, from one feasible point to the next
LEAST_LEAPS = 10
FOLLOWS = 1.1  # the growth that must be left of a leap, once the constraints hold again


class Origin(NamedTuple):
    """How large things were where a solve began."""

    problem: Problem
    variables: Floats
    least_variable: float
    objective_scale: float
    objective: float  # its scale, or its value if that was larger

    @staticmethod
    def at(criteria: Criteria, first: Assessment) -> "Origin":
        objective, variables, _ = criteria.scales
        variables = np.maximum(variables, np.abs(first.x))
        problem, value = criteria.problem, max(objective, abs(first.objective))
        return Origin(problem, variables, problem.x_space.min(variables), objective, value)

    def growth(self, x: Floats) -> Floats:
        """Zero for a variable that a bound will stop."""
        return np.abs(x) / self.variables * self.problem.may_grow(x)

    def runaways(self, x: Floats) -> Mask:
        growth = self.growth(x)
        return growth > max(RUNAWAY, self.problem.x_space.max_norm(growth) / RUNAWAY)

    def is_far(self, point: Assessment, growth: float = FAR) -> bool:
        has_grown = point.largest_x > growth * self.least_variable  # the cheaper test
        return has_grown and self.problem.x_space.max_norm(self.growth(point.x)) > growth

    def is_swamped(self, point: Assessment, tol: float) -> bool:
        """Whether a drift along a level ray has left the objective too few digits."""
        rounding = EPSILON * point.objective_terms
        is_lost = rounding > tol * max(abs(point.objective), self.objective)
        return is_lost and self.is_far(point, RUNAWAY)

    def has_plunged(self, point: Assessment) -> bool:
        return point.objective < -FAR * self.objective


def keeps_falling(setting: Setting, origin: Origin, point: Assessment) -> bool:
    """Whether feasible points ever farther out keep gaining. `setting` is the origin's problem's.

    Scales only suggest which variables to follow. They are followed until they pass what counts as
    an infinite bound, and the gains must not die away as those of 1/x do.
    """
    problem, options = setting.problem, setting.options
    runaways = origin.runaways(point.x)
    if point.objective < -(FAR**2) * origin.objective:  # as exp does, at a modest argument
        runaways |= origin.growth(point.x) > MODEST_GROWTH
    if not problem.x_space.any(runaways):
        return False
    runaways |= _partners(problem, point.x, runaways) & (origin.growth(point.x) > 0)
    is_fixed = problem.xl >= problem.xu
    values: list[float] = []
    x = projected(setting, point.x, is_fixed | runaways)
    x = projected(setting, point.x, is_fixed) if x is None else x
    while x is not None:
        values.append(problem.sense * problem.functions.objective(x))
        # Along a level ray, large terms cancel, and what is left of them is no gain.
        terms = problem.x_space.sum(magnitudes(problem.functions.gradient(x) * x))
        rounding = max(UNRESOLVED, options.tol) * terms
        if len(values) > 1 and not (values[-1] < values[-2] - rounding or values[-1] == -np.inf):
            break
        distance = problem.x_space.max_norm(x[runaways])
        if len(values) > LEAST_LEAPS and distance > FAR:
            return not values[-2] - values[-1] < (values[0] - values[1]) / 2
        leap = np.clip(np.where(runaways, LEAP * x, x), problem.xl, problem.xu)
        before = np.abs(x)
        x = projected(setting, leap, is_fixed)
        if x is not None:
            has_grown = (np.abs(x) > FOLLOWS * before) & (origin.growth(x) > 0)
            if not problem.x_space.any(has_grown[runaways]):
                break
            runaways |= has_grown & (np.abs(x) > origin.variables)  # the constraints drag these
    return False


def _partners(problem: Problem, x: Floats, runaways: Mask) -> Mask:
    """The variables whose terms balance theirs, whatever the scales at the start were."""
    pattern = problem.functions.jacobian_pattern
    terms = magnitudes(problem.functions.jacobian(x) * x[pattern.indices])
    has_share = terms > pattern.row_maxima(terms)[pattern.rows] / NEARBY
    sources = pattern.dot(has_share.astype(float), runaways.astype(float)) > 0
    return reached(pattern, sources, has_share, has_share)[1]


def is_surely_feasible(criteria: Criteria, point: Assessment) -> bool:
    """Also beside each constraint's own terms, so that a wrong scale cannot excuse a violation."""
    problem, tolerances = criteria.problem, criteria.tolerances
    violation = np.abs(problem.violation(problem.functions.constraints(point.x)))
    failing = violation > tolerances.acceptable_violation * constraint_terms(problem, point.x)
    return tolerances.is_feasible(point.residuals) and not problem.c_space.any(failing)
