"""The pairs as products of two bounded variables, which the objective pays for.

A row that is a pair's bounded side gets a variable. Its partner becomes p - q with p, q ≥ 0, where
p belongs to the lower bound and q to the upper one.
"""

from dataclasses import replace

import numpy as np

from lsopt.arrays import Floats, Indices
from lsopt.extended import Extended
from lsopt.problem import Names, Pairs, Problem, Scales


def as_equalities(problem: Problem, pairs: Pairs) -> Problem:
    """The pairs' rows, without the variables that `Products` adds to them."""
    cl, cu, rows = problem.cl.copy(), problem.cu.copy(), pairs.bounded[pairs.is_row]
    cl[pairs.partner] = cu[pairs.partner] = pairs.level
    cl[rows] = cu[rows] = 0.0
    return replace(problem, cl=cl, cu=cu)


class Products(Extended):
    def __init__(self, base: Problem, pairs: Pairs, penalty: float) -> None:
        self.penalty = penalty
        n, on_rows = base.n, np.flatnonzero(pairs.is_row)
        column = pairs.bounded.copy()
        column[on_rows] = n + np.arange(len(on_rows))
        low, high = (np.flatnonzero(np.isfinite(bound)) for bound in (pairs.lower, pairs.upper))
        owner, self._sign = np.append(low, high), np.repeat([1.0, -1.0], [len(low), len(high)])
        self._bound = np.append(pairs.lower[low], pairs.upper[high])
        self._first, self._second = column[owner], n + len(on_rows) + np.arange(len(owner))
        self._linked_rows = np.append(pairs.bounded[on_rows], pairs.partner[owner])
        self._links = -np.append(np.ones(len(on_rows)), self._sign)
        self._sense, added = base.sense, n + np.arange(len(self._links))
        shape = base.m, n + len(added)
        super().__init__(base, shape, (self._linked_rows, added), (self._first, self._second))
        self.problem = self._problem(base, pairs)

    def _problem(self, base: Problem, pairs: Pairs) -> Problem:
        n, names, none = base.n, base.names, np.zeros(len(self._second))
        rows = np.nan_to_num(base.functions.constraints(np.clip(base.x0, base.xl, base.xu)))
        start = -self._links * (rows - base.cl)[self._linked_rows]
        lower = np.append(pairs.lower[pairs.is_row], none)
        upper = np.append(pairs.upper[pairs.is_row], none + np.inf)
        scales = base.scales
        return Problem(
            self,
            np.append(base.x0, np.clip(start, lower, upper)),
            np.append(base.xl, lower),
            np.append(base.xu, upper),
            base.cl,
            base.cu,
            maximize=base.maximize,
            names=Names(
                lambda j: names.variable(j) if j < n else names.row(self._linked_rows[j - n]),
                names.row,
                names.missing_data,
            ),
            scales=scales
            and Scales(
                scales.objective,
                np.append(scales.variables, scales.rows[self._linked_rows]),
                scales.rows,
            ),
        )

    def factors(self, x: Floats) -> tuple[Floats, Floats]:
        return self._sign * (x[self._first] - self._bound), x[self._second]

    def curved_rows(self) -> Indices:
        return self._linked_rows[:0]

    def added_objective(self, x: Floats) -> float:
        return self._sense * self.penalty * float(np.dot(*self.factors(x)))

    def added_gradient(self, x: Floats) -> Floats:
        first, second = self.factors(x)
        slopes = self._sense * self.penalty * np.append(self._sign * second, first)
        return np.bincount(np.append(self._first, self._second), slopes, len(x)).astype(float)

    def added_rows(self, x: Floats) -> Floats:
        return np.bincount(self._linked_rows, self._links * x[self._n :], self._m).astype(float)

    def added_slopes(self, x: Floats) -> Floats:
        return self._links

    def added_curvatures(self, x: Floats, y: Floats, weight: float) -> Floats:
        return weight * self._sense * self.penalty * self._sign
