"""A Pyomo model, compiled once and then read again for its current numbers."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.common.config import ConfigDict
from pyomo.core import maximize
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from lsopt.arrays import Floats, Indices, Ints
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.autodiff.overflow import without_overflow
from lsopt.autodiff.switches import switched_off
from lsopt.autodiff.terms import measure_trees
from lsopt.compiling.callbacks import external_functions
from lsopt.compiling.data import MOST_NAMED, DataReader, missing_in, values_of
from lsopt.compiling.suffixes import Factors, exported, suffix_multipliers, suffix_scaling_factors
from lsopt.compiling.survey import Survey, refuse_what_cannot_be_solved, survey
from lsopt.compiling.variables import PyomoVariables, are_same, outside_bounds
from lsopt.compiling.view import View
from lsopt.compiling.writer.choice import write_nl
from lsopt.compiling.writer.own import Parts
from lsopt.compiling.writer.sides import MovingBounds, less_constants
from lsopt.compiling.writer.written import Inputs, Written
from lsopt.core.monitor import Usage
from lsopt.core.problem import OBJECTIVE, Names, Problem
from lsopt.core.solution import Result
from lsopt.errors import ModelError
from lsopt.result import Finding
from lsopt.runtime.records import cached_property, replace

if TYPE_CHECKING:
    from lsopt.analysis.sensitivity import Conditions
    from lsopt.compiling.complementarity import ComplementarityConstraints
    from lsopt.compiling.differentiation import Expressions
    from lsopt.compiling.grey_boxes import BoxConstraints
    from lsopt.compiling.inputs import ModelInputs
    from lsopt.external.grey_box import GreyBox


_LISTING_COMPONENTS = "row_order", "column_order", "export_nonlinear_variables"


def writer_settings(config: ConfigDict, writer: str) -> dict[str, Any]:
    return {"writer": writer, **config.value()}


class CompiledModel:
    """Pyomo never edits an expression in place, so the identity of each one stands for its
    content.
    """

    def __init__(self, model: BlockData, writer_config: ConfigDict, writer: str = "lsopt") -> None:
        found = self._survey = survey(model)
        refuse_what_cannot_be_solved(model, found.kinds)
        self._settings = writer_settings(writer_config, writer)
        self._view: View | None = None
        self._complementarity: ComplementarityConstraints | None = None
        self._boxes: BoxConstraints | None = None
        written = self._write(Parts.of(model, writer_config), writer_config, writer)
        nl = written.nl
        self.note = written.note
        self.variables = written.variables
        self.constraints = written.constraints
        self.objectives = written.objectives
        self.eliminated = written.eliminated
        if nl.complementarity:
            name = self.constraints[nl.complementarity.partner[0]].name
            raise ModelError(f"{name} is marked as complementary, but is in no Complementarity")
        self._warn_of_unused_parts()

        self.suffixes = found.suffixes
        is_plain = not any(self._settings[name] for name in _LISTING_COMPONENTS)
        self._is_reusable = written.inputs is not None and is_plain
        inputs = written.inputs or Inputs([], [], np.zeros(0), [])
        self.parameters, self._named, self._constants, moving = inputs
        self._moving = np.array(moving, np.intp)
        self._fixed = [p for p in self.parameters if p.is_variable_type()]
        self._fixed += [v for v in self._boxes.variables if v.fixed] if self._boxes else []
        graph = nl.graph
        graph.functions = external_functions(nl.function_names, written.libraries)
        self.graph = without_overflow(graph)
        self._trees = measure_trees(self.graph)
        self.graph.numbers[self.graph.parameters] = self.parameter_values()
        self._switched_off = switched_off(self.graph, self._trees)
        self.functions = self._compile_functions()
        variables = self.variables
        self._first = Problem(
            self.functions,
            *(nl.x0, nl.xl, nl.xu, nl.cl, nl.cu),
            maximize=nl.maximize,
            names=Names(
                lambda j: variables[j].name,
                self.constraint_name,
                self._missing_data,
                self._as_written,
            ),
            is_simulation=self.functions.has_constant_objective and not found.conditions,
            inputs=self._inputs,
            integers=nl.header.integers,
            has_start=nl.has_start,
            written_bound=self._written_bound,
            lifted=self.functions.lift,
        )
        self._structure = self._read_structure(found)
        self.last: tuple[Problem, Result] | None = None
        self.conditions: Conditions | None = None  # at the last solution, factorised
        self._by_parameters: tuple[Any, CompiledFunctions] | None = None  # the last, and its key
        self._data: Expressions | None = None

    def _write(self, parts: Parts, config: ConfigDict, writer: str) -> Written:
        _, conditions, boxes, marked, *_ = self._survey
        if not (conditions or boxes):
            return write_nl(parts, config, writer)
        from lsopt.compiling.complementarity import ComplementarityConstraints

        self._view = View(parts.model, marked)
        config = config()
        self._complementarity = ComplementarityConstraints(self._view, conditions)
        config.linear_presolve = False
        if boxes:
            from lsopt.compiling.grey_boxes import BoxConstraints

            self._boxes = BoxConstraints(self._view, boxes)
            free = [variable for variable in self._boxes.variables if not variable.fixed]
            config.export_nonlinear_variables = [*(config.export_nonlinear_variables or ()), *free]
        constraints = self._view.written(parts.constraints)
        return write_nl(Parts(self._view, parts.objectives, constraints), config, writer)

    def _warn_of_unused_parts(self) -> None:
        if len(self.objectives) > 1:
            used, *others = (goal.name for goal in self.objectives)
            text = f"the model has several active objectives; only {used} is used, not "
            warnings.warn(text + ", ".join(others[:MOST_NAMED]), UserWarning, stacklevel=2)
        if undiscretised := {k for k in self._survey.kinds if k.__name__ == "DerivativeVar"}:
            names = {v.parent_component().name for v in self.variables if v.ctype in undiscretised}
            for name in sorted(names):
                text = f"{name} is not discretised, so it is a free variable and no derivative"
                warnings.warn(text, UserWarning, stacklevel=2)

    def constraint_name(self, i: int) -> str:
        if i == OBJECTIVE:
            return self.objectives[0].name if self.objectives else "the objective"
        constraint = self.constraints[i]
        return self._view.name_of(constraint) if self._view else constraint.name

    def _as_written(self, i: int, x: Floats) -> str:
        from lsopt.compiling.as_written import as_written

        if self.note or not self.is_users(self.constraints[i]):  # Pyomo's writer has read it
            return ""
        return as_written(self.constraints[i], self.variables, x)

    def _inputs(self) -> "ModelInputs | None":
        from lsopt.compiling.inputs import ModelInputs

        return None if self.note else ModelInputs(self, self._first)

    def _written_bound(self, i: int) -> float:
        lower, _, upper = self.constraints[i].to_bounded_expression(True)
        return max(abs(lower or 0.0), abs(upper or 0.0))

    def is_users(self, constraint: ConstraintData) -> bool:
        """Not one that stands for a complementarity condition or a grey box."""
        return not self._view or id(constraint) not in self._view.labels

    def is_added(self, variable: VarData) -> bool:
        """For a complementarity condition."""
        return self._view is not None and self._view.owns(variable)

    def box_constraints(self) -> list[tuple[Any, list[int]]]:
        """Each grey box, with the positions of its equalities and then of its outputs."""
        return self._boxes.positions(self._index_of) if self._boxes else []

    def among_box_inputs(self, components: list[Any]) -> list[Any]:
        inputs = set(map(id, self._boxes.variables if self._boxes else ()))
        return [component for component in components if id(component) in inputs] if inputs else []

    def row_of(self, component: Any) -> int:
        """-1 unless it is a constraint that was written."""
        return self._index_of.get(id(component), -1)

    @cached_property
    def present(self) -> PyomoVariables:
        return PyomoVariables(self.variables)

    @cached_property
    def _index_of(self) -> dict[int, int]:
        return {id(constraint): i for i, constraint in enumerate(self.constraints)}

    def grey_boxes(self, problem: Problem, usage: Usage, halts: bool) -> list["GreyBox"]:
        if not self._boxes:
            return []
        return self._boxes.boxes(problem, self.variables, self._index_of, usage, halts)

    def _compile_functions(self) -> CompiledFunctions:
        return CompiledFunctions(self.graph.with_zeros_at(self._switched_off), self._trees)

    @cached_property
    def _parameter_reader(self) -> DataReader:
        return DataReader(self.parameters)

    @cached_property
    def _moving_bounds(self) -> MovingBounds:
        return MovingBounds([self.constraints[i] for i in self._moving])

    def _set_parameters(self) -> None:
        values = self.parameter_values(self._parameter_reader)
        self.graph.numbers[self.graph.parameters] = values
        off = switched_off(self.graph, self._trees)
        if off.tobytes() != self._switched_off.tobytes():
            self._switched_off = off
            self.functions = functions = self._compile_functions()
            self._first = replace(self._first, functions=functions, lifted=functions.lift, cache={})
        self.functions.set_parameters(values)

    def _missing_data(self) -> list[str]:
        sides = self._moving_bounds.expressions
        bounds = [bound for v in self.variables for bound in (v.lower, v.upper)]
        return missing_in([*self.parameters, *sides, *bounds])

    def _read_structure(self, found: Survey) -> list[Any]:
        parts = found.constraints + found.objectives
        parts += [part.expr for part in parts] + [named.args[0] for named in self._named]
        for condition in found.conditions:
            parts += condition, *getattr(condition, "_args", ())
        for box in found.boxes:
            if (external := getattr(box, "_ex_model", None)) is not None:
                parts += external, *box.inputs.values(), *box.outputs.values()
        return [*parts, *found.boxes, *found.marked]

    def is_current(self, model: BlockData, settings: dict[str, Any] | None = None) -> bool:
        """Whether only numbers have changed since the model was compiled. Renews `suffixes`."""
        if not self._is_reusable or settings and settings != self._settings:
            return False
        found = survey(model)
        self.suffixes = found.suffixes
        return (
            found.kinds == self._survey.kinds
            and are_same(self._read_structure(found), self._structure)
            and all(variable.fixed for variable in self._fixed)
            and not any(self.present.are_fixed())
            and self._first.maximize == any(goal.sense == maximize for goal in self.objectives[:1])
            and len(self.objectives) <= 1
            and self._unwritten_constraints_are_free()
            and (not self._complementarity or self._complementarity.is_current())
        )

    def _unwritten_constraints_are_free(self) -> bool:
        """The writer leaves out a constraint without finite bounds, which a Param can change."""
        if len(self._survey.constraints) == len(self.constraints) and not self._view:
            return True
        unwritten = set(self._survey.constraints) - {*self.constraints, *self._survey.marked}
        return all(constraint.lb is None and constraint.ub is None for constraint in unwritten)

    def data_expressions(self) -> tuple["Expressions", list[Indices]]:
        """All that a Param or a fixed variable may move, and the positions of each part.

        The parts are the variables' lower and upper bounds, the constraints', and the parameters.
        """
        from lsopt.compiling.differentiation import Expressions

        bounded = list(self.present.stated_bounds())
        roots = [lower for _, lower, _ in bounded] + [upper for _, _, upper in bounded]
        roots += [*self._moving_bounds.expressions, *self.parameters]
        if not (self._data and are_same(self._data.roots, roots)):
            self._data = Expressions(roots)
        columns = np.array([j for j, _, _ in bounded], np.intp)
        parameters = np.arange(len(self.parameters))
        return self._data, [columns, columns, self._moving, self._moving, parameters]

    def with_parameters_as_variables(self, chosen: Ints, is_lifted: bool) -> CompiledFunctions:
        """Those parameters follow the variables, and precede any that a lifting has added."""
        key = chosen.tobytes(), self.functions, is_lifted and self.functions.lifting_key()
        if not self._by_parameters or self._by_parameters[0] != key:
            graph = self.graph.with_variables_for(chosen)
            self._by_parameters = key, self.functions.alike(graph, is_lifted)
        functions = self._by_parameters[1]
        functions.set_parameters(self.graph.numbers[self.graph.parameters])
        return functions

    def parameter_values(self, reader: DataReader | None = None) -> Floats:
        for variable in self._fixed:
            if variable.value is None:
                raise ModelError(f"{variable.name} is fixed but has no value")
        return values_of(self.parameters, reader)

    def fixed_outside_bounds(self) -> list[Finding]:
        return outside_bounds(self._fixed)

    def problem(self, model: BlockData, is_new: bool, factors: Factors = Factors.used) -> Problem:
        """The problem with the model's present values, bounds, parameters and suffixes."""
        if exported(self.suffixes, "sosno"):
            raise ModelError("the suffix sosno makes SOS constraints, which cnsqp does not take")
        if not is_new:
            self._set_parameters()
        problem = self._first if is_new else self._reread()
        scaling = suffix_scaling_factors(
            model, self.suffixes, factors, self.variables, self.constraints, self.objectives
        )
        multipliers = suffix_multipliers(self.suffixes, self.constraints, problem.sense)
        if multipliers is None and self.last:
            multipliers = self.last[1].whole and self.last[1].whole.y
        pairs = None
        if self._complementarity:
            pairs = self._complementarity.pairs(problem, self._index_of)
        return replace(
            problem, scaling_factors=scaling, multipliers=multipliers, complementarity=pairs
        )

    def is_unchanged(self, model: BlockData) -> bool:
        """Whether the last solution still belongs to the model."""
        if not self.last or not self.is_current(model):
            return False
        graph = self.functions.graph
        then = self.last[0]
        now = self._reread()
        compared = [(getattr(then, name), getattr(now, name)) for name in ("xl", "xu", "cl", "cu")]
        compared.append(
            (graph.numbers[graph.parameters], self.parameter_values(self._parameter_reader))
        )
        return all(np.array_equal(old, new, equal_nan=True) for old, new in compared)

    def _reread(self) -> Problem:
        cl, cu = self._first.cl, self._first.cu
        if len(moving := self._moving):
            cl, cu = cl.copy(), cu.copy()
            cl[moving], cu[moving] = less_constants(
                self._moving_bounds.values(), self._constants[moving]
            )
        x0, has_start = self.present.values()
        xl, xu, integers = self.present.bounds()
        return replace(
            self._first, x0=x0, has_start=has_start, xl=xl, xu=xu, cl=cl, cu=cu, integers=integers
        )
