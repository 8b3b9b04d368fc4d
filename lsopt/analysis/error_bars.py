"""A covariance matrix, with a warning for whatever makes it doubtful."""

import numbers
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsopt.analysis.covariance import estimated_parameters, gauss_newton, inverse_reduced_hessian
from lsopt.analysis.sensitivity import DOUBTFUL, Conditions
from lsopt.arrays import Floats, Indices, Mask
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.core.problem import Problem
from lsopt.core.solution import Result
from lsopt.core.space import sharing
from lsopt.errors import ModelError
from lsopt.runtime import ranks

MOST_NAMED = 50
_UNSETTLED = "the fit is so close that the sum of squares, and so the error bars, depend on tol"
_NOT_ISOLATED = "the solution is not isolated, so these other variables have no error bars"
_UNIDENTIFIED = (
    "not identified by the data to the precision at hand, so the error bars are unreliable"
)


class AskedErrorBars(NamedTuple):
    names: list[str]
    columns: Indices  # -1 for a variable that the problem lacks, or another rank gives
    observations: float | None
    hessian: str


def error_bars(
    user: Problem,
    result: Result,
    functions: CompiledFunctions,
    conditions: Conditions,
    asked: AskedErrorBars,
) -> Floats:
    names, columns, observations, hessian = asked
    whole = result.whole
    assert whole
    if hessian not in ("exact", "gauss_newton"):
        raise ModelError(f"hessian must be exact or gauss_newton, not {hessian!r}")
    factor = _factor(user, user.sense * result.report.objective, observations)
    used = sharing(len(columns)).assemble((columns >= 0).astype(float)) > 0
    with np.errstate(all="ignore"):
        after_step = whole.problem.functions.objective(conditions.activity.after_step.x)
        change = abs(after_step - result.report.objective)
        if observations and not change <= 2 * DOUBTFUL * abs(after_step):
            warnings.warn(_UNSETTLED, RuntimeWarning, stacklevel=4)
        if hessian == "gauss_newton":
            conditions = gauss_newton(user, functions, whole, conditions.activity)
        found = inverse_reduced_hessian(conditions, columns[used])
        scaled = np.where(np.isinf(found.matrix), np.inf, factor * found.matrix)
    matrix = np.diag(np.where(used, 0, np.inf))
    matrix[np.ix_(used, used)] = scaled
    unidentified = ~used
    unidentified[used] = found.unidentified

    bounds = conditions.activity.bounds
    is_named = found.binding_bounds[: user.n] & (user.xl < user.xu)
    own = columns[columns >= 0]
    is_named[own] |= (bounds.active | bounds.weak)[own]
    is_binding = found.binding_constraints[: user.m] & (user.cl < user.cu)
    said = {
        f"the bound on {name} is only weakly active" for name in _named(own, user.names.variable)
    }
    is_free = conditions.is_free[: user.n] & (not found.unidentified.any())
    for text, items in (
        (
            "at a bound, which the covariance takes as active",
            _named(_few(is_named), user.names.variable),
        ),
        (
            "limited by an active inequality, which the covariance takes as exact",
            _named(_few(is_binding), user.names.constraint),
        ),
        (_UNIDENTIFIED, (names[k] for k in np.flatnonzero(unidentified))),
        (
            "the solution is degenerate",
            (cause for cause in conditions.degeneracies() if cause not in said),
        ),
        (_NOT_ISOLATED, _named(_few(is_free), user.names.variable)),
    ):
        if listed := ", ".join(items):
            warnings.warn(f"{text}: {listed}", RuntimeWarning, stacklevel=4)
    return matrix


def _few(marked: Mask) -> Indices:
    return np.flatnonzero(marked)[:MOST_NAMED]


def _named(places: Indices, name: Callable[[int], str]) -> list[str]:
    """With those of the other ranks."""
    own = [name(k) for k in places.tolist()]
    return list(dict.fromkeys(ranks.chained(own)))


def _factor(user: Problem, objective: float, observations: float | None) -> float:
    """Twice the residuals' variance."""
    if observations is None:
        return 1.0
    fitted = estimated_parameters(user)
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
