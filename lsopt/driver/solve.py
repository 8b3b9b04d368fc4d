"""One solve, from a Problem to a Result."""

import contextlib
import math
import signal
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.driver import diagnosis
from lsopt.driver.choice import keeps_feasible
from lsopt.driver.log import Log
from lsopt.driver.outcome import Outcome
from lsopt.driver.output_file import as_ipopt_output, write_output_file
from lsopt.driver.prepare import lifted_for, validated
from lsopt.driver.request import Request
from lsopt.driver.runner import Runner
from lsopt.options import Options
from lsopt.problem import Problem
from lsopt.result import Finding, Report, Result, Solution, Status, Stop
from lsopt.threads import using_threads
from lsopt.version import VERSION


def solve(problem: Problem, options: Options, request: Request | None = None) -> Result:
    request = request or Request()
    with np.errstate(all="ignore"), using_threads(options.threads), _deferred_interrupt(request):
        return _solve(validated(problem, options), options, request)


def refuted(findings: list[Finding], options: Options, request: Request) -> Result:
    """The result for a model that was found infeasible before it reached the driver."""
    message = diagnosis.message(Stop(Status.infeasible), math.inf, findings, options, [])
    report = Report(
        Status.infeasible, message, seconds={"total": request.elapsed()}, diagnosis=findings
    )
    _close(report, options, request, Log(request.write, options.print_level))
    return Result(report, *np.zeros((3, 0)))


@contextlib.contextmanager
def _deferred_interrupt(request: Request) -> Iterator[None]:
    """The first Ctrl-C stops the solve at the end of its iteration; a second one at once."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def defer(*_: object) -> None:
        request.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _solve(user: Problem, options: Options, request: Request) -> Result:
    if options.output_file:  # a bad path should show before the work, not after it
        write_output_file(options.output_file, "")
    log = Log(request.write, options.print_level)
    log.line(f"cnsqp {VERSION}: {user.n} variables, {user.m} constraints")
    for note in request.notes:
        log.line(note)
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
    result = _result(user, run, options, request)
    _close(result.report, options, request, log)
    return result


def _close(report: Report, options: Options, request: Request, log: Log) -> None:
    log.summary(report)
    if options.output_file:
        write_output_file(options.output_file, as_ipopt_output(report, request.details))


class _Run(NamedTuple):
    runner: Runner
    outcome: Outcome
    findings: list[Finding]


def _run(
    user: Problem, options: Options, request: Request, log: Log, with_roots: bool = False
) -> _Run:
    lifted = None if keeps_feasible(options) else lifted_for(user, options.method, with_roots)
    runner = Runner(lifted or user, options, request, log)
    if lifted:
        added = lifted.n - user.n
        kinds = "abs, max, min and roots" if with_roots else "abs, max and min"
        runner.progress.note(f"Added {added} variables for wide sums or for {kinds}.")
    return _Run(runner, *runner.run())


def _may_lift_roots(user: Problem, x: Floats, options: Options) -> bool:
    if options.method not in ("auto", "interior") or options.feasible or not options.retries:
        return False
    return any(kink.operation == "sqrt" for kink in user.functions.kinks(x))


def _solves_original(run: _Run, user: Problem) -> bool:
    """A root magnifies its argument's error, so the user's own rows are checked too."""
    x, functions = run.outcome.point.x[: user.n], user.functions
    rows, units = functions.constraints(x), run.runner.gauge.largest_row_sizes[: user.m]
    violation = max_norm((rows - np.clip(rows, user.cl, user.cu)) / units)
    holds = violation <= run.runner.judge.acceptable_violation
    return run.outcome.stop.status.success and holds and math.isfinite(functions.objective(x))


def _result(user: Problem, run: _Run, options: Options, request: Request) -> Result:
    runner, (stop, point, error), findings = run
    usage, sense, x = request.usage, user.sense, point.x[: user.n].copy()
    is_lifted = len(point.x) > user.n
    report = Report(
        status=stop.status,
        message=diagnosis.message(stop, error, findings, options, request.notes),
        objective=user.functions.objective(x) if is_lifted else sense * point.objective,
        residuals=point.residuals,
        method=runner.method,
        linear_solver=", ".join(name for name, _ in usage.factorisations.most_common()) or "none",
        iterations=max(0, len(request.history) - 1),
        evaluations={**usage.evaluations, "factorisation": usage.factorisations.total()},
        seconds={**usage.seconds, "total": request.elapsed()},
        history=request.history,
        diagnosis=findings,
        notes=request.notes,
        restarts=request.restarts,
        tol=runner.judge.tol,
    )
    reduced = np.nan_to_num(point.reduced_gradient[: user.n])
    held = np.isfinite(np.where(reduced > 0, user.xl, user.xu))
    duals, costs = 0.0 - sense * point.y[: user.m], np.where(held, sense * reduced, 0.0)
    return Result(report, x, duals, costs, Solution(runner.reduction.original, point.x, point.y))
