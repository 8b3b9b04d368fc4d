"""The feasible and minimax methods. docs/feasible-methods.md names the thesis that they cite."""

from dataclasses import replace

import numpy as np

from lsopt.methods import Method, Route
from lsopt.methods.feasible.epigraph import Epigraph, find_epigraph, on_level
from lsopt.methods.feasible.main import CHAPTERS, run
from lsopt.methods.feasible.sides import Sides
from lsopt.options import Options
from lsopt.problem import Problem

PATIENCE, MINIMAX_BUDGET = 10, 50
MANY_FUNCTIONS, FUNCTIONS_PER_VARIABLE = 5000, 100
MOSTLY, FEW = 0.9, 0.02  # shares of the rows


def _epigraph(problem: Problem) -> Epigraph | str:
    return find_epigraph(problem, np.clip(problem.x0, problem.xl, problem.xu))


def _not_minimax(problem: Problem, options: Options) -> str | None:
    found = _epigraph(problem)
    if isinstance(found, Epigraph):
        if options.variant == "printed" and found.functions < problem.m:
            return "as printed, it takes no rows but its functions. Use variant=practical"
        return None
    return f"{found}. Use method={'qpfree_interior' if options.feasible else 'interior'}"


METHODS = {
    name: Method(run, _not_minimax if name == "minimax" else Method.misfit, patience=PATIENCE)
    for name in CHAPTERS
}


def _suits_minimax(problem: Problem, options: Options) -> bool:
    """It is faster than the general engine only where few of many functions matter."""
    if problem.m < MANY_FUNCTIONS or (problem.cl == problem.cu).any():
        return False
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
    return bool((g >= np.median(g) / 2).mean() < FEW)


def route(problem: Problem, options: Options) -> Route | None:
    """What `method=auto` should run, if one of these methods suits the problem best."""
    if _suits_minimax(problem, options):
        budget = np.inf if options.feasible else MINIMAX_BUDGET
        return Route(replace(options, method="minimax"), "the largest of many functions", budget)
    if options.feasible:
        return Route(replace(options, method="qpfree_interior"), "the iterates must stay feasible")
    return None
