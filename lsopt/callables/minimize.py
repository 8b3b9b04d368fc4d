"""`lsopt.minimize`: every method, for Python functions, with SciPy's conventions."""

import contextlib
import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from lsopt.arrays import Floats, max_norm
from lsopt.callables.constraints import blocks_of
from lsopt.callables.differences import DifferenceSteps
from lsopt.callables.functions import CallableFunctions
from lsopt.callables.inverse_hessian import (
    MOST_AT_ONCE,
    DeferringResult,
    InverseOperator,
    inverse_hessian,
)
from lsopt.callables.objective import UserObjective
from lsopt.callables.scipy_names import Asked, translated
from lsopt.core.problem import Problem
from lsopt.core.solution import Result
from lsopt.driver.prepare import with_objective_factor
from lsopt.driver.request import Request
from lsopt.errors import ModelError, OptionError
from lsopt.external.domain import BoundedDomain, domain_of
from lsopt.external.layout import PatternGrew
from lsopt.hessian.models import usual_bfgs
from lsopt.methods.registry import keeps_feasible
from lsopt.options import Options, parse_options
from lsopt.result import Record
from lsopt.runtime.streams import writer_to
from lsopt.solving.solve import solve


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> OptimizeResult:
    """Minimise `fun(x, *args)` from `x0`.

    The arguments are those of `scipy.optimize.minimize`, and this function can be its `method`.
    Missing first derivatives are differenced, and missing second ones are modelled by BFGS.
    docs/minimize.md lists the accepted forms and the fields of the result.
    """
    asked = translated({"method": method, "tol": tol, **(options or {}), **more_options})
    derivatives = jac, hess, hessp
    found, problem, _ = minimized(fun, x0, args, derivatives, bounds, constraints, callback, asked)
    functions: Any = problem.functions
    if not functions.blocks:
        _offer_inverse_hessian(
            found, functions.user, functions.domain, str(method), bounds is not None
        )
    return found


def minimized(
    fun: Any,
    x0: Any,
    args: Any,
    derivatives: tuple[Any, Any, Any],
    bounds: Any,
    constraints: Any,
    callback: Any,
    asked: Asked,
) -> tuple[DeferringResult, Problem, Result]:
    """`derivatives` are jac, hess and hessp."""
    given = asked.options
    domain = domain_of(x0, bounds)
    settings = parse_options(given, asked.stands_in)
    watcher = _IterateWatcher(callback, domain.start)
    write = writer_to([sys.stdout] if asked.is_shown else [])
    request = Request(write, watcher, notes=asked.notes)
    with np.errstate(all="ignore"):
        steps = DifferenceSteps.of(*asked.steps, domain.n)
        objective = UserObjective(fun, *derivatives, args, domain, steps)
        watcher.is_spent = lambda: objective.fun.calls >= asked.most_calls
        functions = CallableFunctions(objective, blocks_of(constraints, domain, steps), domain)
        if any(block.keep_feasible for block in functions.blocks):
            settings = replace(settings, feasible=True)
        if steps and objective.scheme and not (functions.blocks and keeps_feasible(settings)):
            functions.measure_noise(steps)
        if objective.scheme:
            request.notes.append(
                f"The gradient comes from finite differences ({objective.scheme})."
            )
        if settings.uses_hessian:
            settings = _choose_hessian(functions, settings, given, domain.n, request.notes)
        problem, result = _solve(functions, settings, request, watcher)
        if request.interrupted:
            raise KeyboardInterrupt
        found = _optimize_result(functions, problem, result, settings, watcher, bounds is not None)
    return found, problem, result


def _offer_inverse_hessian(
    found: DeferringResult,
    user: UserObjective,
    domain: BoundedDomain,
    method: str,
    has_bounds: bool,
) -> None:
    x = found.x.copy()
    value = found.fun
    notes = found.report.notes

    def compute() -> Any:
        matrix = inverse_hessian(user, domain, x, value, notes)
        is_limited = method.upper() == "L-BFGS-B" or method == "None" and has_bounds  # as in SciPy
        return InverseOperator(matrix) if is_limited else matrix

    found.defer(compute)
    if method in ("BFGS", "L-BFGS-B") and found.success and domain.n <= MOST_AT_ONCE:
        with contextlib.suppress(ModelError):  # a noisy function never repeats its value
            found.hess_inv = compute()
        found.update(_calls_of(user))


def _calls_of(user: UserObjective) -> dict[str, int]:
    second = user.hess or user.hessp
    return {"nfev": user.fun.calls, "njev": user.gradients, "nhev": second.calls if second else 0}


def _choose_hessian(
    functions: CallableFunctions, settings: Options, given: Any, n: int, notes: list[str]
) -> Options:
    missing = functions.use_second_derivatives(not keeps_feasible(settings))
    if not missing:
        return settings
    if given.get("hessian"):
        raise OptionError(f"hessian=exact needs second derivatives as matrices, but {missing}")
    model = usual_bfgs(n)
    where = " wherever a matrix is needed" if functions.has_hessian_product else ""
    notes.append(f"Using hessian={model}{where}: {missing}.")
    return replace(settings, hessian=model)


class _IterateWatcher:
    """Follows the iterates across restarts, and calls the user's callback in SciPy's ways."""

    def __init__(self, callback: Any, start: Floats) -> None:
        if callback is not None and not callable(callback):
            raise ModelError(f"callback must be callable, not {callback!r}")
        self._callback = callback
        self.x = start
        self.iterations = 0
        self.is_spent: Callable[[], bool] = lambda: False
        try:
            parameters = inspect.signature(callback).parameters
        except (TypeError, ValueError):  # there is none, or it is a builtin
            self._by_keyword = self._with_state = False
            return
        positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
        required = [p for p in parameters.values() if p.kind in positional and p.default is p.empty]
        self._by_keyword = set(parameters) == {"intermediate_result"}
        self._with_state = len(required) == 2

    def __call__(self, record: Record, x: Floats) -> bool:
        if not record.iteration:
            return False
        self.x = x.copy()
        self.iterations += 1
        if self._callback is None:
            return self.is_spent()
        state = OptimizeResult(x=x.copy(), fun=record.objective, nit=self.iterations)
        try:
            if self._by_keyword:
                answer = self._callback(intermediate_result=state)
            else:
                answer = self._callback(*(state.x, state)[: 1 + self._with_state])
        except StopIteration:
            return True
        return answer is True or answer is np.True_ or self.is_spent()


def _solve(
    functions: CallableFunctions, settings: Options, request: Request, watcher: _IterateWatcher
) -> tuple[Problem, Result]:
    limit = settings.max_iter
    while True:
        problem = with_objective_factor(functions.problem(watcher.x), settings)
        try:
            return problem, solve(problem, settings, request)
        except PatternGrew as grown:
            request.note(f"{grown} returned new nonzeros; went on from the last iterate with them.")
            if limit >= 0:
                settings = replace(settings, max_iter=max(0, limit - watcher.iterations))


def _hessian_used(functions: CallableFunctions, result: Result, settings: Options, n: int) -> str:
    report = result.report
    if report.method == "ncg":
        return "none"
    if report.method == "bfgs" and settings.hessian == "exact":
        return usual_bfgs(n)
    by_products = not functions.has_hessian and report.evaluations.get("hessian")
    return "products" if by_products else settings.hessian


def _optimize_result(
    functions: CallableFunctions,
    problem: Problem,
    result: Result,
    settings: Options,
    watcher: _IterateWatcher,
    has_bounds: bool,
) -> DeferringResult:
    report, x, user = result.report, result.x, functions.user
    gradient = user.gradient(x) if np.isfinite(report.objective) else np.full(len(x), np.nan)
    c = functions.constraints(x)
    excess = np.concatenate([problem.cl - c, c - problem.cu, problem.xl - x, x - problem.xu])
    multipliers = functions.by_block(-result.duals)
    if has_bounds:
        multipliers.append(-result.reduced_costs)
    return DeferringResult(
        x=x,
        fun=report.objective,
        jac=gradient,
        success=report.status.success,
        status=report.status.value,
        message=report.message,
        nit=watcher.iterations,
        **_calls_of(user),
        constr_violation=max_norm(np.maximum(excess, 0.0)),
        v=multipliers,
        method=report.method,
        hessian=_hessian_used(functions, result, settings, len(x)),
        report=report,
    )
