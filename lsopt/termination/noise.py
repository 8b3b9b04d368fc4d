"""The noise in a function's values, as from a simulator or from digits that were cut off."""

import math
from collections.abc import Callable

import numpy as np

from lsopt.arrays import Floats

SAMPLES = 16
SPACINGS = 1e-6, 1e-4, 1e-2  # shares of each scale: the first at which the values differ is used
ORDER = 4  # differences of this order leave nothing of a smooth function


def noise_of(
    function: Callable[[Floats], float], x: Floats, scale: Floats, box: tuple[Floats, Floats]
) -> float:
    """From the median of high differences along a line, which one kink on it does not change."""
    rng = np.random.default_rng(0)
    jump = math.inf
    direction = scale * rng.uniform(0.5, 1.0, len(x))
    positions = np.cumsum(rng.uniform(0.5, 1.0, SAMPLES))  # even ones could keep step with a digit
    for spacing in SPACINGS:
        step = spacing * direction
        step = np.where(x + SAMPLES * step <= box[1], step, -step)
        step *= x + SAMPLES * step >= box[0]
        values = np.array([function(x + t * step) for t in positions])
        changes = np.abs(np.diff(values))
        jump = min(jump, changes[changes > 0].min(initial=math.inf))  # no digit is coarser
        if np.count_nonzero(changes) > SAMPLES / 2:
            weights = _divided_differences(positions)
            return min(jump, float(np.median(np.abs(weights @ (values - values[0])))))
    return jump if jump < math.inf else 0.0


def _divided_differences(positions: Floats) -> Floats:
    """Each row has length 1, so that it keeps the variance of independent errors."""
    weights = np.eye(SAMPLES)
    for order in range(1, ORDER + 1):
        weights = np.diff(weights, axis=0) / (positions[order:] - positions[:-order])[:, None]
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True))
