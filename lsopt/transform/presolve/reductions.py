"""Presolve: turn simple constraints into bounds, and recover their multipliers afterwards.

The reduced problem keeps every variable and constraint. A variable that is decided gets equal
bounds, and a constraint that became a bound gets none; fixed.py then takes both out.
"""

from contextlib import suppress

from lsopt.arrays import UNRESOLVED, Floats
from lsopt.core.problem import Bounds, Problem
from lsopt.core.transformation import Transformation
from lsopt.runtime import ranks
from lsopt.runtime.records import replace
from lsopt.transform.presolve.duplicates import Duplicates, Merger, duplicates_in
from lsopt.transform.presolve.linear_part import LinearPart
from lsopt.transform.presolve.postsolve import with_step_multipliers
from lsopt.transform.presolve.propagation import Contradiction, Propagation, Underflow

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
    if ranks.any(Bounds(source.n, source.m, lower, upper, source.cl, source.cu).are_empty()):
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


class Reduction(Transformation):
    def __init__(self, source: Problem, enabled: bool) -> None:
        super().__init__(source, source)
        self._propagation: Propagation | None = None
        self._merger: Merger | None = None
        if enabled:
            with suppress(Contradiction, Underflow):
                self.problem = self._reduced()

    def _reduced(self) -> Problem:
        source = self.source
        propagation, linear = propagated(source)
        cl, cu = propagation.cl, propagation.cu
        if ranks.any(duplicates := linear.count > 1 and duplicates_in(linear.rows)):
            self._merger = Merger(duplicates or Duplicates.none(), linear.rows, cl, cu)
        self._propagation = propagation
        lower = propagation.lower
        upper = propagation.upper
        idle = linear.fix_idle_variables(lower, upper)
        known = source.multipliers
        return replace(
            source,
            xl=lower,
            xu=upper,
            cl=cl,
            cu=cu,
            multipliers=None if known is None else self.forward_multipliers(known),
            has_objective=linear.has_objective,
            has_idle_variables=idle > 0,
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
