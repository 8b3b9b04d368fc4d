"""Leave a stationary point that is no minimum, along negative curvature."""

from dataclasses import replace

import numpy as np

from lsopt.core.arrays import Floats
from lsopt.linalg.system import InertiaError
from lsopt.methods.feasible.iteration import Iteration
from lsopt.methods.feasible.sides import relative_size
from lsopt.parts.curvature import negative_curvature

LEAST_GAIN = 1e-8  # relative to the objective


def leave_saddle(method: Iteration) -> bool:
    """Moves the method to a clearly lower point, if its last system shows the way to one."""
    point, sides = method.point, method.sides
    if not method.convexifier.shift:
        return False

    def solve(top: Floats) -> Floats:
        return method.system.solve(top, np.zeros(sides.count)).d

    try:
        d, _ = negative_curvature(solve, sides.n, method.convexifier.shift)
    except InertiaError:
        return False
    d = 0.1 * d / (relative_size(d, point.x) or 1.0)
    gain = LEAST_GAIN * max(abs(point.objective), point.largest_force)
    if not d @ method.hessian.dot(d) < -gain:
        return False
    for way in (d, -d):
        found = replace(method.arc(), direction=method.estimate._replace(d=way)).search()
        if found and found[0].objective < point.objective - gain:
            method.move_to(*found)
            return True
    return False
