"""Outer approximation, after Duran and Grossmann.

The master picks the integers, and a smooth solve with those fixed gives a solution and more cuts.
On a convex model the master's bound is a proof. On any other it is a heuristic, with the equalities
relaxed toward their multipliers as by Viswanathan and Grossmann.
"""

import math

import numpy as np

from lsopt.driver.run import Run
from lsopt.search.master import Master, Relaxed
from lsopt.search.propagation import Box
from lsopt.search.state import Search
from lsopt.search.terms import Terms

# A larger master costs more than the smooth solves of a whole tree.
MOST_ROWS, ROWS_PER_INTEGER = 1000, 20
DIAGONAL_POINTS, DIAGONAL_REACH = 5, 10.0  # for the first cuts; in scales from the root's solution
LINEAR_ROUNDS = 10  # of cuts at the solution of the linear program
CANDIDATES = 3  # of the master's solutions that each round tries
STALL_ROUNDS = 5  # within which the gap must halve
FRUITLESS_ROUNDS = 20  # before there is a gap
IDLE_ROUNDS = 3  # of the heuristic, without a better solution
HEURISTIC_NODES, HEURISTIC_GAP = 500, 1e-3  # of each of its masters

_SOURCE = "outer approximation"


def is_affordable(terms: Terms, integers: int) -> bool:
    rows = len(terms) + len(terms.sides.lower)
    return math.isfinite(terms.offset) and rows <= MOST_ROWS + ROWS_PER_INTEGER * integers


def first_cuts(master: Master, root: Run, box: Box, integers: Box) -> None:
    """At the root's solution, along the diagonal of the bounds, and where the master then lands."""
    master.cut_at(root.x)
    reach = DIAGONAL_REACH * np.maximum(root.scales.variables, np.abs(root.x))
    lower, upper = np.maximum(box.lower, root.x - reach), np.minimum(box.upper, root.x + reach)
    for share in np.linspace(0, 1, DIAGONAL_POINTS):
        master.cut_at(lower + share * (upper - lower))
    for _ in range(LINEAR_ROUNDS):
        if not sum(map(master.cut_at, master.relaxed(integers).points)):
            break


def prove(search: Search, master: Master) -> None:
    """On a convex model: until the gap is closed, or stalls."""
    gaps: list[float] = []
    while not (search.is_closed or search.must_end()):
        found = _solved(search, master, search.options.mip_gap / 2, math.inf)
        search.bound = max(search.bound, min(found.bound, search.cutoff))
        if search.is_closed or not _try_points(search, master, found):
            return
        search.log("master")
        gaps.append(search.objective - search.bound)
        is_slow = len(gaps) > STALL_ROUNDS and gaps[-1] > gaps[-1 - STALL_ROUNDS] / 2
        if is_slow or len(gaps) > FRUITLESS_ROUNDS and not search.best:
            return


def guess(search: Search, master: Master, root: Run) -> None:
    """On any other model: while it finds better solutions."""
    for run in filter(None, (root, search.best)):
        master.cut_at(run.x, run.y)
    idle = 0
    while idle < IDLE_ROUNDS and not search.must_end():
        before = search.cutoff
        if not _try_points(search, master, _solved(search, master, HEURISTIC_GAP, HEURISTIC_NODES)):
            break
        idle = 0 if search.objective < before else idle + 1
    master.drop_guesses()


def _solved(search: Search, master: Master, gap: float, most_nodes: float) -> Relaxed:
    nodes = int(min(most_nodes, search.options.max_nodes - search.nodes))
    seconds = search.subproblems.seconds_left()

    def must_end() -> bool:
        search.log()
        return search.must_end()

    found = master.with_integers(search.cutoff, gap, nodes, seconds, must_end)
    search.nodes += max(1, found.nodes)
    return found


def _try_points(search: Search, master: Master, found: Relaxed) -> bool:
    """Whether the next master differs."""
    changes = 0
    for point in found.points[:CANDIDATES]:
        if not (search.has_tried(point) or search.subproblems.limit()):
            run = search.try_whole(point, _SOURCE)
            if search.is_convex:
                changes += master.cut_at(run.x)
            else:
                changes += master.cut_at(run.x, run.y) + master.exclude(search.whole(point))
        changes += master.cut_at(point)
    return changes > 0
