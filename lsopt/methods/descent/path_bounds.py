"""The first segment of the CG path within bounds, which chooses a face.

It is a projected gradient step in the metric of the Hessian's diagonal. The conjugate directions
then move only the variables that it leaves off their bounds.
"""

from typing import NamedTuple

from lsopt.arrays import Floats, Mask, max_norm
from lsopt.linalg.conjugate import Operator
from lsopt.methods.descent.path_projection import Box, Projection

MAX_HALVINGS = 40
SUFFICIENT = 0.1  # the share of its first-order decrease that the first segment must keep


class FirstSegment(NamedTuple):
    step: Floats
    image: Floats  # under the Hessian
    length: float
    active: Mask


def first_segment(
    box: Box, x: Floats, gradient: Floats, metric: Floats, hessian: Operator, full_step: Projection
) -> FirstSegment:
    """`full_step` is the projection of x - gradient / metric. A shorter step is projected anew."""
    length, found = 1.0, full_step
    for _ in range(MAX_HALVINGS):
        step = found.x - x
        image = hessian(step)
        decrease = -float(gradient @ step)
        curvature = float(step @ image)
        if decrease - curvature / 2 >= SUFFICIENT * decrease or not max_norm(step) or decrease <= 0:
            break
        length *= min(0.5, decrease / curvature)
        found = box.project(x - length * gradient / metric, metric)
    return FirstSegment(step, image, length, found.active)
