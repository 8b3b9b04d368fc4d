"""Complementarity as a penalty on products of two bounded variables.

A constraint that is a pair's bounded side gets a slack variable. Its partner becomes p - q with
p, q ≥ 0, where p belongs to the lower bound and q to the upper one.
"""

from dataclasses import replace

import numpy as np

from lsopt.arrays import Floats, Indices
from lsopt.core.extended import Extended
from lsopt.core.problem import ComplementarityPairs, Names, Problem, ScalingFactors
from lsopt.core.transformation import Transformation
from lsopt.transform.extension import Extension


class AsEqualities(Transformation):
    """The pairs' constraints as equalities, without the slacks that `Penalised` adds to them."""

    def __init__(self, source: Problem, pairs: ComplementarityPairs) -> None:
        cl, cu = source.cl.copy(), source.cu.copy()
        bounded = pairs.bounded[pairs.is_constraint]
        cl[pairs.partner] = cu[pairs.partner] = pairs.level
        cl[bounded] = cu[bounded] = 0.0
        super().__init__(source, replace(source, cl=cl, cu=cu))


class Penalised(Extension):
    def __init__(self, source: Problem, pairs: ComplementarityPairs, penalty: float) -> None:
        self.source = source
        self.products = Products(source, pairs, penalty)
        n, names, linked = source.n, source.names, self.products.linked_constraints
        zeros = np.zeros(len(linked) - np.count_nonzero(pairs.is_constraint))
        self._lower = np.append(pairs.lower[pairs.is_constraint], zeros)
        self._upper = np.append(pairs.upper[pairs.is_constraint], zeros + np.inf)
        scaling = source.scaling_factors
        if scaling:
            variables = np.append(scaling.variables, scaling.constraints[linked])
            scaling = ScalingFactors(scaling.objective, variables, scaling.constraints)
        # `has_start` is dropped: the relaxation needs both sides of each pair off zero.
        self.problem = Problem(
            self.products,
            self.forward_point(source.x0),
            np.append(source.xl, self._lower),
            np.append(source.xu, self._upper),
            source.cl,
            source.cu,
            maximize=source.maximize,
            names=Names(
                lambda j: names.variable(j) if j < n else names.constraint(linked[j - n]),
                names.constraint,
                names.missing_data,
            ),
            scaling_factors=scaling,
        )

    def forward_point(self, x: Floats) -> Floats:
        source, products = self.source, self.products
        constraints = np.nan_to_num(source.functions.constraints(np.clip(x, source.xl, source.xu)))
        added = -products.links * (constraints - source.cl)[products.linked_constraints]
        return np.append(x, np.clip(added, self._lower, self._upper))


class Products(Extended):
    """Each added variable enters one of `linked_constraints`, with its coefficient in `links`."""

    def __init__(self, base: Problem, pairs: ComplementarityPairs, penalty: float) -> None:
        self.penalty = penalty
        n = base.n
        on_constraints = np.flatnonzero(pairs.is_constraint)
        column = pairs.bounded.copy()
        column[on_constraints] = n + np.arange(len(on_constraints))
        low, high = (np.flatnonzero(np.isfinite(bound)) for bound in (pairs.lower, pairs.upper))
        owner = np.append(low, high)
        self._sign = np.repeat([1.0, -1.0], [len(low), len(high)])
        self._bound = np.append(pairs.lower[low], pairs.upper[high])
        self._first = column[owner]
        self._second = n + len(on_constraints) + np.arange(len(owner))
        self.linked_constraints = np.append(pairs.bounded[on_constraints], pairs.partner[owner])
        self.links = -np.append(np.ones(len(on_constraints)), self._sign)
        self._sense = base.sense
        added = n + np.arange(len(self.links))
        shape = base.m, n + len(added)
        super().__init__(base, shape, (self.linked_constraints, added), (self._first, self._second))

    def raise_penalty(self, factor: float) -> None:
        self.penalty *= factor

    def factors(self, x: Floats) -> tuple[Floats, Floats]:
        return self._sign * (x[self._first] - self._bound), x[self._second]

    def nonlinear_constraints(self) -> Indices:
        return self.linked_constraints[:0]

    def added_objective(self, x: Floats) -> float:
        return self._sense * self.penalty * float(np.dot(*self.factors(x)))

    def added_gradient(self, x: Floats) -> Floats:
        first, second = self.factors(x)
        derivatives = self._sense * self.penalty * np.append(self._sign * second, first)
        return np.bincount(np.append(self._first, self._second), derivatives, len(x)).astype(float)

    def added_constraints(self, x: Floats) -> Floats:
        terms = self.links * x[self._n :]
        return np.bincount(self.linked_constraints, terms, self._m).astype(float)

    def added_derivatives(self, x: Floats) -> Floats:
        return self.links

    def added_curvatures(self, x: Floats, y: Floats, weight: float) -> Floats:
        return weight * self._sense * self.penalty * self._sign
