"""Presolve: turn simple constraints into bounds, and recover their multipliers afterwards.

The reduced problem keeps every variable and constraint. A variable that is decided gets equal
bounds, and a constraint that became a bound gets none; fixed.py then takes both out.
"""

from contextlib import suppress

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats
from lsopt.core.problem import Problem
from lsopt.core.transformation import Transformation
from lsopt.runtime import ranks
from lsopt.runtime.records import replace
from lsopt.transform.presolve.linear_part import Duplicates, LinearPart
from lsopt.transform.presolve.postsolve import with_step_multipliers
from lsopt.transform.presolve.propagation import Contradiction, Propagation, Underflow, uncrossed

# The share of its scale that a forced value's error may reach: millions of roundings added up,
# and yet less than the default tolerance.
ACCUMULATED = 1e-9


def propagated(source: Problem) -> tuple[Propagation, LinearPart]:
    """Chains are followed to their ends, or else only while the values are right to rounding.

    An unstable chain that was cut where its error is large would hand that error to the method.
    """
    # A logarithm's bound is never active, so it must not cost a model the descent methods.
    with_logs = source.has_inequalities
    lower, upper = source.functions.domain_bounds(source.xl, source.xu, with_logs)
    if ranks.any((lower > upper).any() or (source.cl > source.cu).any()):
        raise Contradiction
    whole = Propagation(source, lower, upper, ACCUMULATED)
    try:
        linear = whole.run()
        if not whole.has_accumulated_errors() or whole.is_accurate():
            return whole, linear
    except Contradiction:
        if not whole.has_accumulated_errors():
            raise
    cautious = Propagation(source, lower, upper, UNRESOLVED)
    return cautious, cautious.run()


class _Merger:
    """Moves the bounds of constraints to those that they are multiples of, in place."""

    def __init__(self, duplicates: Duplicates, linear: LinearPart, cl: Floats, cu: Floats) -> None:
        self._duplicates = duplicates
        copies, targets, factors = duplicates
        offsets = linear.constants[copies] - factors * linear.constants[targets]
        limits = (cl[copies] - offsets) / factors, (cu[copies] - offsets) / factors
        low, high = np.minimum(*limits), np.maximum(*limits)
        old_upper = cu[targets]
        np.maximum.at(cl, targets, low)
        np.minimum.at(cu, targets, high)
        cl[targets], cu[targets] = uncrossed(cl[targets], cu[targets], old_upper)
        cl[copies] = -np.inf
        cu[copies] = np.inf
        self._gives_lower = low >= cl[targets]
        self._gives_upper = high <= cu[targets]

    def forward(self, y: Floats) -> Floats:
        copies, targets, factors = self._duplicates
        y = y.copy()
        np.add.at(y, targets, factors * y[copies])
        return y

    def back(self, y: Floats) -> Floats:
        """The constraints that gave the active bound split its multiplier."""
        copies, targets, factors = self._duplicates
        of_target = y[targets]
        y = y.copy()
        gives = np.where(of_target < 0, self._gives_lower, self._gives_upper)
        givers = np.bincount(targets, gives)[targets]
        y[copies] = gives / np.maximum(1, givers) * of_target / factors
        y[targets[gives]] = 0.0
        return y


class Reduction(Transformation):
    def __init__(self, source: Problem, enabled: bool) -> None:
        super().__init__(source, source)
        self._propagation: Propagation | None = None
        self._merger: _Merger | None = None
        if enabled:
            with suppress(Contradiction, Underflow):
                self.problem = self._reduced()

    def _reduced(self) -> Problem:
        source = self.source
        propagation, linear = propagated(source)
        cl, cu = propagation.cl, propagation.cu
        if ranks.any(duplicates := linear.duplicates()):
            self._merger = _Merger(duplicates or Duplicates.none(), linear, cl, cu)
        self._propagation = propagation
        lower = propagation.lower
        upper = propagation.upper
        idle = linear.idle_variables()
        lower[idle] = upper[idle] = np.clip(source.x0, lower, upper)[idle]
        known = source.multipliers
        return replace(
            source,
            xl=lower,
            xu=upper,
            cl=cl,
            cu=cu,
            multipliers=None if known is None else self.forward_multipliers(known),
            has_objective=linear.has_objective,
        )

    def forward_multipliers(self, y: Floats) -> Floats:
        return self._merger.forward(y) if self._merger else y

    def back_multipliers(self, y: Floats, x: Floats, weight: float) -> Floats:
        """A bound's multiplier goes back to the constraint that gave the bound."""
        if self._merger:
            y = self._merger.back(y)
        if self._propagation and len(self._propagation.stages) > 1:
            y = with_step_multipliers(self.source, self._propagation, y, x, weight)
        return y
