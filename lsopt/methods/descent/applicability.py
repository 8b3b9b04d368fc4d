"""Which models these methods can take."""

import numpy as np

from lsopt.core.problem import Problem
from lsopt.options import Options


def has_products_only(problem: Problem) -> bool:
    return problem.functions.has_hessian_product and not problem.functions.has_hessian


def obstacle(problem: Problem, with_bounds: bool = True) -> tuple[str, int] | None:
    """The kind and index of the first thing that is not a linear equality."""
    kinds = [
        ("an inequality", problem.cl < problem.cu),
        ("nonlinear", ~problem.functions.linear_constraints),
    ]
    if with_bounds:
        kinds += [("lower", np.isfinite(problem.xl)), ("upper", np.isfinite(problem.xu))]
    for kind, found in kinds:
        if np.count_nonzero(found):
            return kind, int(found.argmax())
    return None


def beyond_linear_equalities(problem: Problem, options: Options) -> str | None:
    found = obstacle(problem, with_bounds=False)
    return _refusal(problem, found, "only linear equalities and bounds") if found else None


def beyond_unconstrained(problem: Problem, options: Options) -> str | None:
    if found := obstacle(problem):
        return _refusal(problem, found, "no constraints")
    if not problem.m:
        return None
    name = problem.names.constraint(0)
    return f"it takes no constraints, but the model has the constraint {name}. Use method=cg_path."


def _refusal(problem: Problem, found: tuple[str, int], takes: str) -> str:
    kind, index = found
    if kind in ("lower", "upper"):
        cause = f"it takes no bounds, but {problem.names.variable(index)} has a finite {kind} bound"
    else:
        cause = f"it takes {takes}, but the constraint {problem.names.constraint(index)} is {kind}"
    return f"{cause}. Use method=interior."
