"""Sensitivities by Pyomo component."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.numeric_types import native_types, value
from pyomo.core import Objective
from pyomo.core.base.block import BlockData

from lsopt.analysis.activity import activity_at
from lsopt.analysis.sensitivity import Change, Conditions
from lsopt.arrays import Floats
from lsopt.compiling.compiled import CompiledModel
from lsopt.core.problem import Problem
from lsopt.errors import ModelError
from lsopt.plugin.differentiation import derivative_by, value_and_derivative
from lsopt.plugin.run import compilations


def members(components: Any) -> list[Any]:
    """Of a component, or of a list of them, each of which may be indexed."""
    if hasattr(components, "is_indexed"):
        return list(components.values()) if components.is_indexed() else [components]
    if isinstance(components, Iterable) and not isinstance(components, str):
        return [member for component in components for member in members(component)]
    return [components]


def _check(parameter: Any) -> None:
    if parameter.__class__ in native_types or not hasattr(parameter, "is_parameter_type"):
        raise ModelError(f"{parameter!r} is a plain value: declare its Param with mutable=True")
    mutable = parameter.is_parameter_type() and not parameter.is_constant()
    if not mutable and not (parameter.is_variable_type() and parameter.fixed):
        raise ModelError(f"{parameter.name} is neither a mutable Param nor a fixed variable")


def last_solve(solver: Any, model: BlockData, asked: str) -> tuple[CompiledModel, Conditions]:
    compiled = compilations(model).get(solver)
    if not compiled or not compiled.last:
        raise ModelError(f"{asked} needs a successful solve of this model by this solver object")
    if not compiled.is_unchanged(model):
        raise ModelError(
            "the model has changed since it was solved, or was read by Pyomo's writer: "
            "solve it again first"
        )
    whole = compiled.last[1].whole
    assert whole
    if not whole.problem.functions.has_hessian:
        raise ModelError(f"{asked} needs second derivatives, which a large grey box does not give")
    with np.errstate(all="ignore"):
        compiled.conditions = compiled.conditions or Conditions(whole, activity_at(whole))
    return compiled, compiled.conditions


@contextlib.contextmanager
def boxes_put_back(solver: Any, model: BlockData) -> Iterator[None]:
    """An analysis evaluates grey boxes near the solution."""
    try:
        yield
    finally:
        compiled = compilations(model).get(solver)
        if compiled and compiled.last and compiled.box_constraints():
            from lsopt.compiling.grey_boxes import leave_at

            problem, result = compiled.last
            leave_at(problem.functions.boxes, result.x)  # type: ignore[attr-defined]


class Sensitivities(ComponentMap):
    """Also answers for an indexed component, with a dict, and for any expression."""

    __slots__ = "_solution", "_inputs"

    def _derived(self, key: Any) -> Any:
        if getattr(key, "is_indexed", lambda: False)():
            return {index: self[member] for index, member in key.items()}
        if (
            not getattr(key, "is_numeric_type", lambda: False)()
            or getattr(key, "ctype", None) is Objective
        ):
            raise KeyError(key)

        def leaf(node: Any) -> tuple[float, Any]:
            number = self._solution[node] if node in self._solution else value(node)
            return number, self._inputs[node] if node in self._inputs else self.get(node, 0.0)

        return value_and_derivative(key, leaf)[1] + 0.0 * next(iter(self._inputs.values()), 0.0)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key) if key in self else self._derived(key)

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default


def sensitivity(solver: Any, model: BlockData, given: Any) -> ComponentMap:
    parameters = members(given)
    is_single = len(parameters) == 1 and parameters[0] is given
    if not parameters:
        raise ModelError("sensitivity needs at least one parameter")
    for parameter in parameters:
        _check(parameter)
    compiled, conditions = last_solve(solver, model, "sensitivity")
    assert compiled.last and compiled.last[1].whole
    problem, x, y, _ = compiled.last[1].whole
    if boxed := [parameter for parameter in parameters if compiled.is_box_input(parameter)]:
        raise ModelError(
            f"{boxed[0].name} is an input of a grey box: free it, and tie it to a mutable Param"
        )
    with np.errstate(all="ignore"):
        found = [conditions.along(_change(compiled, problem, x, y, p)) for p in parameters]
    if doubts := conditions.doubts:
        text = (
            f"the solution is degenerate ({'; '.join(doubts)}): these derivatives may be "
            "one-sided or not unique"
        )
        warnings.warn(text, RuntimeWarning, stacklevel=3)

    def by_parameter(derivatives: Any) -> Any:
        return np.array(derivatives)[0].tolist() if is_single else np.array(derivatives).T

    dx, dy, of_objective = zip(*found, strict=True)
    derivatives = Sensitivities()
    sense = problem.sense
    derivatives._solution = ComponentMap(zip(compiled.variables, x.tolist(), strict=False))
    derivatives._inputs = ComponentMap(
        zip(parameters, by_parameter(np.eye(len(parameters))), strict=True)
    )
    derivatives.update(zip(compiled.variables, by_parameter(dx), strict=False))
    duals = zip(compiled.constraints, by_parameter(-sense * np.array(dy) + 0.0), strict=False)
    derivatives.update(pair for pair in duals if compiled.is_users(pair[0]))
    derivatives.update(
        (goal, sense * by_parameter(of_objective)) for goal in compiled.objectives[:1]
    )
    return derivatives


def _change(
    compiled: CompiledModel, problem: Problem, x: Floats, y: Floats, parameter: Any
) -> Change:
    n = len(compiled.variables)
    sense = problem.sense
    xl, xu = np.zeros((2, problem.n))
    cl, cu = np.zeros((2, problem.m))
    for j, variable in enumerate(compiled.variables):
        if variable._lb.__class__ not in native_types or variable._ub.__class__ not in native_types:
            # The domain's own bound may be the tighter one.
            xl[j] = derivative_by(variable._lb, parameter) * (
                value(variable._lb) == variable.lb if variable._lb is not None else 0
            )
            xu[j] = derivative_by(variable._ub, parameter) * (
                value(variable._ub) == variable.ub if variable._ub is not None else 0
            )
    for i, constraint in compiled.moving_constraints():
        lower, _, upper = constraint.to_bounded_expression()
        cl[i], cu[i] = derivative_by(lower, parameter), derivative_by(upper, parameter)

    derivatives = np.array(
        [derivative_by(expression, parameter) for expression in compiled.parameters]
    )
    chosen = np.flatnonzero(derivatives).astype(np.int32)
    if not len(chosen):
        return Change(0.0, np.zeros(problem.n), np.zeros(problem.m), xl, xu, cl, cu)
    functions = compiled.functions.alike(
        compiled.graph.with_variables_for(chosen), lifted=problem.n > n
    )
    point = np.insert(x, n, compiled.parameter_values()[chosen])
    direction = np.insert(np.zeros(problem.n), n, derivatives[chosen])
    # Only the entries in the parameters' own rows and columns count, and others may be undefined.
    hessian = np.nan_to_num(functions.hessian(point, y, sense))
    jacobian = np.nan_to_num(functions.jacobian(point))
    mixed = functions.hessian_pattern.symmetric_dot(hessian, direction)
    return Change(
        sense * float(np.nan_to_num(functions.gradient(point)) @ direction),
        np.delete(mixed, n + np.arange(len(chosen))),
        functions.jacobian_pattern.dot(jacobian, direction),
        *(xl, xu, cl, cu),
    )
