"""Results in the form of Pyomo's older interface."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import Bunch
from pyomo.core import minimize
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from lsopt.plugin.blank_results import new_results

if TYPE_CHECKING:
    from lsopt.core.problem import Problem
    from lsopt.core.solution import Result
    from lsopt.plugin.run import PyomoRun

_SOLVED = SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal
_ENDINGS = {
    "best_found": (
        SolverStatus.ok,
        TerminationCondition.locallyOptimal,
        SolutionStatus.locallyOptimal,
    ),
    "node_limit": (
        SolverStatus.warning,
        TerminationCondition.maxEvaluations,
        SolutionStatus.stoppedByLimit,
    ),
    "infeasible": (
        SolverStatus.warning,
        TerminationCondition.infeasible,
        SolutionStatus.infeasible,
    ),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded, SolutionStatus.unbounded),
    "iteration_limit": (
        SolverStatus.warning,
        TerminationCondition.maxIterations,
        SolutionStatus.stoppedByLimit,
    ),
    "time_limit": (
        SolverStatus.warning,
        TerminationCondition.maxTimeLimit,
        SolutionStatus.stoppedByLimit,
    ),
    "memory_limit": (
        SolverStatus.warning,
        TerminationCondition.resourceInterrupt,
        SolutionStatus.stoppedByLimit,
    ),
    "stopped": (
        SolverStatus.aborted,
        TerminationCondition.userInterrupt,
        SolutionStatus.stoppedByLimit,
    ),
    "stalled": (
        SolverStatus.warning,
        TerminationCondition.minStepLength,
        SolutionStatus.stoppedByLimit,
    ),
    "evaluation_error": (SolverStatus.error, TerminationCondition.error, SolutionStatus.error),
}
_Entries = dict[str, dict[int, tuple[Any, Any]]]  # by kind and id: a component and its numbers
_SUFFIXES = "dual", "rc", "ipopt_zL_out", "ipopt_zU_out"


def summary(
    result: "Result", solver_name: str, message: str, timing: dict[str, Any], **problem: Any
) -> SolverResults:
    report = result.report
    status, condition, _ = _ENDINGS.get(report.status.name, _SOLVED)
    solver = {
        "status": status,
        "termination_condition": condition,
        "name": solver_name,
        "id": report.status.value,
        "error_rc": 0,
        "message": message,
        "termination_message": message,
        "iterations": report.iterations,
        "time": report.seconds["total"],
    }
    problem |= {"number_of_variables": len(result.x), "number_of_constraints": len(result.duals)}
    results = new_results(solver, problem)
    if report.nodes:
        results.solver.statistics.branch_and_bound.number_of_created_subproblems = report.nodes
        results.solver.statistics.branch_and_bound.number_of_bounded_subproblems = report.nodes
        results.solver.gap = report.gap
    vars(results).update(report=report, timing_info=Bunch(**timing), _smap=None, _smap_id=None)
    return results


def description(done: "PyomoRun") -> dict[str, Any]:
    """For the section on the problem."""
    objectives = max(len(done.objectives), int(done.has_objective))
    entries = {"name": done.model.name, "number_of_objectives": objectives}
    if done.has_objective:
        entries["sense"] = done.objectives[0].sense if done.objectives else minimize
        report, sides = done.result.report, ["upper_bound", "lower_bound"]
        reached, proved = sides if entries["sense"] == minimize else sides[::-1]
        if done.is_feasible:
            entries[reached] = report.objective
        if report.is_convex:
            entries[proved] = report.bound
    return entries


def _label(solution: Any, results: SolverResults) -> None:
    solution.status = _ENDINGS.get(results.report.status.name, _SOLVED)[2]
    solution.message = results["Solver"][0]["Message"]


def _asked_for(patterns: Iterable[str]) -> set[str]:
    return {name for name in _SUFFIXES for pattern in patterns if re.match(pattern, name)}


def _entries(done: "PyomoRun", patterns: Iterable[str]) -> Callable[[], _Entries]:
    """They take as long as a re-solve and few read them, so they are made on demand."""
    loader = done.loader
    goals = done.objectives[:1]
    objective = done.result.report.objective
    names = {suffix.local_name for suffix in done.import_suffixes} | _asked_for(patterns)
    suffixes = {name: loader.suffix_values(name) or {} for name in names}
    values = loader.variables_and_values()

    def entries() -> _Entries:
        variables = {id(v): (v, {"Value": number}) for v, number in zip(*values, strict=True)}
        objectives = {id(goal): (goal, {"Value": objective}) for goal in goals}
        constraints = {}
        for name, numbers in suffixes.items():
            for component, number in numbers.items():
                if name == "dual":
                    constraints[id(component)] = component, {"Dual": number}
                else:
                    variables[id(component)][1][name] = number
        return {"objective": objectives, "variable": variables, "constraint": constraints}

    return entries


class _Record(ModelSolution):
    """What the model keeps for `select` and `store_to`. A copy of it is Pyomo's own class."""

    def __init__(self, entries: Callable[[], _Entries]) -> None:
        super().__init__()
        self._entries = entries
        self._empty = self._entry
        del self._entry

    @cached_property
    def _entry(self) -> Any:
        return self._empty | self._entries()

    def __reduce_ex__(self, protocol: Any) -> Any:
        return ModelSolution, (), self.__getstate__()


def load(done: "PyomoRun", results: SolverResults, suffixes: Iterable[str]) -> None:
    done.loader.load_vars()
    done.loader.fill_suffixes(done.import_suffixes)
    if hasattr(done.model, "solutions"):
        record = _Record(_entries(done, suffixes))
        solutions = done.model.solutions
        _label(record, results)
        solutions.clear(clear_symbol_maps=False)
        solutions.solutions.append(record)
        solutions.index = 0


def attach(done: "PyomoRun", results: SolverResults, suffixes: Iterable[str]) -> None:
    """Put the solution in the results, for model.solutions.load_from or kernel's load_solution."""
    solution = Solution()
    symbols = SymbolMap()
    _label(solution, results)
    for kind, entries in _entries(done, suffixes)().items():
        for component, entry in entries.values():
            symbols.addSymbol(component, symbol := f"s{len(symbols.byObject)}")
            getattr(solution, kind)[symbol] = entry
    solution._cuid = False
    results.solution.insert(solution)
    vars(results)["_smap"] = symbols
    vars(solution).update(symbol_map=symbols, default_variable_value=None)  # these are not written


def attach_by_position(
    problem: "Problem", result: "Result", results: SolverResults, suffixes: Iterable[str]
) -> None:
    """For a file, under the labels that Pyomo gives the entries of a .sol file."""
    solution = Solution()
    wanted = _asked_for(suffixes)
    _label(solution, results)
    solution.objective["o0"] = {"Value": result.report.objective}
    for j, number in enumerate(result.x.tolist()):
        solution.variable[f"v{j}"] = {"Value": number}
    for i, number in enumerate(result.duals.tolist() if "dual" in wanted else ()):
        solution.constraint[f"c{i}"] = {"Dual": number}
    for name, (columns, numbers) in result.variable_suffixes(problem).items():
        for j, number in zip(columns, numbers.tolist(), strict=True) if name in wanted else ():
            solution.variable[f"v{j}"][name] = number
    results.solution.insert(solution)
