"""When the user's derivatives are checked, and what a wrong one means for the result."""

from collections.abc import Callable

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.ending import Ending, Reason
from lsopt.core.monitor import Usage
from lsopt.core.problem import Problem, Supplied
from lsopt.driver.journal import Journal
from lsopt.driver.run import Run
from lsopt.explain import derivative_test
from lsopt.explain.derivative_test import wrong_derivatives
from lsopt.explain.diagnosis import of_all_ranks
from lsopt.methods.registry import keeps_feasible
from lsopt.options import Options
from lsopt.result import Finding, Status
from lsopt.runtime import ranks
from lsopt.start.point import inside, perturbed

_ORDERS = {"first-order": (1,), "second-order": (1, 2), "only-second-order": (2,)}
_FAILURES = Status.stalled, Status.iteration_limit, Status.infeasible, Status.unbounded
NEARBY = 1e-2  # at the start itself, a zero can hide a wrong term


def _may_evaluate(source: Supplied, problem: Problem, options: Options) -> bool:
    return not (source.of_objective and problem.m and keeps_feasible(options))


def _whole(problem: Problem, x: Floats) -> Supplied:
    """The objective and all the constraints, as one function."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern

    def derivative(at: Floats) -> Callable[[Floats], Floats]:
        gradient, jacobian = functions.gradient(at), functions.jacobian(at)
        return lambda v: np.append(gradient @ v, pattern.dot(jacobian, v))

    def values(at: Floats) -> Floats:
        return np.append(functions.objective(at), functions.constraints(at))

    scales = np.maximum(np.abs(x), NEARBY)
    return Supplied(
        "the model", values, derivative, x, problem.xl, problem.xu, "{}, {}".format, scales
    )


def as_asked(problem: Problem, options: Options, journal: Journal) -> list[Finding]:
    """The option `derivative_test`, at the start and near it."""
    if not (orders := _ORDERS.get(options.derivative_test)):
        return []

    def wanted(source: Supplied) -> bool:
        return source.order in orders and _may_evaluate(source, problem, options)

    start, found = inside(problem.x0, problem.xl, problem.xu, options.bound_push), list[Finding]()
    with journal.usage.aside("derivative test"), ranks.alone():
        names = {source.name for source in problem.functions.supplied(start) if wanted(source)}
        for x in (start, np.clip(perturbed(start, NEARBY), problem.xl, problem.xu)):
            found = found or wrong_derivatives(
                filter(wanted, problem.functions.supplied(x)), derivative_test.ASKED
            )
    found, checked = of_all_ranks(found), sorted(names.union(*ranks.gather(names)))
    lines = [f"{finding.name} {finding.detail}" for finding in found]
    if not found:
        lines = [
            f"no errors in {', '.join(checked)}" if checked else "no derivative of yours to check"
        ]
    for line in lines:
        journal.note(f"Derivative test: {line}.")
    return found


def unasked(run: Run, problem: Problem, options: Options, usage: Usage) -> Run:
    """A solution of the wrong derivatives is no solution, and a failure may be their doing."""
    is_success, x = run.status.success, run.x
    if not (is_success and run.solved.has_objective or run.status in _FAILURES):
        return run

    if problem.functions.is_symbolic and problem.m and keeps_feasible(options):
        return run  # finding an external function's arguments would evaluate the objective

    if not ranks.any(problem.functions.has_supplied):
        return run

    def wanted(source: Supplied) -> bool:
        is_harmless = is_success and (source.order == 2 or source.is_compiled)
        return not is_harmless and _may_evaluate(source, problem, options)

    standard = derivative_test.AFTER_SUCCESS if is_success else derivative_test.AFTER_FAILURE
    found: list[Finding] = []
    with usage.aside("derivative test"), ranks.alone():
        for point in (x,) if is_success else (np.clip(problem.x0, problem.xl, problem.xu), x):
            sources = list(filter(wanted, problem.functions.supplied(point)))
            # An argument's steps may leave the model's bounds, so they wait for a sign of trouble.
            if any(source.is_inner for source in sources) and not wrong_derivatives(
                [_whole(problem, point)], standard
            ):
                sources = [source for source in sources if not source.is_inner]
            found = found or wrong_derivatives(sources, standard)
    if not (found := of_all_ranks(found)):
        return run
    if run.status is not Status.iteration_limit:
        run = run._replace(ending=Ending(Reason.WRONG_DERIVATIVE))
    return run._replace(findings=found)
