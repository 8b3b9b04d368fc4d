"""Sensitivities by Pyomo component."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from pyomo.common.autoslots import AutoSlots
from pyomo.common.collections import ComponentMap
from pyomo.common.numeric_types import native_types, value
from pyomo.core import Objective
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from lsopt.analysis.activity import activity_at
from lsopt.analysis.sensitivity import Conditions, Derivatives
from lsopt.arrays import Floats
from lsopt.compiling.compiled import CompiledModel
from lsopt.compiling.differentiation import Expressions
from lsopt.errors import ModelError
from lsopt.plugin.by_parameters import SIDES, ByParameters
from lsopt.plugin.run import compilations


def members(components: Any) -> list[Any]:
    """Of a component, or of a list of them, each of which may be indexed."""
    if isinstance(components, IndexedComponent_slice):
        return list(components)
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
    if compiled.note:
        raise ModelError(f"{asked} needs lsopt's own writer, and the last solve used Pyomo's")
    if not compiled.is_unchanged(model):
        raise ModelError("the model has changed since it was solved: solve it again first")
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


def _is_indexed(key: Any) -> bool:
    return getattr(key, "is_indexed", bool)()


def _refuse_unless_expression(key: Any) -> None:
    if not getattr(key, "is_numeric_type", bool)() or getattr(key, "ctype", None) is Objective:
        raise KeyError(key)


class Sensitivities(ComponentMap):
    """Also answers for an indexed component, with a dict, and for any expression."""

    __slots__ = "_solution", "_inputs"

    def _derived(self, key: Any) -> Any:
        if _is_indexed(key):
            return {index: self[member] for index, member in key.items()}
        _refuse_unless_expression(key)
        solution, inputs = self._solution, self._inputs
        compiled = Expressions([key])
        values = [solution[v] if v in solution else value(v) for v in compiled.leaves]
        weights = compiled.gradient(np.array(values, float)).tolist()
        total = 0.0 * next(iter(inputs.values()), 0.0)
        for leaf, weight in zip(compiled.leaves, weights, strict=True):
            derivative = inputs[leaf] if leaf in inputs else self.get(leaf, 0.0)
            if math.isfinite(weight):
                total = total + weight * derivative
            elif np.any(derivative):
                raise ModelError(f"{key} has no derivative here")
        return total

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key) if key in self else self._derived(key)

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default

    def _fill(self, source: ByParameters, is_single: bool = False) -> None:
        def by_parameter(derivatives: Any) -> Any:
            return np.array(derivatives)[0].tolist() if is_single else np.array(derivatives).T

        compiled, parameters, sense = source.compiled, source.parameters, source.problem.sense
        dx, dy, of_objective = zip(*source.of_all(), strict=True)
        ids = np.array(list(map(id, parameters)))
        units = by_parameter(1.0 * (ids == ids[:, None]))
        ComponentMap.__init__(self)
        self._solution = ComponentMap(zip(source.known[0], source.known[1].tolist(), strict=True))
        self._inputs = ComponentMap(zip(parameters, units, strict=True))
        self.update(zip(compiled.variables, by_parameter(dx), strict=False))
        duals = zip(compiled.constraints, by_parameter(-sense * np.array(dy) + 0.0), strict=False)
        self.update(pair for pair in duals if compiled.is_users(pair[0]))
        self.update((goal, sense * by_parameter(of_objective)) for goal in compiled.objectives[:1])


class SensitivitiesOnDemand(Sensitivities):
    """Each key takes one adjoint solve, until those have cost as much as the whole table.

    The table is also filled for any use other than looking up a key, such as iterating or pickling.
    """

    __slots__ = "_source", "_solves"
    __autoslot_mappers__ = {"_source": AutoSlots.encode_as_none}
    _source: ByParameters | None  # None once the table is filled
    _solves: int

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        self._source, self._solves = None, 0
        super().__init__(*arguments, **keywords)

    @staticmethod
    def of(source: ByParameters) -> "SensitivitiesOnDemand":
        derivatives = SensitivitiesOnDemand()
        del derivatives._dict
        derivatives._source = source
        return derivatives

    def __getattr__(self, name: str) -> Any:
        if name not in ("_dict", "_solution", "_inputs") or not self._source:
            raise AttributeError(name)
        self._complete(self._source)
        return getattr(self, name)

    def _complete(self, source: ByParameters) -> None:
        self._fill(source)
        self._source = None

    def __contains__(self, key: Any) -> bool:
        if not (source := self._source):
            return bool(super().__contains__(key))
        compiled = source.compiled
        is_objective = any(key is goal for goal in compiled.objectives[:1])
        return id(key) in source.column_of_variable or is_objective or compiled.row_of(key) >= 0

    def __getitem__(self, key: Any) -> Any:
        if source := self._source:
            due = len(key) if _is_indexed(key) else 1
            if self._solves + due > len(source.parameters):
                self._complete(source)
            elif _is_indexed(key):
                return self._derived(key)
            elif (gradient := _by_adjoint(source, key)) is not None:
                self._solves += 1
                return gradient
        return super().__getitem__(key)


def _by_adjoint(source: ByParameters, key: Any) -> Floats | None:
    compiled, problem = source.compiled, source.problem
    weights = Derivatives(np.zeros(problem.n), np.zeros(problem.m), 0.0)
    if any(key is goal for goal in compiled.objectives[:1]):
        weights = weights._replace(value=problem.sense)
    elif (row := compiled.row_of(key)) >= 0:
        weights.y[row] = -problem.sense
    elif getattr(key, "is_variable_type", bool)() and id(key) in source.column_of_variable:
        weights.x[source.column_of_variable[id(key)]] = 1.0
    else:
        _refuse_unless_expression(key)
        return source.of_expression(key)
    return source.of_sum(weights)


def sensitivity(solver: Any, model: BlockData, given: Any, side: str | None) -> ComponentMap:
    parameters = members(given)
    if not parameters:
        raise ModelError("sensitivity needs at least one parameter")
    if side not in (None, *SIDES):
        raise ModelError(f'side must be "right" or "left", not {side!r}')
    for parameter in parameters:
        _check(parameter)
    compiled, conditions = last_solve(solver, model, "sensitivity")
    owners = {id(p.parent_component()): p for p in parameters if hasattr(p, "parent_component")}
    for parameter in owners.values():
        if parameter.model() not in (None, model.model()):
            raise ModelError(f"{parameter.name} belongs to another model than the last one solved")
    for parameter in compiled.among_box_inputs(parameters):
        raise ModelError(
            f"{parameter.name} is an input of a grey box: free it, and tie it to a mutable Param"
        )
    with np.errstate(all="ignore"):
        source = ByParameters(compiled, conditions, parameters, side)
    if len(parameters) == 1 or source.one_sided:
        derivatives = Sensitivities()
        derivatives._fill(source, is_single=parameters[0] is given)
    else:
        derivatives = SensitivitiesOnDemand.of(source)
    source.warn_of_doubts(stacklevel=3)
    return derivatives
