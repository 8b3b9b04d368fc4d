"""The solver, for Pyomo's `pyomo.contrib.solver` interface."""

import contextlib
import datetime
import io
import math
import weakref
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TextIO

from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.enums import SolverAPIVersion
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core.base.block import BlockData
from pyomo.repn.plugins.nl_writer import NLWriter

from lsopt.errors import ModelError
from lsopt.options import Options, parse_options
from lsopt.options.general import LINEAR_SOLVERS
from lsopt.options.ipopt import translate
from lsopt.runtime.records import replace
from lsopt.runtime.streams import writer_to
from lsopt.version import VERSION

if TYPE_CHECKING:
    from pyomo.common.collections import ComponentMap

    from lsopt.arrays import Floats

if TYPE_CHECKING:  # the numerical code is loaded by the first solve, not by `import lsopt`
    from lsopt.driver.request import Request
    from lsopt.plugin.run import PyomoRun
    from lsopt.result import Report

_TERMINATION = {
    "infeasible": TerminationCondition.locallyInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "iteration_limit": TerminationCondition.iterationLimit,
    "time_limit": TerminationCondition.maxTimeLimit,
    "memory_limit": TerminationCondition.error,
    "node_limit": TerminationCondition.iterationLimit,
    "stopped": TerminationCondition.interrupted,
    "stalled": TerminationCondition.minStepLength,
    "evaluation_error": TerminationCondition.error,
}


def _callable_or_none(callback: Any) -> Any:
    if callback is not None and not callable(callback):
        raise ValueError(f"the callback must be callable, not {callback!r}")
    return callback


def default_config() -> SolverConfig:
    """A solve reads it by index, which is quicker than by attribute."""
    config, text = SolverConfig(), "Called with each iterate; returning True stops the solve."
    config.declare("callback", ConfigValue(domain=_callable_or_none, description=text))
    # The writer's presolve loses the duals and the cheap re-solves, so it is off unless asked for.
    writer = config.declare("writer_config", NLWriter.CONFIG())
    writer.get("linear_presolve").set_default_value(False)
    writer.get("linear_presolve").reset()
    return config


@contextlib.contextmanager
def timed(config: ConfigDict) -> Iterator[dict[str, Any]]:
    """The entries of `timing_info`."""
    timer, now = config["timer"] or HierarchicalTimer(), datetime.datetime.now
    timing = {"start_timestamp": now(datetime.UTC), "timer": timer}
    timer.start("cnsqp")
    try:
        yield timing
    finally:
        timer.stop("cnsqp")
    timing["wall_time"] = (now(datetime.UTC) - timing["start_timestamp"]).total_seconds()


def raise_unless_solved(report: "Report", config: ConfigDict) -> None:
    if config.raise_exception_on_nonoptimal_result and not report.status.success:
        raise NoOptimalSolutionError(f"{report.message}\n{NoOptimalSolutionError.default_message}")


class Cnsqp(SolverBase):
    """`SolverFactory("cnsqp")` gives the solver, in both of Pyomo's interfaces.

    Keep the object to solve a model again, or to analyse its solution.
    """

    CONFIG = default_config()
    name = "cnsqp"
    stands_in = False  # whether it was asked for by one of Ipopt's names
    halts_on_evaluation_error = False

    def __init__(self, **keywords: Any) -> None:
        SolverBase.__init__(self, **keywords)  # not that of a class which this one stands for
        self._last_model: Callable[[], Any] | None = None
        self._decline_executable(keywords.get("executable"))

    def __getstate__(self) -> dict[str, Any]:
        self.config.value()  # Pyomo cannot pickle a setting that was never read
        return vars(self) | {"_last_model": None}

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, VERSION.split(".")))

    def _decline_executable(self, executable: Any) -> None:
        """None is ever run. The stand-ins say so."""

    def _settings(self, config: ConfigDict, given: dict[str, Any]) -> dict[str, Any]:
        """`given` has the options of this call."""
        if self.api_version() is SolverAPIVersion.V2 and config["time_limit"] is not None:
            given.pop("max_cpu_time", None)  # in this interface, Pyomo's limit replaces it
        return given

    def _options(self, config: ConfigDict, given: dict[str, Any]) -> Options:
        options = parse_options(self._settings(config, given), self.stands_in)
        if config["threads"] is not None:
            options = replace(options, threads=config["threads"])
        if config["time_limit"] is None:
            return options
        return replace(options, time_limit=min(options.time_limit, config["time_limit"]))

    def _run(
        self, model: BlockData, config: ConfigDict, given: dict[str, Any], streams: list[TextIO]
    ) -> "PyomoRun":
        from lsopt.plugin.run import run

        self._last_model = weakref.ref(model)
        return run(self, model, config, self._options(config, given), self._request(streams))

    def _request(self, streams: list[TextIO]) -> "Request":
        from lsopt.driver.request import Request

        notes = [f"lsopt runs in the place of {self.name}."] if self.stands_in else []
        return Request(writer_to(streams), notes=notes, takes_integers=not self.stands_in)

    def _message(self, report: "Report") -> str:
        return report.message

    def _keep_files(self, done: "PyomoRun", config: ConfigDict, folder: Any, log: str) -> str:
        from lsopt.plugin.kept_files import keep_files

        return str(keep_files(done, folder, log, config, done.writer))

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Whether a solve with this value of the option runs. Ipopt's values do, with ours."""
        from lsopt.linalg.backends import cholmod_available

        name = str(linear_solver).lower()
        if name in LINEAR_SOLVERS:
            return not name.startswith("cholmod") or cholmod_available()
        return translate("linear_solver", name) is None

    def solve(self, model: BlockData, **keywords: Any) -> Results:
        """Solve a Pyomo model, load the solution into it, and return Pyomo's results.

        Their field `report` is a `Report`. The keywords are Pyomo's usual ones: `tee=True` shows
        the log, `options` is a dict of options, and `load_solutions=False` leaves the model alone.
        The newer interface, `pyomo.contrib.solver`, has `solver_options` for `options`. It raises
        after a failure or a limit, unless `raise_exception_on_nonoptimal_result=False`. If there
        is no point to load, it also needs `load_solutions=False`.
        """
        config, log = self.config(value=keywords, preserve_implicit=True), io.StringIO()
        with timed(config) as timing:
            done = self._run(
                model, config, dict(config["solver_options"].value()), [log, *config["tee"]]
            )
        report = done.result.report
        results = self._results(done)
        if config["working_dir"]:
            stem = self._keep_files(done, config, config["working_dir"], log.getvalue())
            results.extra_info.base_file_name = stem
        results.solver_config, results.solver_log = config, log.getvalue()
        for name, entry in timing.items():
            results.timing_info[name] = entry
        raise_unless_solved(report, config)
        if config["load_solutions"]:
            if not done.has_point:
                raise NoSolutionError(report.message)
            done.loader.load_solution()
        return results

    def _results(self, done: "PyomoRun") -> Results:
        results, report = Results(), done.result.report
        results.solver_name, results.solver_version = self.name, self.version()
        results.solution_loader = done.loader
        results.termination_condition = _TERMINATION.get(
            report.status.name, TerminationCondition.convergenceCriteriaSatisfied
        )
        if report.status.name == "infeasible" and not done.has_point:
            results.termination_condition = TerminationCondition.provenInfeasible
        if report.status.success:
            results.solution_status = SolutionStatus.optimal
        elif done.has_point:
            results.solution_status = (
                SolutionStatus.feasible if done.is_feasible else SolutionStatus.infeasible
            )
        if done.is_feasible and done.has_objective and math.isfinite(report.objective):
            results.incumbent_objective = report.objective
        if report.is_convex and math.isfinite(report.bound):
            results.objective_bound = report.bound
        if report.nodes:
            results.extra_info.nodes, results.extra_info.gap = report.nodes, report.gap
        results.extra_info.iteration_count = report.iterations
        results.extra_info.solver_message = self._message(report)
        results.declare("report", ConfigValue()).set_value(report)
        return results

    def _solved_model(self, asked: str) -> BlockData:
        if (model := self._last_model and self._last_model()) is None:
            raise ModelError(f"{asked} needs a solved model: call solve first")
        return model

    def sensitivity(self, parameter: Any, side: str | None = None) -> "ComponentMap":
        """Derivatives of the last solution by a mutable Param or a fixed variable.

        The result is indexed by variable, constraint (for its dual), objective or expression. For
        a list of parameters, or an indexed one, each derivative is an array. At a degenerate
        solution, `side="right"` gives the derivatives for a rise, and `"left"` those for a fall.
        """
        from lsopt.plugin.sensitivity import boxes_put_back, sensitivity

        with boxes_put_back(self, model := self._solved_model("sensitivity")):
            return sensitivity(self, model, parameter, side)

    def covariance(
        self, variables: Any, observations: float | None = None, hessian: str = "exact"
    ) -> "Floats":
        """The inverse reduced Hessian at the last solution, for these variables, in this order.

        With `observations` the objective f is a sum of squares, and the result is multiplied by
        2 f / (observations - the model's fitted parameters). `hessian="gauss_newton"` leaves out
        the residuals' own curvature, as `curve_fit` does.
        """
        from lsopt.plugin.covariance import covariance
        from lsopt.plugin.sensitivity import boxes_put_back

        with boxes_put_back(self, model := self._solved_model("covariance")):
            return covariance(self, model, variables, observations, hessian)
