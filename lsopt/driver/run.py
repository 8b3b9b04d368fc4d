"""How a formulation ended, in the user's variables and constraints."""

from typing import NamedTuple

from lsopt.arrays import Floats
from lsopt.core.ending import Ending
from lsopt.core.iterate import Iterate
from lsopt.core.problem import Problem
from lsopt.core.scales import Scales
from lsopt.core.solution import Solution
from lsopt.driver.frame import Frame
from lsopt.driver.outcome import AttemptOutcome
from lsopt.result import Finding, Residuals, Status
from lsopt.transform.chain import Chain


class Run(NamedTuple):
    ending: Ending
    x: Floats
    y: Floats
    lagrangian_gradient: Floats
    objective: float  # the formulation's, minimised
    objective_error: float
    residuals: Residuals
    scales: Scales
    findings: list[Finding]
    method: str
    whole: Solution
    solved: Problem  # as presolve left it
    may_move: bool  # a simulation's solution may not be isolated

    @property
    def status(self) -> Status:
        return self.ending.status


def brought_back(
    chain: Chain, frame: Frame, outcome: AttemptOutcome, scales: Scales, method: str
) -> Run:
    """The outcome and the scales are those of the chain's problem."""
    point, solved = outcome.point, frame.problem
    x, y, *_ = chain.back(Iterate(point.x, point.y))
    return Run(
        outcome.ending,
        x,
        y,
        chain.back_gradient(point.lagrangian_gradient),
        point.objective,
        outcome.termination.objective_error,
        point.residuals,
        chain.back_scales(scales),
        list(outcome.findings),
        method,
        Solution(chain.problem, point.x, point.y, scales),
        solved,
        outcome.termination.may_move or solved.has_idle_variables,
    )
