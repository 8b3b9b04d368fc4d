"""Error bars by Pyomo variable."""

import numbers
import warnings
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from lsopt.analysis.covariance import fitted_parameters, gauss_newton, inverse_reduced_hessian
from lsopt.analysis.sensitivity import DOUBTFUL, NOT_ISOLATED
from lsopt.arrays import Floats, Mask
from lsopt.core.problem import Problem
from lsopt.errors import ModelError
from lsopt.plugin.sensitivity import last_solve, members

MOST_NAMED = 50
_UNSETTLED = "the fit is so close that the sum of squares, and so the error bars, depend on tol"
_UNIDENTIFIED = (
    "not identified by the data to the precision at hand, so the error bars are unreliable"
)


def covariance(
    solver: Any, model: BlockData, variables: Any, observations: float | None, hessian: str
) -> Floats:
    chosen = _checked(members(variables), model)
    if hessian not in ("exact", "gauss_newton"):
        raise ModelError(f"hessian must be exact or gauss_newton, not {hessian!r}")
    compiled, conditions = last_solve(solver, model, "covariance")
    assert compiled.last and compiled.last[1].whole
    (user, result), whole = compiled.last, compiled.last[1].whole
    factor = _factor(user, user.sense * result.report.objective, observations)
    column_of = {id(variable): j for j, variable in enumerate(compiled.variables)}
    columns = np.array([column_of.get(id(variable), -1) for variable in chosen], np.intp)
    used = columns >= 0
    with np.errstate(all="ignore"):
        ahead = whole.problem.functions.objective(conditions.activity.ahead.x)
        if observations and not abs(ahead - result.report.objective) <= 2 * DOUBTFUL * abs(ahead):
            warnings.warn(_UNSETTLED, RuntimeWarning, stacklevel=3)
        if hessian == "gauss_newton":
            conditions = gauss_newton(user, compiled.functions, whole, conditions.activity)
        found = inverse_reduced_hessian(conditions, columns[used])
        scaled = np.where(np.isinf(found.matrix), np.inf, factor * found.matrix)
    matrix, unidentified = np.diag(np.where(used, 0, np.inf)), ~used
    matrix[np.ix_(used, used)], unidentified[used] = scaled, found.unidentified

    bounds = conditions.activity.bounds
    is_named = found.holding_bounds[: user.n] & (user.xl < user.xu)
    is_named[columns[used]] |= (bounds.active | bounds.weak)[columns[used]]
    holds = found.holding_rows[: user.m] & (user.cl < user.cu)
    said = {f"the bound on {user.names.variable(j)} is only weakly active" for j in columns[used]}
    said |= {NOT_ISOLATED} if found.unidentified.any() else set()
    for text, items in (
        (
            "at a bound, which the covariance takes as holding",
            map(user.names.variable, _few(is_named)),
        ),
        (
            "held by an inequality, which the covariance takes as exact",
            map(user.names.row, _few(holds)),
        ),
        (_UNIDENTIFIED, (chosen[k].name for k in np.flatnonzero(unidentified))),
        ("the solution is degenerate", (doubt for doubt in conditions.doubts if doubt not in said)),
    ):
        if listed := ", ".join(items):
            warnings.warn(f"{text}: {listed}", RuntimeWarning, stacklevel=3)
    return matrix


def _few(marked: Mask) -> list[int]:
    return np.flatnonzero(marked)[:MOST_NAMED].tolist()


def _factor(user: Problem, objective: float, observations: float | None) -> float:
    """Twice the residuals' variance."""
    if observations is None:
        return 1.0
    fitted = fitted_parameters(user)
    if not (isinstance(observations, numbers.Real) and fitted < observations < np.inf):
        raise ModelError(
            f"observations must be a number above the {fitted} variables that the model's "
            f"equalities leave to be fitted, not {observations!r}"
        )
    if objective < 0:
        raise ModelError(
            f"with observations, the objective must be a sum of squares, not {objective:.6g}"
        )
    return 2 * objective / (float(observations) - fitted)


def _checked(variables: list[Any], model: BlockData) -> list[Any]:
    seen: set[int] = set()
    for variable in variables:
        if not getattr(variable, "is_variable_type", lambda: False)():
            raise ModelError(
                f"covariance takes variables, not {getattr(variable, 'name', variable)!r}"
            )
        if variable.fixed:
            raise ModelError(f"{variable.name} is fixed, so it was not estimated")
        if id(variable) in seen:
            raise ModelError(f"{variable.name} is listed twice")
        if hasattr(variable, "model") and variable.model() is not model.model():
            raise ModelError(f"{variable.name} belongs to another model than the last one solved")
        seen.add(id(variable))
    return variables
