"""Which models `minimax` can take, and on which it beats the interior-point method."""

import numpy as np

from lsopt.core.problem import Problem
from lsopt.core.space import UNSHARED
from lsopt.methods.feasible.epigraph import Epigraph, find_epigraph, on_level
from lsopt.methods.feasible.sides import Sides
from lsopt.options import Options

FUNCTIONS_PER_VARIABLE = 100
MOSTLY, FEW = 0.9, 0.02  # shares of the constraints


def _epigraph(problem: Problem) -> Epigraph | str:
    return find_epigraph(problem, np.clip(problem.x0, problem.xl, problem.xu))


def not_minimax(problem: Problem, options: Options) -> str | None:
    found = _epigraph(problem)
    if isinstance(found, Epigraph):
        if options.variant == "printed" and found.functions < problem.m:
            return "as printed, it takes no constraints but its functions. Use variant=practical"
        return None
    return f"{found}. Use method={'qpfree_interior' if options.feasible else 'interior'}"


def suits_minimax(problem: Problem, options: Options) -> bool:
    """It is faster than the interior-point method only where few of many functions matter."""
    if options.feasible:
        # Finding the level evaluates the objective's gradient, which needs a feasible point.
        start = np.clip(problem.x0, problem.xl, problem.xu)
        if not (Sides(problem).values(start).g <= 0).all():
            return False
    found = _epigraph(problem)
    if not isinstance(found, Epigraph) or found.functions < MOSTLY * problem.m:
        return False
    return problem.m >= FUNCTIONS_PER_VARIABLE * problem.n or _few_stand_out(problem)


def _few_stand_out(problem: Problem) -> bool:
    """Whether, at the start, only a few functions are nearer to the largest than to the median."""
    sides = Sides(problem)
    g = sides.values(on_level(problem, np.clip(problem.x0, problem.xl, problem.xu))).g
    g = g[~sides.is_bound]
    return bool((g >= (g.max() + UNSHARED.median(g)) / 2).mean() < FEW)
