"""A model with integer variables: the methods in turn, and what their result amounts to."""

import math

import numpy as np

from lsopt.core.ending import Ending, Reason
from lsopt.core.problem import Problem
from lsopt.driver.journal import Journal
from lsopt.driver.run import Run
from lsopt.result import Residuals, Status
from lsopt.runtime.records import replace
from lsopt.search import outer
from lsopt.search.propagation import WHOLE, Box
from lsopt.search.relaxation import Relaxation
from lsopt.search.starts import random_start
from lsopt.search.state import Search
from lsopt.search.subproblems import Subproblems
from lsopt.search.tree import Tree, lower_bound

_INFEASIBLE = Ending(Reason.GLOBALLY_INFEASIBLE, "no values of the integer variables are feasible")
_NONE_FOUND = Ending(
    Reason.NO_STEP, "the search has ended, but nothing proves the model infeasible"
)


def with_integers(problem: Problem, subproblems: Subproblems, journal: Journal) -> Run:
    search, relaxation = Search(problem, subproblems, journal), Relaxation(problem)
    if not relaxation.is_empty:
        search.is_convex = relaxation.terms.is_convex
        journal.note(_plan(len(search.integers), search.is_convex))
        _try_start(search, relaxation.integers)
    # The user's own bounds and names, so that a conflict is told in those.
    own = replace(problem, multipliers=None, is_simulation=False)
    root = subproblems.run(own, search.options, explains=True)[0]
    search.nodes += 1
    if relaxation.is_empty or relaxation.is_refuted_by(root) and not search.best:
        search.bound = math.inf
        is_done = True
    else:
        is_done = _search(search, relaxation, root, journal)
    if search.unbounded:
        search.bound = -math.inf
    search.log("end")
    _sum_up(search, journal)
    return _result(search, root, is_done)


def _plan(count: int, is_convex: bool) -> str:
    text = f"The model has {count} integer variable{'s' * (count > 1)}, and is "
    return text + ("convex." if is_convex else "not proved convex, so its bound is an estimate.")


def _try_start(search: Search, integers: Box) -> None:
    """An integer that the constraints decide needs no value."""
    problem, is_decided = search.problem, integers.lower == integers.upper
    values = np.where(is_decided, integers.lower, problem.x0[search.integers])
    whole = np.round(values).astype(float)
    is_given = problem.given_starts()[search.integers] | is_decided
    is_within = (integers.lower <= whole) & (whole <= integers.upper)
    if (is_given & is_within & (np.abs(values - whole) <= WHOLE)).all():
        search.solve(search.restricted(Box(whole, whole)), "the start")


def _search(search: Search, relaxation: Relaxation, root: Run, journal: Journal) -> bool:
    """True if it has come to its end."""
    integers, options = relaxation.integers, search.options
    root = _within(search, integers, root)
    search.bound = lower_bound(root) if root.status.success else -math.inf
    search.log("relaxation")
    relaxation.linearise_at(root)
    if not search.is_closed and outer.is_affordable(relaxation.terms, len(search.integers)):
        journal.note("Outer approximation.")
        outer.first_cuts(relaxation.master, root, relaxation.box, integers)
        if search.is_convex:
            outer.prove(search, relaxation.master)
        else:
            outer.guess(search, relaxation.master, root)
    for start in range(1 if search.is_convex else options.starts):
        if start:
            best = search.best.x if search.best else None
            x = random_start(search.problem, options.seed, start, best).x0
            root = search.solve(search.restricted(integers, x), "another start")
            search.bound = -math.inf
        if not search.is_closed:
            journal.note("Branch and bound.")
            if not Tree(search, relaxation).explore(integers, root):
                return False
    return True


def _within(search: Search, integers: Box, root: Run) -> Run:
    """The relaxation's solve, again if it lies beyond the bounds that wholeness implies."""
    values = root.x[search.integers]
    is_within = (integers.lower - WHOLE <= values) & (values <= integers.upper + WHOLE)
    if is_within.all() and not np.array_equal(*integers) or search.subproblems.limit():
        return root
    return search.solve(search.restricted(integers), "the relaxation", thorough=True)


def _sum_up(search: Search, journal: Journal) -> None:
    bound = search.problem.sense * min(search.bound, search.objective)
    journal.totals |= {"nodes": search.nodes, "bound": bound, "gap": search.gap}
    journal.totals["is_convex"] = search.is_convex
    journal.adopt(search.best_journal)
    nodes = f"{search.nodes:,} node{'s' * (search.nodes > 1)}"
    if search.best and math.isfinite(search.gap):
        gap = "The gap" if search.is_convex else "The estimated gap"
        journal.closing = f"{gap} is {100 * search.gap:.3g}%, after {nodes}"


def _result(search: Search, root: Run, is_done: bool) -> Run:
    best = search.best
    if search.unbounded:
        return search.unbounded._replace(ending=Ending(Reason.UNBOUNDED))
    if not is_done:
        ending = search.subproblems.limit() or Ending(Reason.NODE_LIMIT)
    elif best:
        is_proved = search.is_convex and search.is_closed or search.problem.is_simulation
        ending = best.ending if is_proved else _best_found(search)
    elif search.is_exhaustive:
        ending = (
            Ending(Reason.GLOBALLY_INFEASIBLE) if root.status is Status.infeasible else _INFEASIBLE
        )
    else:
        ending = root.ending if root.status is Status.evaluation_error else _NONE_FOUND
    if best:
        return best._replace(ending=ending)
    # The relaxation's findings explain the failure only if it has failed too.
    has_failed = is_done and not root.status.success and root.status is not Status.unbounded
    return root._replace(
        ending=ending,
        objective=math.nan,
        residuals=root.residuals if has_failed else Residuals(math.inf, math.inf, math.inf),
        findings=root.findings if has_failed else [],
    )


def _best_found(search: Search) -> Ending:
    if search.is_convex:
        return Ending(Reason.BEST_FOUND, "a part of the search could not be solved")
    return Ending(Reason.BEST_FOUND, "the model is not proved convex")
