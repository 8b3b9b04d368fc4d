"""Which sides a subproblem needs to know about."""

import math

import numpy as np

from lsopt.arrays import Floats, Mask, max_norm
from lsopt.methods.feasible.sides import FeasiblePoint

LARGEST_RADIUS = 0.5  # a larger ρ would put nearly every side in the working set


def kkt_radius(point: FeasiblePoint, multipliers: Floats, residual: Floats) -> float:
    """ρ = √‖Φ‖ of section 2.2, in the max-norm and free of the model's units."""
    gradient_scale = max(1.0, point.largest_derivative)
    unmet = np.minimum(-point.g / point.spans, multipliers * point.spans / gradient_scale)
    error = max(max_norm(residual * point.scales) / gradient_scale, max_norm(unmet))
    return min(math.sqrt(error), LARGEST_RADIUS)


def nearly_active(point: FeasiblePoint, radius: float) -> Mask:
    """A(x; ε) for radius ερ. It is the active set of a solution once x is close to that."""
    return point.g + radius * point.spans >= 0


def thinned(candidates: Mask, urgency: Floats, count: int) -> Mask:
    """At most `count` candidates: the most urgent ones, and an even sample of them all.

    On a fine grid the most urgent constraints are neighbours, and nearly the same constraint.
    """
    members = np.flatnonzero(candidates)
    if len(members) <= count:
        return candidates
    chosen = np.zeros_like(candidates)
    top = max(1, count // 4)
    chosen[members[np.argpartition(-urgency[members], top)[:top]]] = True
    chosen[members[np.linspace(0, len(members) - 1, count - top).astype(int)]] = True
    return chosen
