"""Hand a solution to the Pyomo model."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError
from pyomo.core import value
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.expr import replace_expressions
from pyomo.core.staleflag import StaleFlagManager

from lsopt.arrays import Floats, Indices
from lsopt.compiling.compiled import CompiledModel
from lsopt.compiling.suffixes import active_suffixes, imported
from lsopt.core.problem import Problem
from lsopt.core.solution import Result

_AFTER_PRESOLVE = (
    "there are no {} for a model that the writer's linear presolve has reduced; "
    "set writer_config.linear_presolve=False"
)


def point_values(compiled: CompiledModel, x: Floats) -> ComponentMap:
    """The value of every variable, the ones that Pyomo's presolve eliminated included."""
    values = ComponentMap(zip(compiled.variables, x.tolist(), strict=True))
    if compiled.eliminated:
        known = {id(variable): number for variable, number in values.items()}
        for variable, expression in compiled.eliminated:
            known[id(variable)] = values[variable] = value(replace_expressions(expression, known))
    return values


class Loader(SolutionLoader):
    def __init__(
        self, model: BlockData, compiled: CompiledModel, result: Result, problem: Problem
    ) -> None:
        self._pyomo_model, self._compiled, self._result = model, compiled, result
        self._problem = problem

    def get_number_of_solutions(self) -> int:
        return 1

    def variables_and_values(self) -> tuple[list[Any], list[float]]:
        if self._compiled.eliminated:
            values = self.get_vars()
            return list(values), list(values.values())
        return self._compiled.variables, self._result.x.tolist()

    def load_vars(self, vars_to_load: Sequence[ComponentData] | None = None) -> None:
        if vars_to_load is None and not self._compiled.eliminated:
            self._compiled.present.set_values(self._result.x)
        else:
            for variable, number in self.get_vars(vars_to_load).items():
                variable.set_value(number, True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_vars(self, vars_to_load: Sequence[ComponentData] | None = None) -> ComponentMap:
        values = point_values(self._compiled, self._result.x)
        if vars_to_load is None:
            return values
        return ComponentMap((v, values.get(v, v.value)) for v in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[ComponentData] | None = None) -> dict[Any, float]:
        if self._compiled.eliminated:
            raise NoDualsError(_AFTER_PRESOLVE.format("duals"))
        every = zip(self._compiled.constraints, self._result.duals.tolist(), strict=True)
        duals = {
            constraint: dual for constraint, dual in every if self._compiled.is_users(constraint)
        }
        if cons_to_load is None:
            return duals
        return {constraint: duals.get(constraint, 0.0) for constraint in cons_to_load}

    def box_duals(self) -> list[tuple[Any, Floats]]:
        """Each grey box, with the duals of its equalities and then of its outputs."""
        return [(box, self._result.duals[at]) for box, at in self._compiled.box_constraints()]

    def get_reduced_costs(
        self, vars_to_load: Sequence[ComponentData] | None = None
    ) -> ComponentMap:
        if self._compiled.eliminated:
            raise NoReducedCostsError(_AFTER_PRESOLVE.format("reduced costs"))
        costs = self._by_variable(self._result.reduced_costs)
        return (
            costs
            if vars_to_load is None
            else ComponentMap((v, costs.get(v, 0.0)) for v in vars_to_load)
        )

    def _by_variable(self, numbers: Floats) -> ComponentMap:
        return ComponentMap(zip(self._compiled.variables, numbers.tolist(), strict=True))

    @cached_property
    def _variable_suffixes(self) -> dict[str, tuple[Indices, Floats]]:
        return self._result.variable_suffixes(self._problem)

    def suffix_values(self, name: str) -> Any:
        """The values of an import suffix, by component; None for a name that we do not fill."""
        if self._compiled.eliminated:
            return None
        if name == "dual":
            return self.get_duals()
        if name not in (known := self._variable_suffixes):
            return None
        values = np.zeros(self._problem.n)
        values[known[name][0]] = known[name][1]
        return self._by_variable(values)

    def import_suffixes(self) -> list[Any]:
        return imported(active_suffixes(self._pyomo_model))

    def load_import_suffixes(self) -> None:
        self.fill_suffixes(self.import_suffixes())

    def fill_suffixes(self, imports: list[Any]) -> None:
        """The outermost suffix of a name takes the values, and the others are emptied."""
        by_name = defaultdict[str, list[Any]](list)
        for suffix in imports:
            by_name[suffix.local_name].append(suffix)
        for name, suffixes in by_name.items():
            if (values := self.suffix_values(name)) is not None:
                for suffix in suffixes:
                    suffix.clear()
                suffixes[0].update(values)
