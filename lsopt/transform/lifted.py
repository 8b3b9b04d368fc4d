"""Variables and constraints for wide sums, kinks and roots. autodiff/lifting.py makes them."""

from dataclasses import replace

from lsopt.arrays import Floats
from lsopt.core.problem import Lift, Problem
from lsopt.transform.extension import Extension


class Lifted(Extension):
    def __init__(self, source: Problem, problem: Problem, also: Lift) -> None:
        super().__init__(source, problem)
        self._also = also

    def forward_point(self, x: Floats) -> Floats:
        started = self.source.lifted(replace(self.source, x0=x), self._also)
        assert started
        return started.x0


def lifted_for(
    source: Problem, also: Lift = Lift.NOTHING, only_linear: bool = False
) -> Lifted | None:
    """None if nothing needs lifting or, with `only_linear`, if linear equalities do not suffice."""
    if not (problem := source.lifted(source, also)):
        return None
    is_linear_equality = problem.functions.linear_constraints & (problem.cl == problem.cu)
    if only_linear and not is_linear_equality[source.m :].all():
        return None
    return Lifted(source, problem, also)
