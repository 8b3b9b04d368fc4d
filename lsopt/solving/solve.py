"""One solve, from a Problem to a Result."""

import math

import numpy as np

from lsopt.arrays import Floats, clipped
from lsopt.core.ending import Ending, Reason
from lsopt.core.problem import Bounds, Problem
from lsopt.core.solution import Result
from lsopt.driver.journal import Journal
from lsopt.driver.loop import run_smooth
from lsopt.driver.prepare import validated
from lsopt.driver.request import Request
from lsopt.driver.run import Run
from lsopt.explain.log import Log
from lsopt.explain.message import message
from lsopt.explain.output_file import as_ipopt_output, write_output_file
from lsopt.jit import kernel
from lsopt.options import Options
from lsopt.result import Finding, Report
from lsopt.runtime import ranks
from lsopt.runtime.interrupts import DeferredInterrupt
from lsopt.runtime.records import replace
from lsopt.runtime.threads import using_threads
from lsopt.solving import checks
from lsopt.solving.causes import with_causes
from lsopt.solving.refusals import free_integers, refuse_what_cannot_be_searched
from lsopt.termination.criteria import Tolerances
from lsopt.transform.chain import Chain
from lsopt.version import VERSION

LARGEST = float(np.finfo(float).max)


def solve(problem: Problem, options: Options, request: Request | None = None) -> Result:
    request = request or Request()
    with (
        np.errstate(all="ignore"),
        using_threads(options.threads),
        DeferredInterrupt(request.interrupt),
    ):
        refuse_what_cannot_be_searched(problem, options, request)
        return _solve(validated(problem, options), options, request)


def refuted(findings: list[Finding], options: Options, request: Request) -> Result:
    """The result for a model that was found infeasible before it reached the driver."""
    return _unsolved(Ending(Reason.GLOBALLY_INFEASIBLE), findings, options, request)


def out_of_memory(error: MemoryError, options: Options, request: Request) -> Result:
    """The result for a model that was too large to reach the driver."""
    return _unsolved(Ending(Reason.OUT_OF_MEMORY, str(error)), [], options, request)


def _unsolved(
    ending: Ending, findings: list[Finding], options: Options, request: Request
) -> Result:
    text = message(ending, math.inf, findings, options, set())
    seconds = {"total": request.elapsed()}
    report = Report(ending.status, text, seconds=seconds, diagnosis=findings)
    result = Result(report, np.zeros(0), np.zeros(0), np.zeros(0))
    _close(result, None, options, Log(request.write, options.print_level))
    return result


def _solve(user: Problem, options: Options, request: Request) -> Result:
    if options.output_file:  # a bad path should show before the work, not after it
        write_output_file(options.output_file, "")
    log = Log(request.write, options.print_level)
    log.line(f"cnsqp {VERSION}: {user.whole_n()} variables, {user.whole_m()} constraints")
    for note in request.notes:
        log.line(note)
    journal = Journal(request, log)
    try:
        run = _checked_run(user, options, journal)
    except MemoryError as error:  # outside an attempt, which would have kept its best point
        if ranks.size() > 1:  # the others may not have met it
            raise
        return _at_start(user, Ending(Reason.OUT_OF_MEMORY, str(error)), options, request, log)
    report = _report(user, run, options, request, journal)
    duals, costs = 0.0 - user.sense * run.y, np.empty(user.n)
    gradient = np.ascontiguousarray(run.lagrangian_gradient)
    loose = user.x_space.max(_fill_reduced_costs(user.bounds, user.sense, gradient, costs))
    result = Result(report, run.x.copy(), duals, costs, run.whole, journal.details, loose)
    _close(result, user, options, log)
    return result


@kernel
def _fill_reduced_costs(b: Bounds, sense: float, gradient: Floats, costs: Floats) -> float:
    """Returns the largest derivative of the Lagrangian that no bound can balance."""
    loose = 0.0
    for j in range(b.n):
        derivative = 0.0 if math.isnan(gradient[j]) else clipped(gradient[j], -LARGEST, LARGEST)
        has_bound = math.isfinite(b.xl[j] if derivative > 0.0 else b.xu[j])
        costs[j] = sense * derivative if has_bound else 0.0
        loose = max(loose, 0.0 if has_bound else abs(derivative))
    return loose


def _run(problem: Problem, options: Options, journal: Journal) -> Run:
    if problem.complementarity:
        from lsopt.complementarity.search import run_with_complementarity

        return run_with_complementarity(problem, options, journal)
    return run_smooth(Chain(problem), options, journal)


def _searched(user: Problem, is_mixed: bool, options: Options, journal: Journal) -> Run:
    if not is_mixed and options.starts == 1:
        return _run(user, options, journal)
    from lsopt.search.subproblems import Subproblems

    if is_mixed:
        from lsopt.search.integers import with_integers as search
    else:
        from lsopt.search.starts import from_starts as search

    return search(user, Subproblems(_run, options, journal), journal)


def _checked_run(user: Problem, options: Options, journal: Journal) -> Run:
    wrong = checks.as_asked(user, options, journal)
    is_mixed = not options.relax_integers and len(free_integers(user)) > 0
    run = _searched(user, is_mixed, options, journal)
    if run.findings or not is_mixed or run.status.success:
        run = checks.unasked(run, user, options, journal.usage)
        run = with_causes(run, user, options, journal)
    if wrong and not any(finding.kind == "derivative" for finding in run.findings):
        run = run._replace(findings=wrong + run.findings)
    return run


def _at_start(
    user: Problem, ending: Ending, options: Options, request: Request, log: Log
) -> Result:
    text = message(ending, math.inf, [], options, set())
    report = Report(ending.status, text, seconds={"total": request.elapsed()}, notes=request.notes)
    x = np.clip(user.x0, user.xl, user.xu)
    result = Result(report, x, np.zeros(user.m), np.zeros(user.n))
    _close(result, user, options, log)
    return result


def _close(result: Result, user: Problem | None, options: Options, log: Log) -> None:
    log.summary(result.report)
    if options.output_file:
        write_output_file(options.output_file, as_ipopt_output(result, user))


def _report(
    user: Problem, run: Run, options: Options, request: Request, journal: Journal
) -> Report:
    usage, has_point = request.usage, not (journal.totals and math.isnan(run.objective))
    is_lifted = ranks.any(run.solved.n > user.n) and has_point
    counts = usage.factorisations
    text = message(
        run.ending, run.objective_error, run.findings, options, journal.notices, has_point
    )
    report = Report(
        status=run.status,
        message=f"{text} {journal.closing}." if journal.closing else text,
        objective=user.functions.objective(run.x) if is_lifted else user.sense * run.objective,
        residuals=run.residuals,
        method=run.method,
        linear_solver=", ".join(sorted(counts, key=counts.__getitem__, reverse=True)) or "none",
        iterations=max(0, len(journal) - 1),
        evaluations={**usage.evaluations, "factorisation": sum(counts.values())},
        seconds={**usage.seconds, "total": request.elapsed()},
        history=journal.history,
        diagnosis=run.findings,
        notes=request.notes,
        restarts=journal.restarts,
        tol=Tolerances.of(options, user).tol,
    )
    return replace(report, **journal.totals) if journal.totals else report
