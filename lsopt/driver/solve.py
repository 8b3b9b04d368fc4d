"""One solve, from a Problem to a Result."""

import contextlib
import math
import signal
import threading
from collections.abc import Iterator

import numpy as np

from lsopt.driver import checks, diagnosis
from lsopt.driver.formulations import Run, run_smooth
from lsopt.driver.log import Log
from lsopt.driver.output_file import as_ipopt_output, write_output_file
from lsopt.driver.prepare import validated
from lsopt.driver.request import Request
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
    wrong = checks.as_asked(user, options, request, log)
    if user.pairs:
        from lsopt.driver.complementarity import run_with_pairs

        run = run_with_pairs(user, options, request, log)
    else:
        run = run_smooth(user, options, request, log)
    run = checks.unasked(run, user, options, request)
    if wrong and not any(finding.kind == "derivative" for finding in run.findings):
        run = run._replace(findings=wrong + run.findings)
    result = _result(user, run, options, request)
    _close(result.report, options, request, log)
    return result


def _close(report: Report, options: Options, request: Request, log: Log) -> None:
    log.summary(report)
    if options.output_file:
        write_output_file(options.output_file, as_ipopt_output(report, request.details))


def _result(user: Problem, run: Run, options: Options, request: Request) -> Result:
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
    return Result(
        report,
        x,
        duals,
        costs,
        Solution(runner.reduction.original, point.x, point.y, runner.gauge.sizes.variables),
    )
