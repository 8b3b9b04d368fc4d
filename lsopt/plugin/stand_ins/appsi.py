"""For APPSI's Ipopt. Every solve finds the model's changes itself, so nothing needs announcing."""

import math
import sys
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from pyomo.common import Executable
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.tee import LogStream
from pyomo.contrib.appsi import base
from pyomo.contrib.appsi.solvers.ipopt import Ipopt, IpoptConfig
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.core import Constraint, NumericLabeler, Objective, SymbolMap

from lsopt.compiling.survey import active_parts
from lsopt.errors import ModelError
from lsopt.plugin.stand_ins.ipopt import InIpoptsPlace, warn_of_executable

_ENDINGS = {
    "infeasible": base.TerminationCondition.infeasible,
    "unbounded": base.TerminationCondition.unbounded,
    "iteration_limit": base.TerminationCondition.maxIterations,
    "time_limit": base.TerminationCondition.maxTimeLimit,
    "stalled": base.TerminationCondition.minStepLength,
}


class _Announcements:
    """In the place of APPSI's writer. What is solved is the model, so they must agree with it."""

    def __init__(self) -> None:
        self.update_config = base.UpdateConfig()
        self.config = SimpleNamespace()
        self.symbol_map = SymbolMap(NumericLabeler("x"))
        self._is_in = ComponentMap()

    def set_instance(self, _: Any) -> None:
        self._is_in.clear()

    def add_constraints(self, rows: Iterable[Any]) -> None:
        self._is_in.update((constraint, True) for constraint in rows)

    def remove_constraints(self, rows: Iterable[Any]) -> None:
        self._is_in.update((constraint, False) for constraint in rows)

    def add_block(self, block: Any) -> None:
        self.add_constraints(active_parts(block, Constraint))

    def remove_block(self, block: Any) -> None:
        self.remove_constraints(active_parts(block, Constraint))

    def set_objective(self, goal: Any) -> None:
        self.add_constraints([] if goal is None else [goal])

    def _needs_nothing(self, *_: Any) -> None:
        pass

    add_variables = remove_variables = update_variables = _needs_nothing
    add_params = remove_params = update_params = _needs_nothing

    def check(self, model: Any) -> None:
        """Where APPSI's own checks are on, they would overrule an announcement."""
        config = self.update_config
        announced = self._is_in
        for kind, is_checked in (
            (Constraint, config.check_for_new_or_removed_constraints),
            (Objective, config.check_for_new_objective),
        ):
            if announced and not is_checked:
                active = ComponentSet(active_parts(model, kind))
                for part, is_in in announced.items():
                    if part.ctype is kind and is_in != (part in active):
                        told, state = ("added to", "not") if is_in else ("removed from", "still")
                        raise ModelError(
                            f"{part.name} was {told} the solver, but is {state} active in the "
                            "model, which is what cnsqp solves"
                        )
        announced.clear()


class AppsiStandIn(Ipopt):
    def __init__(self, only_child_vars: bool = False) -> None:
        self._config = IpoptConfig()
        self._solver_options = dict[str, Any]()
        self._writer = _Announcements()
        self._filename = None
        self._last_results_object: Any = None
        self._solver = InIpoptsPlace(name="appsi_ipopt")

    def available(self) -> Any:
        return self.Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return self._solver.version()

    def has_linear_solver(self, linear_solver: str) -> bool:
        return self._solver.has_linear_solver(linear_solver)

    def solve(self, model: Any, timer: Any = None) -> base.Results:
        config = self.config
        self._writer.check(model)
        if config.executable is not Executable("ipopt"):
            warn_of_executable(config.executable)
        if self._last_results_object:
            self._last_results_object.solution_loader.invalidate()
        log = LogStream(level=config.log_level, logger=config.solver_output_logger)
        found = self._solver.solve(
            model,
            tee=[log, sys.stdout] if config.stream_solver else [log],
            solver_options={"option_file_name": ""} | self.ipopt_options,
            time_limit=config.time_limit,
            timer=timer,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        results = self._last_results_object = self._results(found, model)
        self._loader = found.solution_loader
        if config.load_solution:
            if found.solution_status is not SolutionStatus.optimal:
                raise RuntimeError(
                    f"A feasible solution was not found, so none is loaded. {results.message} "
                    "Set load_solution=False to get the results instead of this error."
                )
            self._loader.load_vars()
        return results

    def _results(self, found: Any, model: Any) -> base.Results:
        results = base.Results()
        status = found.report.status
        results.report = found.report
        results.message = found.extra_info.solver_message
        results.termination_condition = _ENDINGS.get(status.name, base.TerminationCondition.error)
        if status.success:
            results.termination_condition = base.TerminationCondition.optimal
            results.best_feasible_objective = found.incumbent_objective
        for goal in active_parts(model, Objective)[:1]:
            results.best_objective_bound = -math.inf * goal.sense
        results.solution_loader = base.PersistentSolutionLoader(self)
        return results

    def _solution(self, asked: str) -> Any:
        if not self._last_results_object or not self._last_results_object.report.status.success:
            raise RuntimeError(f"Solver does not currently have {asked}: check how the solve ended")
        return self._loader

    def get_primals(self, vars_to_load: Any = None) -> Any:
        return self._solution("a valid solution").get_vars(vars_to_load)

    def get_duals(self, cons_to_load: Any = None) -> Any:
        return self._solution("valid duals").get_duals(cons_to_load)

    def get_reduced_costs(self, vars_to_load: Any = None) -> Any:
        return self._solution("valid reduced costs").get_reduced_costs(vars_to_load)


class LegacyAppsiStandIn(base.LegacySolverInterface, AppsiStandIn):
    def solve(self, model: Any, *arguments: Any, **keywords: Any) -> Any:
        results = super().solve(model, *arguments, **keywords)
        last = self._last_results_object
        results.solver.message, vars(results)["report"] = last.message, last.report
        return results
