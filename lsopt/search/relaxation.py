"""What is known of a model without a smooth solve: its terms, implied bounds, and convexity."""

import numpy as np

from lsopt.core.ending import Reason
from lsopt.core.problem import Problem
from lsopt.driver.run import Run
from lsopt.result import Status
from lsopt.search.master import Master
from lsopt.search.propagation import WHOLE, Box, Propagation
from lsopt.search.terms import Terms


class Relaxation:
    master: Master  # once `linearise_at` has been called

    def __init__(self, problem: Problem) -> None:
        self._problem, self._integers = problem, problem.integers
        box = Box(problem.xl.copy(), problem.xu.copy())
        box.lower[self._integers] = np.ceil(box.lower[self._integers] - WHOLE)
        box.upper[self._integers] = np.floor(box.upper[self._integers] + WHOLE)
        self.is_empty = bool((box.lower > box.upper).any() or problem.bounds.are_empty())
        if self.is_empty:
            return
        self._adopt(box)
        self._is_convex_as_written = self.terms.is_convex
        if tight := self._propagation.tightened(self._with_terms):
            self._adopt(Box(tight.lower[: problem.n], tight.upper[: problem.n]))
        self.is_empty = not tight

    def _adopt(self, box: Box) -> None:
        self.box, self.terms = box, Terms(self._problem, box)
        self.integers = Box(box.lower[self._integers], box.upper[self._integers])
        matrix, (lower, upper) = self.terms.matrix, self.terms.sides
        is_integer = np.isin(np.arange(matrix.pattern.shape[1]), self._integers)
        with_objective = Box(np.append(lower, -np.inf), np.append(upper, np.inf))
        self._propagation = Propagation(matrix, with_objective, is_integer)
        self._with_terms = Box(*map(np.append, box, self.terms.ranges))

    def linearise_at(self, root: Run) -> None:
        self.master = Master(self.terms, self.box, self._integers, root.x, root.scales.variables)

    def tightened(self, integers: Box) -> Box | None:
        """These bounds of the integers, as the constraints imply them. None if they cannot hold."""
        box = Box(self._with_terms.lower.copy(), self._with_terms.upper.copy())
        box.lower[self._integers], box.upper[self._integers] = integers
        tight = self._propagation.tightened(box)
        return tight and Box(tight.lower[self._integers], tight.upper[self._integers])

    def is_refuted_by(self, run: Run) -> bool:
        """A solve may end outside the implied bounds, so convexity within those is not enough."""
        is_global = self._is_convex_as_written or run.ending.reason is Reason.GLOBALLY_INFEASIBLE
        return run.status is Status.infeasible and is_global
