"""What stops every attempt alike: a kink, an overflow, or noise in the objective."""

import math

import numpy as np

from lsopt.core.arrays import Floats
from lsopt.verdict.criteria import Criteria
from lsopt.verdict.residuals import Assessment

NOISE_SAMPLES, NOISE_SPACING = 16, 1e-6  # the spacing is a share of each size, as a difference step
NOISE_ORDER = 4  # differences of this order leave nothing of a smooth function at that spacing
WITHIN_NOISE = 100.0  # a gain below this many times the noise is no progress


def obstacle(criteria: Criteria, point: Assessment, recent_gain: float = 0.0) -> str:
    """In words; empty if there is none at this point."""
    functions = criteria.problem.functions
    if functions.kinks(point.x):
        return "the iterates keep crossing a kink"
    if functions.overflows(point.x):
        return "the steps lead to an overflow"
    if functions.noise and criteria.guarded_rows is None:
        noise = _objective_noise(criteria, point.x)
        size = max(criteria.sizes.objective, abs(point.objective))
        spoils_slopes = noise / NOISE_SPACING > functions.noise * size
        if spoils_slopes and recent_gain <= WITHIN_NOISE * noise:
            return f"the objective has noise of about {noise:.0e}, which spoils its differences"
    return ""


def _objective_noise(criteria: Criteria, x: Floats) -> float:
    """From the median of high differences along a line, which one kink on it does not change."""
    problem = criteria.problem
    step = NOISE_SPACING * np.maximum(criteria.sizes.variables, np.abs(x))
    step *= np.random.default_rng(0).uniform(0.5, 1.0, problem.n)
    step = np.where(x + NOISE_SAMPLES * step <= problem.xu, step, -step)
    step *= x + NOISE_SAMPLES * step >= problem.xl
    values = [problem.functions.objective(x + k * step) for k in range(NOISE_SAMPLES)]
    amplification = math.sqrt(math.comb(2 * NOISE_ORDER, NOISE_ORDER))
    return float(np.median(np.abs(np.diff(values, NOISE_ORDER)))) / amplification
