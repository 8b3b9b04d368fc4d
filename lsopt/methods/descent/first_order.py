"""The main loop of the line-search methods that use gradients alone."""

from typing import Protocol

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.core.ending import Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.errors import OptionError
from lsopt.methods.descent.objective import DescentPoint, Objective
from lsopt.methods.descent.wolfe import wolfe_search
from lsopt.options import Options
from lsopt.start.point import starting_point


class Directions(Protocol):
    curvature: float  # the factor of the second Wolfe condition that suits them

    def following(
        self, old: DescentPoint, new: DescentPoint, direction: Floats, length: float
    ) -> tuple[Floats, float]:
        """After a step of `length` along `direction`: the next direction and its trial length."""

    def forget(self) -> None: ...


def descend(problem: Problem, options: Options, monitor: Monitor, directions: Directions) -> Ending:
    factors = options.wolfe_decrease, options.wolfe_curvature or directions.curvature
    if factors[0] >= factors[1]:
        raise OptionError(
            f"wolfe_decrease ({factors[0]:g}) must be less than wolfe_curvature ({factors[1]:g})"
        )
    x = starting_point(problem, options, monitor)
    objective = Objective(problem.functions, monitor.units().objective)
    point = objective.start(x)
    length = 0.0
    detail = ""
    proposal: tuple[Floats, float] | None = None
    while True:
        if ending := monitor.report(Iterate(point.x, np.zeros(0), length, detail)).ending:
            return ending
        found = proposal and wolfe_search(objective, point, *proposal, *factors)
        detail = ""
        if not (proposal and found):
            directions.forget()
            proposal = -point.gradient, 1 / (max_norm(point.gradient) or 1.0)
            found = wolfe_search(objective, point, *proposal, *factors)
            detail = "steepest descent"
        if not found:
            return Ending(Reason.NO_STEP, "the line search found no better point")
        old = point
        point, length = found
        proposal = directions.following(old, point, proposal[0], length)
