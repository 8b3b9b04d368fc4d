"""Error bars by Pyomo variable."""

import numbers
import warnings
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from lsopt.analysis.covariance import inverse_reduced_hessian
from lsopt.core.arrays import Floats
from lsopt.errors import ModelError
from lsopt.plugin.sensitivity import last_solve, members


def covariance(solver: Any, model: BlockData, variables: Any, observations: float | None) -> Floats:
    chosen = _checked(members(variables), model)
    if observations is not None and not (
        isinstance(observations, numbers.Real) and len(chosen) < observations < np.inf
    ):
        raise ModelError(
            f"observations must be a number above the {len(chosen)} variables, not {observations!r}"
        )
    compiled, conditions = last_solve(solver, model, "covariance")
    assert compiled.last
    factor, objective = 1.0, compiled.last[0].sense * compiled.last[1].report.objective
    if observations is not None:
        if objective < 0:
            raise ModelError(
                f"with observations, the objective must be a sum of squares, not {objective:.6g}"
            )
        factor = 2 * objective / (observations - len(chosen))
    column_of = {id(variable): j for j, variable in enumerate(compiled.variables)}
    columns = np.array([column_of.get(id(variable), -1) for variable in chosen], np.intp)
    used = columns >= 0
    matrix, at_bound, unidentified = (
        np.diag(np.where(used, 0, np.inf)),
        np.zeros(len(used), np.bool_),
        ~used,
    )
    with np.errstate(all="ignore"):
        found = inverse_reduced_hessian(conditions, columns[used])
    matrix[np.ix_(used, used)] = np.where(np.isinf(found.matrix), np.inf, factor * found.matrix)
    at_bound[used], unidentified[used] = found.at_bound, found.unidentified
    for marked, text in (
        (at_bound, "at a bound, which the covariance takes as holding: "),
        (unidentified, "not identified by the data, so the error bars mean nothing: "),
    ):
        if marked.any():
            names = ", ".join(chosen[k].name for k in np.flatnonzero(marked))
            warnings.warn(text + names, RuntimeWarning, stacklevel=3)
    return matrix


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
