"""The formulations of a smooth model that are tried: lifted or not, with presolve or without."""

import math
from dataclasses import replace
from typing import NamedTuple

from lsopt.arrays import Floats, max_norm
from lsopt.driver.choice import keeps_feasible
from lsopt.driver.log import Log
from lsopt.driver.outcome import Outcome
from lsopt.driver.prepare import lifted_for
from lsopt.driver.request import Request
from lsopt.driver.runner import Runner
from lsopt.options import Options
from lsopt.problem import Problem
from lsopt.result import Finding, Status


class Run(NamedTuple):
    runner: Runner
    outcome: Outcome
    findings: list[Finding]

    @property
    def status(self) -> Status:
        return self.outcome.stop.status


def run_smooth(user: Problem, options: Options, request: Request, log: Log) -> Run:
    run = _run(user, options, request, log)
    status, x = run.outcome.stop.status, run.outcome.point.x[: user.n]
    if status is Status.evaluation_error and run.runner.reduction.fixes_variables:
        run.runner.progress.note("The model is undefined where presolve fixed it. Trying without.")
        run = _run(user, replace(options, presolve=False), request, log)
    elif status in (Status.stalled, Status.infeasible) and _may_lift_roots(user, x, options):
        run.runner.progress.note(
            "A square root is at zero. Trying again with variables for the roots."
        )
        lifted = _run(replace(user, multipliers=None), options, request, log, with_roots=True)
        run = lifted if _solves_original(lifted, user) else run
    return run


def _run(
    user: Problem, options: Options, request: Request, log: Log, with_roots: bool = False
) -> Run:
    lifted = None if keeps_feasible(options) else lifted_for(user, options.method, with_roots)
    runner = Runner(lifted or user, options, request, log)
    if lifted:
        added = lifted.n - user.n
        kinds = "abs, max, min and roots" if with_roots else "abs, max and min"
        runner.progress.note(f"Added {added} variables for wide sums or for {kinds}.")
    return Run(runner, *runner.run())


def _may_lift_roots(user: Problem, x: Floats, options: Options) -> bool:
    if options.method not in ("auto", "interior") or options.feasible or not options.retries:
        return False
    return any(kink.operation == "sqrt" for kink in user.functions.kinks(x))


def _solves_original(run: Run, user: Problem) -> bool:
    """A root magnifies its argument's error, so the user's own rows are checked too."""
    x, functions = run.outcome.point.x[: user.n], user.functions
    rows, units = functions.constraints(x), run.runner.gauge.largest_row_sizes[: user.m]
    violation = max_norm(user.violation(rows) / units)
    holds = violation <= run.runner.judge.acceptable_violation
    return run.outcome.stop.status.success and holds and math.isfinite(functions.objective(x))
