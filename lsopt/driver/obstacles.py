"""What stops every attempt alike: a kink, an overflow, or noise in the objective."""

import math

import numpy as np

from lsopt.arrays import Floats
from lsopt.driver.residuals import Assessment, Gauge

NOISE_SAMPLES, NOISE_SPACING = 16, 1e-6  # the spacing is a share of each size, as a difference step
NOISE_ORDER = 4  # differences of this order leave nothing of a smooth function at that spacing
WITHIN_NOISE = 100.0  # a gain below this many times the noise is no progress


def obstacle(gauge: Gauge, point: Assessment, recent_gain: float = 0.0) -> str:
    """In words; empty if there is none at this point."""
    functions = gauge.problem.functions
    if functions.kinks(point.x):
        return "the iterates keep crossing a kink"
    if functions.overflows(point.x):
        return "the steps lead to an overflow"
    if functions.noise and gauge.guarded_rows is None:
        noise, size = (
            _objective_noise(gauge, point.x),
            max(gauge.sizes.objective, abs(point.objective)),
        )
        spoils_slopes = noise / NOISE_SPACING > functions.noise * size
        if spoils_slopes and recent_gain <= WITHIN_NOISE * noise:
            return f"the objective has noise of about {noise:.0e}, which spoils its differences"
    return ""


def _objective_noise(gauge: Gauge, x: Floats) -> float:
    """From the median of high differences along a line, which one kink on it does not change."""
    problem = gauge.problem
    step = NOISE_SPACING * np.maximum(gauge.sizes.variables, np.abs(x))
    step *= np.random.default_rng(0).uniform(0.5, 1.0, problem.n)
    step = np.where(x + NOISE_SAMPLES * step <= problem.xu, step, -step)
    step *= x + NOISE_SAMPLES * step >= problem.xl
    values = [problem.functions.objective(x + k * step) for k in range(NOISE_SAMPLES)]
    amplification = math.sqrt(math.comb(2 * NOISE_ORDER, NOISE_ORDER))
    return float(np.median(np.abs(np.diff(values, NOISE_ORDER)))) / amplification
