"""Branch and bound on the smooth relaxations, with pseudocosts and plunging."""

import heapq
import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, finite_part
from lsopt.driver.run import Run
from lsopt.result import Status
from lsopt.search.propagation import WHOLE, Box
from lsopt.search.relaxation import Relaxation
from lsopt.search.state import Search

DOWN, UP = 0, 1
LEAP = 1000.0  # by which an unbounded integer's range grows at each branching
LARGEST_WHOLE = 1e12  # beyond this, rounding hides a fraction
# For each integer: how often a node may be split although its solve has failed, or found it only
# locally infeasible. Without a budget, that could enumerate all assignments.
DOUBTS = 20
VIOLATED = 1e-4  # a solve that ends so far outside the constraints counts as locally infeasible

_SOURCE = "branch and bound"


class Branching(NamedTuple):
    integer: int  # its position among the integers
    direction: int
    distance: float  # from the parent's solution to the new bound


class Node(NamedTuple):
    bound: float
    integers: Box
    x: Floats  # the parent's solution
    y: Floats | None
    branching: Branching | None = None

    @property
    def is_leaf(self) -> bool:
        return np.array_equal(*self.integers)


def lower_bound(run: Run) -> float:
    return run.objective - float(np.nan_to_num(run.objective_error))


class Pseudocosts:
    """The mean rise of the objective for a unit move of each integer, down and up."""

    def __init__(self, count: int) -> None:
        self._sums, self._counts = np.zeros((2, 2, count))

    def observe(self, node: Node, objective: float) -> None:
        branching, rise = node.branching, objective - node.bound
        if branching and math.isfinite(rise) and branching.distance > WHOLE:
            place = branching.direction, branching.integer
            self._sums[place] += max(rise, 0.0) / branching.distance
            self._counts[place] += 1

    def rises(self, fractions: Floats) -> Floats:
        """Predicted, for each direction and integer. The mean stands in where none is known."""
        is_known = self._counts > 0
        means = self._sums / np.maximum(self._counts, 1)
        typical = (means[is_known].mean() if is_known.any() else 0.0) or 1.0
        costs = np.maximum(np.where(is_known, means, typical), 1e-6 * typical)
        return np.asarray(costs * [fractions, 1 - fractions])


class _OpenNodes:
    """Depth first until there is a solution, and then by the least bound."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._order = itertools.count(0, -1)
        self._is_by_bound = False

    def __len__(self) -> int:
        return len(self._heap)

    def push(self, node: Node) -> None:
        order = next(self._order)
        heapq.heappush(self._heap, (node.bound if self._is_by_bound else order, order, node))

    def pop(self) -> Node:
        return heapq.heappop(self._heap)[2]

    def order_by_bound(self) -> None:
        if not self._is_by_bound:
            self._heap = sorted((node.bound, order, node) for _, order, node in self._heap)
            self._is_by_bound = True

    def least_bound(self) -> float:
        candidates = self._heap[:1] if self._is_by_bound else self._heap
        return min((node.bound for _, _, node in candidates), default=math.inf)


class Tree:
    def __init__(self, search: Search, relaxation: Relaxation) -> None:
        self._search, self._relaxation = search, relaxation
        self._pseudocosts = Pseudocosts(len(search.integers))
        self._open = _OpenNodes()
        self._doubtful = deque[Node]()  # locally infeasible
        self._doubts_left = DOUBTS * len(search.integers)
        self._closed_bound = math.inf  # the least of the nodes that are done with
        self._has_open_end = False  # a relaxation is unbounded even beyond LARGEST_WHOLE

    def explore(self, integers: Box, root: Run) -> bool:
        """From the root's solve. True if no node is left."""
        search, floor = self._search, self._search.bound
        node = self._after(Node(floor, integers, root.x, None), root)
        while node := node or self._next():
            search.open = len(self._open) + 1
            least = min(node.bound, self._open.least_bound(), self._closed_bound)
            search.bound = max(floor, least)
            if search.must_end():
                return False
            search.log()
            node = self._process(node)
        search.open = 0
        search.bound = max(floor, self._closed_bound)
        # Whole solutions ever farther out are the evidence that the model is unbounded too.
        best = search.best
        is_far = best and np.abs(best.x[search.integers]).max() >= LARGEST_WHOLE / LEAP
        if is_far and self._has_open_end:
            search.unbounded = best
        return True

    def _next(self) -> Node | None:
        search = self._search
        if search.best:
            self._open.order_by_bound()
        while self._open:
            node = self._open.pop()
            if node.bound < search.cutoff:
                return node
            self._close(node.bound)
        if self._doubtful and not search.best:
            return self._split_in_doubt(self._doubtful.popleft())
        return None

    def _close(self, bound: float) -> None:
        self._closed_bound = min(self._closed_bound, bound)

    def _process(self, node: Node) -> Node | None:
        """Returns the child to go on with."""
        search = self._search
        search.nodes += 1
        if not (integers := self._relaxation.tightened(node.integers)):
            return None
        bound = max(node.bound, self._relaxation.master.relaxed(integers).bound)
        if bound >= search.cutoff:
            self._pseudocosts.observe(node, bound)
            self._close(bound)
            return None
        node = node._replace(integers=integers)
        run = search.solve(search.restricted(integers, node.x, node.y), _SOURCE)
        if run.status.success or run.status is Status.stopped:
            self._pseudocosts.observe(node, run.objective)
        return self._after(node, run)

    def _after(self, node: Node, run: Run) -> Node | None:
        search = self._search
        is_unsettled = run.status in (Status.stalled, Status.iteration_limit)
        if node.is_leaf and is_unsettled and (search.is_convex or not search.best):
            run = search.solve(search.restricted(node.integers), _SOURCE, thorough=True)
        if search.unbounded or search.subproblems.limit():
            return node
        if run.status.success:
            return self._after_solution(node, run)
        if run.status is Status.unbounded:
            return self._split_unbounded(node._replace(bound=-math.inf, x=run.x))
        if self._relaxation.is_refuted_by(run):
            return None
        is_violated = run.status is Status.infeasible or not run.residuals.violation <= VIOLATED
        is_dismissed = run.status is Status.stopped or is_violated and node.branching
        if is_dismissed and not search.is_convex:
            search.is_exhaustive = False
            self._doubtful += [node] * (not node.is_leaf)
            return None
        return self._split_in_doubt(node)

    def _after_solution(self, node: Node, run: Run) -> Node | None:
        search = self._search
        node = Node(lower_bound(run), node.integers, run.x, run.y)
        values = run.x[search.integers]
        distances = np.abs(values - np.round(values))
        is_whole = distances.max() <= WHOLE
        if is_whole and not node.is_leaf and node.bound < search.cutoff:
            search.try_whole(run.x, _SOURCE, run.y)
        if node.is_leaf or node.bound >= search.cutoff:
            self._close(run.objective if node.is_leaf else node.bound)
            return None
        if is_whole:  # and yet rounding has spoilt it, as beside a big M
            return self._split_blindly(node)
        fractions = values - np.floor(values)
        rises = self._pseudocosts.rises(fractions)
        k = int(np.argmax(rises.prod(axis=0) * (distances > WHOLE)))
        return self._split(node, k, math.floor(values[k]), UP if fractions[k] > 0.5 else DOWN)

    def _split_in_doubt(self, node: Node) -> Node | None:
        """Or drop it, which leaves its bound standing."""
        if node.is_leaf or not self._doubts_left:
            self._drop(node)
            return None
        self._doubts_left -= 1
        return self._split_blindly(node)

    def _drop(self, node: Node) -> None:
        self._search.is_exhaustive = False
        self._close(node.bound)

    def _split_blindly(self, node: Node) -> Node:
        """Without a solution to go by: on the least whole of the integers that are not fixed."""
        lower, upper = node.integers
        values = np.clip(np.nan_to_num(node.x[self._search.integers]), lower, upper)
        k = int(np.argmax(np.where(lower < upper, np.abs(values - np.round(values)), -1.0)))
        below = min(math.floor(values[k]), upper[k] - 1)
        return self._split(node, k, below, UP if values[k] - below > 0.5 else DOWN)

    def _split_unbounded(self, node: Node) -> Node | None:
        lower, upper = node.integers
        is_open = np.isinf(lower) | np.isinf(upper)
        if not is_open.any():
            return self._split_in_doubt(node)
        reach = np.abs(np.where(np.isinf(lower), finite_part(upper), lower))
        k = int(np.argmin(np.where(is_open, reach, np.inf)))
        if reach[k] >= LARGEST_WHOLE:
            self._has_open_end = True
            self._drop(node)
            return None
        edge = LEAP * max(1.0, reach[k])
        if upper[k] == np.inf:
            return self._split(node, k, edge, DOWN)
        return self._split(node, k, -edge, UP)

    def _split(self, node: Node, k: int, below: float, first: int) -> Node:
        """Into the children with integer k ≤ below and ≥ below + 1. Returns the first."""
        lower, upper = node.integers
        raised, lowered = lower.copy(), upper.copy()
        raised[k], lowered[k] = below + 1, below
        value = float(node.x[self._search.integers[k]])
        children = (
            node._replace(
                integers=Box(lower, lowered), branching=Branching(k, DOWN, value - below)
            ),
            node._replace(
                integers=Box(raised, upper), branching=Branching(k, UP, below + 1 - value)
            ),
        )
        self._open.push(children[1 - first])
        return children[first]
