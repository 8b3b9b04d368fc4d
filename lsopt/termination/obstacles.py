"""What stops every attempt alike: a kink, an overflow, or noise in the objective."""

import numpy as np

from lsopt.core.ending import Ending, Reason
from lsopt.core.scales import ORDINARY
from lsopt.runtime import ranks
from lsopt.termination.criteria import Criteria
from lsopt.termination.noise import noise_of
from lsopt.termination.residuals import Assessment

WITHIN_NOISE = 100.0  # a gain below this many times the noise is no progress


def obstacle(criteria: Criteria, point: Assessment, recent_gain: float = 0.0) -> Ending | None:
    functions = criteria.problem.functions
    if ranks.any(functions.kinks(point.x)):
        return Ending(Reason.KINK)
    if ranks.any(functions.overflows(point.x)):
        return Ending(Reason.OVERFLOW)
    noise = spoiling_noise(criteria, point, recent_gain)
    return Ending(Reason.NOISE, noise) if noise else None


def spoiling_noise(criteria: Criteria, point: Assessment, recent_gain: float = 0.0) -> str:
    """In words; empty unless the objective's noise is too large for its difference steps."""
    problem, functions = criteria.problem, criteria.problem.functions
    if not functions.noise or criteria.guarded_constraints is not None:
        return ""
    scale = np.maximum(criteria.scales.variables, np.abs(point.x))
    # Far from zero, the function's own shape would pass for noise.
    scale = np.minimum(scale, ORDINARY * criteria.units.variables)
    noise = noise_of(functions.objective, point.x, scale, (problem.xl, problem.xu))
    magnitude = max(criteria.scales.objective, abs(point.objective))
    spoils_gradient = noise / functions.difference_step > criteria.tolerances.tol * magnitude
    if spoils_gradient and recent_gain <= WITHIN_NOISE * noise:
        return f"the objective has noise of about {noise:.0e}, which spoils its differences"
    return ""
