"""One solve of a Pyomo model, whichever interface asked for it."""

import logging
import math
import weakref
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.core import value
from pyomo.core.base.block import BlockData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.expr import identify_variables, replace_expressions
from pyomo.core.staleflag import StaleFlagManager

from lsopt.arrays import Floats
from lsopt.compiling.compiled import CompiledModel, writer_settings
from lsopt.compiling.data import missing_anywhere
from lsopt.compiling.suffixes import Factors, imported
from lsopt.compiling.survey import refuse_matrix_constraints, refuse_unless_model
from lsopt.core.problem import Problem
from lsopt.core.solution import Result
from lsopt.driver.prepare import with_objective_factor
from lsopt.driver.request import Request
from lsopt.errors import ModelError, with_missing_data
from lsopt.explain.message import is_not_isolated
from lsopt.options import Options
from lsopt.plugin.loader import Loader, point_values
from lsopt.result import Finding, Record, Status
from lsopt.solving.solve import out_of_memory, refuted, solve

# With Ipopt, the writer applies the factors itself, whatever the solver's own scaling is.
_WITH_FACTORS = {"gradient": "auto", "none": "user"}


class _Compilations(weakref.WeakKeyDictionary[Any, CompiledModel]):
    """By solver. The model owns them, so they die with either; a copy of the model gets none."""

    def __deepcopy__(self, memo: Any) -> Any:
        return None

    def __reduce_ex__(self, protocol: Any) -> Any:
        return tuple, ()


def compilations(model: BlockData) -> _Compilations:
    store = model.private_data("lsopt") if isinstance(model, BlockData) else {}
    if not isinstance(store.get("compiled"), _Compilations):
        store["compiled"] = _Compilations()
    found: _Compilations = store["compiled"]
    return found


class IterateView:
    """What a callback sees."""

    def __init__(self, compiled: CompiledModel, record: Record, x: Floats) -> None:
        self.iteration, self.objective, self.violation = record[:3]
        self._record = record
        self._compiled, self._x = compiled, x[: len(compiled.variables)].copy()

    @cached_property
    def _values(self) -> ComponentMap:
        return point_values(self._compiled, self._x)

    def value(self, component: Any) -> Any:
        """The value of a variable or an expression at this iterate."""
        if component.is_variable_type():
            return self._values.get(component, component.value)
        known = {id(v): self.value(v) for v in identify_variables(component)}
        return value(replace_expressions(component, known))


@dataclass
class PyomoRun:
    model: BlockData
    result: Result
    loader: SolutionLoader
    objectives: list[ObjectiveData]
    has_point: bool
    is_feasible: bool
    problem: Problem | None = None
    has_objective: bool = False  # it may be a grey box's own
    writer: str = "lsopt"  # as the option asked
    import_suffixes: list[Any] = field(default_factory=list)


def run(
    solver: Any, model: BlockData, config: ConfigDict, options: Options, request: Request
) -> PyomoRun:
    try:
        return _run(solver, model, config, options, request)
    except BaseException as error:
        compilations(model).pop(solver, None)  # it may be half updated
        if isinstance(error, MemoryError):  # while the model was compiled
            return _without_point(model, out_of_memory(error, options, request))
        if type(error) is ValueError and "(nan)" in str(error):  # Pyomo's, about a bound
            raise ModelError(with_missing_data(str(error), missing_anywhere(model))) from None
        if type(error) is TypeError:
            refuse_matrix_constraints(model)
        raise


def _run(
    solver: Any, model: BlockData, config: ConfigDict, options: Options, request: Request
) -> PyomoRun:
    if options.scaling in _WITH_FACTORS and _asks_for_scaling(solver.config, config):
        options = replace(options, scaling=_WITH_FACTORS[options.scaling])
    refuse_unless_model(model)
    try:
        compiled, is_new = _compile(solver, model, config["writer_config"], options.writer, request)
    except InfeasibleConstraintException as error:  # from the writer's presolve
        return _without_point(
            model, refuted([Finding("row", "", float("nan"), str(error))], options, request)
        )
    factors = use_of_factors(options, solver.stands_in)
    problem = with_objective_factor(compiled.problem(model, is_new, factors), options)
    if findings := compiled.fixed_outside_bounds():
        compiled.last = None
        return _without_point(model, refuted(findings, options, request))
    request.usage.spend("model", request.elapsed())
    if config["callback"]:
        request.callback = lambda record, x: config["callback"](IterateView(compiled, record, x))
    compiled.last = compiled.conditions = None
    if boxes := compiled.grey_boxes(problem, request.usage, solver.halts_on_evaluation_error):
        from lsopt.compiling.grey_boxes import solve_with_boxes

        problem, result = solve_with_boxes(problem, boxes, options, request)
    else:
        result = solve(problem, options, request)
    compiled.last = (problem, result) if result.report.status.success else None
    done = _finish(model, compiled, result, problem, options)
    if request.interrupted:
        if config["load_solutions"] and done.has_point:
            done.loader.load_solution()
        raise KeyboardInterrupt
    return done


def _asks_for_scaling(own: ConfigDict, of_call: ConfigDict) -> bool:
    """A call's copy of the solver's configuration forgets which entries the user has set."""
    given = (*own.writer_config.user_values(), *of_call.writer_config.user_values())
    is_given = any(item.name() == "scale_model" for item in given)
    return is_given and bool(of_call.writer_config.scale_model)


def use_of_factors(options: Options, stands_in: bool) -> Factors:
    if options.scaling not in ("auto", "user"):
        return Factors.unused
    return Factors.offered if stands_in and options.scaling == "auto" else Factors.used


def _compile(
    solver: Any, model: BlockData, writer_config: ConfigDict, writer: str, request: Request
) -> tuple[CompiledModel, bool]:
    known = compilations(model)
    compiled = known.get(solver)
    if compiled and compiled.is_current(model, writer_settings(writer_config, writer)):
        request.notes.append("Reused the compiled model.")
        return compiled, False
    del compiled
    known.pop(solver, None)  # so that the two are not in memory together
    compiled = known[solver] = CompiledModel(model, writer_config, writer)
    if compiled.note:
        request.notes.append(compiled.note)
    return compiled, True


def _without_point(model: BlockData, result: Result) -> PyomoRun:
    return PyomoRun(
        model, result, NoSolutionSolutionLoader(model, result.report.message), [], False, False
    )


def _finish(
    model: BlockData, compiled: CompiledModel, result: Result, problem: Problem, options: Options
) -> PyomoRun:
    report = result.report
    is_contradiction = report.status is Status.infeasible and report.method == "presolve"
    if report.status is Status.evaluation_error or is_contradiction:
        return _without_point(model, result)
    if report.nodes and math.isnan(report.objective):  # no whole solution
        done = _without_point(model, result)
        return replace(
            done, objectives=compiled.objectives, has_objective=bool(compiled.objectives)
        )
    has_caveat = report.status in (Status.acceptable, Status.precision_limit) or is_not_isolated(
        report.diagnosis
    )
    if report.status.success and has_caveat:  # Pyomo reads it as plainly optimal
        logging.getLogger("lsopt").warning("cnsqp: %s", report.message)
    StaleFlagManager.mark_all_as_stale()
    loader = Loader(model, compiled, result, problem)
    feasible = report.status.success or report.residuals.violation <= options.constr_viol_tol
    feasible &= report.status is not Status.infeasible
    boxes = (box.get_external_model() for box, _ in compiled.box_constraints())
    has_objective = bool(compiled.objectives) or any(box.has_objective() for box in boxes)
    return PyomoRun(
        model=model,
        result=result,
        loader=loader,
        objectives=compiled.objectives,
        has_point=True,
        is_feasible=feasible,
        problem=problem,
        has_objective=has_objective,
        writer=options.writer,
        import_suffixes=imported(compiled.suffixes),
    )
