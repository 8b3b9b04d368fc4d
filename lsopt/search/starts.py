"""The best of several starts."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.core.ending import Reason
from lsopt.core.problem import Problem
from lsopt.driver.journal import Journal
from lsopt.driver.run import Run
from lsopt.result import Optimum, Status
from lsopt.runtime.records import replace
from lsopt.search.subproblems import Subproblems

# Two solutions are one if they agree to these shares, of the objective and of each variable.
SAME_OBJECTIVE, SAME_POINT = 1e-6, 1e-2
# A random start gets so many iterations, or so many times those of the user's own.
LEAST_BUDGET, BUDGET_FACTOR = 500, 3
REACH = 2.0  # of a start without a bound, in magnitudes of the user's
REDRAWN = 0.1, 0.5  # the range of the share of variables that a start near the best one draws anew


def _centre_and_reach(x0: Floats, xl: Floats, xu: Floats) -> tuple[Floats, Floats]:
    centre = np.clip(x0, xl, xu)
    return centre, REACH * np.maximum(1.0, np.abs(centre))


def range_of_starts(x0: Floats, xl: Floats, xu: Floats) -> tuple[Floats, Floats]:
    """The bounds or, where one is missing, what is within reach of the user's start."""
    centre, reach = _centre_and_reach(x0, xl, xu)
    lower = np.where(np.isfinite(xl), xl, centre - reach)
    return lower, np.where(np.isfinite(xu), xu, centre + reach)


def random_start(problem: Problem, seed: int, number: int, best: Floats | None) -> Problem:
    """Three kinds take turns, since each finds optima that the others miss.

    The first is uniform in `range_of_starts`. The second stays within a random multiple of the
    reach, however wide the bounds are. The third draws only some variables anew, and takes the
    others from the best solution so far.
    """
    rng, kind = np.random.default_rng([seed, number]), number % 3
    if kind == 2:
        centre, reach = _centre_and_reach(problem.x0, problem.xl, problem.xu)
        reach *= 10 ** rng.uniform(-1, 1)
        lower = np.maximum(problem.xl, centre - reach)
        upper = np.minimum(problem.xu, centre + reach)
    else:
        lower, upper = range_of_starts(problem.x0, problem.xl, problem.xu)
    x0 = lower + rng.random(problem.n) * (upper - lower)
    if kind == 0 and best is not None:
        x0 = np.where(rng.random(problem.n) < rng.uniform(*REDRAWN), x0, best)
    return replace(problem, x0=x0, has_start=np.ones(problem.n, np.bool_), multipliers=None)


class _Found(NamedTuple):
    run: Run
    journal: Journal
    starts: list[int]


def from_starts(problem: Problem, subproblems: Subproblems, journal: Journal) -> Run:
    """Start 0 is the user's. If none succeeds, the result is that one's."""
    options = subproblems.options
    first = _Found(*subproblems.run(problem, options, explains=True), [0])
    if options.max_iter < 0:
        options = replace(options, max_iter=max(LEAST_BUDGET, BUDGET_FACTOR * len(first.journal)))
    options = replace(options, retries=min(1, options.retries), warm_start="no")
    optima: list[_Found] = []
    found, done = first, 0
    while True:
        done += 1
        objective = problem.sense * found.run.objective
        journal.line(f"start {found.starts[0]:4}  {found.run.status.name:16} {objective:16.8e}")
        if found.run.status.success:
            _add(optima, found)
        is_settled = found.run.ending.reason in (Reason.UNBOUNDED, Reason.GLOBALLY_INFEASIBLE)
        if is_settled and not optima or found.run.status is Status.unbounded:
            journal.adopt(found.journal)
            return found.run if found.run.status is Status.unbounded else first.run
        if done == options.starts or subproblems.limit():
            break
        start = random_start(problem, options.seed, done, optima[0].run.x if optima else None)
        found = _Found(*subproblems.run(start, options), [done])

    best = optima[0] if optima else first
    journal.adopt(best.journal)
    journal.totals["optima"] = tuple(
        Optimum(problem.sense * each.run.objective, tuple(each.starts)) for each in optima
    )
    journal.closing = _in_words(optima, done, options.starts)
    ending = subproblems.limit()
    is_cut_off = ending and (ending.status is not Status.time_limit or not optima)
    return best.run._replace(ending=ending) if ending and is_cut_off else best.run


def _add(optima: list[_Found], found: _Found) -> None:
    """They stay sorted, the best first."""
    for known in optima:
        if _are_same(known.run, found.run):
            known.starts.extend(found.starts)
            return
    optima.append(found)
    optima.sort(key=lambda each: each.run.objective)


def _are_same(first: Run, second: Run) -> bool:
    scale = max(abs(first.objective), min(1.0, first.scales.objective))
    scales = np.maximum(np.minimum(first.scales.variables, 1.0), np.abs(first.x))
    is_level = math.isclose(first.objective, second.objective, abs_tol=SAME_OBJECTIVE * scale)
    return is_level and max_norm((first.x - second.x) / scales) <= SAME_POINT


def _in_words(optima: list[_Found], done: int, asked: int) -> str:
    starts = f"{done} start{'s' * (done > 1)}" + f" of the {asked} asked for" * (done < asked)
    if not optima:
        return f"No solution was found from {starts}"
    if len(optima) == 1:
        return f"It is the only local optimum found from {starts}"
    return f"It is the best of {len(optima)} local optima found from {starts}"
