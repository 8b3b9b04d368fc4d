"""Sensitivities by Pyomo component."""

import warnings
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.numeric_types import native_types, value

from lsopt.arrays import Floats
from lsopt.driver.sensitivity import Change, Linearisation
from lsopt.errors import ModelError
from lsopt.plugin.compiled import CompiledModel
from lsopt.plugin.run import compilations
from lsopt.plugin.slopes import slope_by
from lsopt.problem import Problem


def _check(parameter: Any) -> None:
    if getattr(parameter, "is_indexed", lambda: False)():
        raise ModelError(f"{parameter.name} is indexed: ask for one member at a time")
    if parameter.__class__ in native_types or not hasattr(parameter, "is_parameter_type"):
        raise ModelError(f"{parameter!r} is a plain value: declare its Param with mutable=True")
    mutable = parameter.is_parameter_type() and not parameter.is_constant()
    if not mutable and not (parameter.is_variable_type() and parameter.fixed):
        raise ModelError(f"{parameter.name} is neither a mutable Param nor a fixed variable")


def sensitivity(solver: Any, model: Any, parameter: Any) -> ComponentMap:
    _check(parameter)
    compiled = compilations(model).get(solver)
    if not compiled or not compiled.last:
        raise ModelError("sensitivity needs a successful solve of this model by this solver object")
    if not compiled.is_unchanged(model):
        raise ModelError(
            "the model has changed since it was solved, or was solved with the writer's "
            "presolve or its public route: solve it again first"
        )
    user, result = compiled.last
    assert result.whole
    problem, x, y = result.whole
    with np.errstate(all="ignore"):
        compiled.sensitivity = compiled.sensitivity or Linearisation(problem, x, y)
        dx, dy, slope = compiled.sensitivity.along(_change(compiled, problem, x, y, parameter))
    if doubts := compiled.sensitivity.doubts:
        text = (
            f"the solution is degenerate ({'; '.join(doubts)}): these derivatives may be "
            "one-sided or not unique"
        )
        warnings.warn(text, RuntimeWarning, stacklevel=3)
    sense = user.sense
    slopes = ComponentMap(zip(compiled.variables, dx.tolist(), strict=False))
    slopes.update(zip(compiled.constraints, (-sense * dy + 0.0).tolist(), strict=False))
    slopes.update((objective, sense * slope) for objective in compiled.objectives[:1])
    return slopes


def _change(
    compiled: CompiledModel, problem: Problem, x: Floats, y: Floats, parameter: Any
) -> Change:
    n, sense = len(compiled.variables), problem.sense
    xl, xu, cl, cu = *np.zeros((2, problem.n)), *np.zeros((2, problem.m))
    for j, variable in enumerate(compiled.variables):
        if variable._lb.__class__ not in native_types or variable._ub.__class__ not in native_types:
            # The domain's own bound may be the tighter one.
            xl[j] = slope_by(variable._lb, parameter) * (
                value(variable._lb) == variable.lb if variable._lb is not None else 0
            )
            xu[j] = slope_by(variable._ub, parameter) * (
                value(variable._ub) == variable.ub if variable._ub is not None else 0
            )
    for i, row in compiled.moving_rows():
        lower, _, upper = row.to_bounded_expression()
        cl[i], cu[i] = slope_by(lower, parameter), slope_by(upper, parameter)

    slopes = np.array([slope_by(expression, parameter) for expression in compiled.parameters])
    chosen = np.flatnonzero(slopes).astype(np.int32)
    if not len(chosen):
        return Change(0.0, np.zeros(problem.n), np.zeros(problem.m), xl, xu, cl, cu)
    functions = compiled.functions.alike(
        compiled.graph.with_variables_for(chosen), lifted=problem.n > n
    )
    point = np.insert(x, n, compiled.parameter_values()[chosen])
    direction = np.insert(np.zeros(problem.n), n, slopes[chosen])
    # Only the entries in the parameters' own rows and columns count, and others may be undefined.
    hessian, jacobian = (
        np.nan_to_num(functions.hessian(point, y, sense)),
        np.nan_to_num(functions.jacobian(point)),
    )
    mixed = functions.hessian_pattern.symmetric_dot(hessian, direction)
    return Change(
        sense * float(np.nan_to_num(functions.gradient(point)) @ direction),
        np.delete(mixed, n + np.arange(len(chosen))),
        functions.jacobian_pattern.dot(jacobian, direction),
        *(xl, xu, cl, cu),
    )
