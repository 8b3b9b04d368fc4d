"""A line search for the strong Wolfe conditions that stays accurate near a minimum."""

import math
from typing import NamedTuple

from lsopt.arrays import Floats, max_norm
from lsopt.methods.descent.objective import FAR, DescentPoint, Objective, is_negligible

MAX_TRIALS = 60


class Trial(NamedTuple):
    length: float
    rise: float  # of f since the start of the search; infinite outside the domain
    slope: float
    point: DescentPoint | None


def wolfe_search(
    objective: Objective,
    start: DescentPoint,
    direction: Floats,
    length: float,
    decrease: float,
    curvature: float,
) -> tuple[DescentPoint, float] | None:
    """A point and step length that meet both conditions or, failing that, the first alone."""
    slope = float(start.gradient @ direction)
    noise = objective.noise(start.value)
    if not -math.inf < slope < 0:
        return None
    # A step that meets both conditions lies between `low`, which slopes down, and `high`.
    low = Trial(0.0, 0.0, slope, None)
    high = None
    widths = [math.inf, math.inf]
    for _ in range(MAX_TRIALS):
        trial = Trial(length, math.inf, math.nan, None)
        previous = low
        if point := objective.at(start.x + length * direction):
            rise = -objective.decrease(start, point)
            trial = Trial(length, rise, float(point.gradient @ direction), point)
        if not point or trial.rise > min(decrease * length * slope, low.rise + noise):
            high = trial
        elif abs(trial.slope) <= -curvature * slope:
            return point, length
        elif trial.slope > 0:
            high = trial
        else:
            low = trial
        if high is None:
            if point and max_norm(point.x) > FAR:
                break
            length = _extrapolate(previous, low)
            continue
        widths.append(high.length - low.length)
        if len(widths) > 5 and is_negligible(widths[-1] * direction, start.x):
            break
        shrinking = widths[-1] < 0.66 * widths[-3]
        length = low.length + widths[-1] * (_interpolate(low, high, noise) if shrinking else 0.5)
    return (low.point, low.length) if low.point else None


def _extrapolate(previous: Trial, last: Trial) -> float:
    """Where the slope would vanish if it were linear."""
    bend = (last.slope - previous.slope) / (last.length - previous.length)
    if not bend > 0:
        return 10 * last.length
    least = 2.0 if previous.length else 1.05
    return min(max(last.length - last.slope / bend, least * last.length), 100 * last.length)


def _interpolate(low: Trial, high: Trial, noise: float) -> float:
    """The estimated minimiser, as a share of the way from low to high."""
    if not high.point:
        return 0.5 if low.length else 0.1
    width, rise = high.length - low.length, high.rise - low.rise
    left, right = low.slope * width, high.slope * width
    share = math.nan
    if abs(rise) <= noise:
        if right > left:
            share = left / (left - right)  # only the slopes can be trusted
    elif rise > left:
        share = quadratic = 0.5 * left / (left - rise)
        # The cubic is left t + b t² + a t³.
        a = left + right - 2 * rise
        b = 3 * rise - 2 * left - right
        discriminant = b * b - 3 * a * left
        if discriminant >= 0 and (denominator := b + math.sqrt(discriminant)) > 0:
            share = -left / denominator
            if rise > 0 and quadratic < share:
                share = 0.5 * (share + quadratic)  # a steep wall misleads the cubic
    return min(max(share, 1e-3), 0.99) if math.isfinite(share) else 0.5
