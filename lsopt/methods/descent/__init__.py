"""The methods for unconstrained and linear-equality models."""

from lsopt.core.problem import Problem
from lsopt.linalg.fill import may_fill_heavily
from lsopt.methods import Budget, EntryPoint, Method, Route, Takes, imported_at_first_run
from lsopt.methods.descent.applicability import (
    beyond_linear_equalities,
    beyond_unconstrained,
    has_products_only,
    obstacle,
)
from lsopt.options import Options
from lsopt.runtime.records import replace

# Short steps show that the path's preconditioner is poor, where a factorisation needs none. And a
# path that keeps ending at negative curvature is little better than the gradient.
PATH_BUDGET = Budget(corrections=100, needs_long_steps=True)
BUDGET_WITH_BOUNDS = PATH_BUDGET._replace(iterations=100)


def _entry(name: str) -> EntryPoint:
    return imported_at_first_run(f"{__name__}.{name}", name)


METHODS = {
    "cg_path": Method(
        _entry("cg_path"), beyond_linear_equalities, Takes.LINEAR_LIFTING, patience=20
    ),
    "trust_region": Method(_entry("trust_region"), beyond_unconstrained, patience=20),
    # The gradient of a first-order method falls slowly and unevenly.
    "ncg": Method(_entry("ncg"), beyond_unconstrained, max_iter=50_000, patience=1000),
    "bfgs": Method(_entry("bfgs"), beyond_unconstrained, max_iter=50_000, patience=500),
}


def route(problem: Problem, options: Options) -> Route | None:
    """What `method=auto` should run, if one of these methods suits the problem best."""
    if obstacle(problem, with_bounds=False):
        return None
    if problem.has_inequalities:
        # The interior-point method finds the active bounds in fewer steps, but must factorise.
        if options.hessian == "exact" and may_fill_heavily(problem.functions.hessian_pattern):
            reason = "the Hessian's factor would fill in"
            return Route(replace(options, method="cg_path"), reason, BUDGET_WITH_BOUNDS)
        return None
    path = replace(options, method="cg_path")
    budget = PATH_BUDGET if path.uses_hessian else Budget()
    if problem.m:
        return Route(path, "every constraint is a linear equality", budget)
    if options.hessian == "exact" or has_products_only(problem):
        reason = "no constraints or bounds, and second derivatives"
        return Route(path, reason, budget)
    reason = "no constraints or bounds, and first derivatives only"
    return Route(replace(options, method="bfgs"), reason)
