"""Error bars by Pyomo variable."""

from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from lsopt.analysis.error_bars import AskedErrorBars, error_bars
from lsopt.arrays import Floats
from lsopt.errors import ModelError
from lsopt.plugin.sensitivity import last_solve, members


def covariance(
    solver: Any, model: BlockData, variables: Any, observations: float | None, hessian: str
) -> Floats:
    chosen = _checked(members(variables), model)
    compiled, conditions = last_solve(solver, model, "covariance")
    assert compiled.last
    column_of = {id(variable): j for j, variable in enumerate(compiled.variables)}
    columns = np.array([column_of.get(id(variable), -1) for variable in chosen], np.intp)
    asked = AskedErrorBars([variable.name for variable in chosen], columns, observations, hessian)
    return error_bars(*compiled.last, compiled.functions, conditions, asked)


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
