"""The methods for unconstrained and linear-equality models."""

from dataclasses import replace

from lsopt.linalg.fill import may_fill_heavily
from lsopt.methods import Method, Route
from lsopt.methods.descent.bfgs import bfgs
from lsopt.methods.descent.cg_path import cg_path
from lsopt.methods.descent.fit import beyond_linear_equalities, beyond_unconstrained, obstacle
from lsopt.methods.descent.ncg import ncg
from lsopt.methods.descent.second_order import has_products_only
from lsopt.methods.descent.trust_region import trust_region
from lsopt.options import Options
from lsopt.problem import Problem

BUDGET_WITH_BOUNDS = 100
METHODS: dict[str, Method] = {
    "cg_path": Method(cg_path, beyond_linear_equalities, patience=20),
    "trust_region": Method(trust_region, beyond_unconstrained, patience=20),
    # The gradient of a first-order method falls slowly and unevenly.
    "ncg": Method(ncg, beyond_unconstrained, max_iter=50_000, patience=1000),
    "bfgs": Method(bfgs, beyond_unconstrained, max_iter=50_000, patience=500),
}


def route(problem: Problem, options: Options) -> Route | None:
    """What `method=auto` should run, if one of these methods suits the problem best."""
    if obstacle(problem, with_bounds=False):
        return None
    if problem.has_inequalities:
        # The barrier finds the active bounds in fewer steps, so only fill speaks against it.
        if options.hessian == "exact" and may_fill_heavily(problem.functions.hessian_pattern):
            reason = "the Hessian's factor would fill in"
            return Route(replace(options, method="cg_path"), reason, BUDGET_WITH_BOUNDS)
        return None
    if problem.m:
        return Route(replace(options, method="cg_path"), "every constraint is a linear equality")
    if options.hessian == "exact" or has_products_only(problem):
        reason = "no constraints or bounds, and second derivatives"
        return Route(replace(options, method="cg_path"), reason)
    reason = "no constraints or bounds, and first derivatives only"
    return Route(replace(options, method="bfgs"), reason)
