"""The solver, for `pyomo.environ.SolverFactory`, with the conventions of scripts for Ipopt."""

import io
import logging
import os
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict
from pyomo.common.enums import SolverAPIVersion
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import OptSolver, ProblemFormat, ResultsFormat, SolverResults

from lsopt.plugin import legacy_results
from lsopt.plugin.container import OptionBunch, as_options
from lsopt.plugin.solver import Cnsqp, raise_unless_solved, timed

if TYPE_CHECKING:
    from lsopt.core.solution import Result
    from lsopt.result import Report

# Keywords that only matter to a solver in another process.
_WITHOUT_EFFECT = "solver_io executable validate solnfile type doc available select".split()
_CAPABILITIES = "linear", "quadratic_objective", "quadratic_constraint"


class _Call(NamedTuple):
    """The keywords of the older interface."""

    tee: Any
    timelimit: float | None
    logfile: str | None
    keepfiles: bool | None
    warmstart: bool | None
    suffixes: Any
    report_timing: bool | None


_OF_SOLVE = _Call._fields


class OlderInterface(Cnsqp, OptSolver):
    _older_base: Any = OptSolver

    def __init__(self, **keywords: Any) -> None:
        """Takes the keywords of `solve` too, as the defaults of every call."""
        options = as_options(keywords.pop("options", None))
        options |= as_options(keywords.pop("solver_options", None))
        defaults = {name: keywords.pop(name) for name in _OF_SOLVE[1:] if name in keywords}
        defaults |= {name: keywords.pop(name) for name in self._writer_keywords(keywords)}
        Cnsqp.__init__(self, **{k: v for k, v in keywords.items() if k not in _WITHOUT_EFFECT})
        self._older_base.__init__(self, type=self.name, name=self.name)
        self.options: Any = options
        self._defaults, self._user_executable = defaults, keywords.get("executable")
        self._decline_executable(self._user_executable)
        self._capabilities = Bunch(**dict.fromkeys(_CAPABILITIES, True), integer=not self.stands_in)
        self._valid_problem_formats = [ProblemFormat.nl]
        self._valid_result_formats = {ProblemFormat.nl: [ResultsFormat.sol]}
        self._problem_format, self._results_format = ProblemFormat.nl, ResultsFormat.sol

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "options" and (isinstance(value, str | None) or hasattr(value, "items")):
            object.__setattr__(self, name, OptionBunch(**as_options(value)))
        else:
            super().__setattr__(name, value)

    @classmethod
    def api_version(cls) -> SolverAPIVersion:
        return SolverAPIVersion.V1

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def set_options(self, options: Any) -> None:
        self.options.set_value(options)

    def warm_start_capable(self) -> bool:
        return True

    def set_executable(self, name: Any = None, validate: bool = True) -> None:
        """No executable is run, so the path need not exist."""
        self._user_executable = name
        self._decline_executable(name)

    def executable(self) -> str | None:
        """The one that was set, or else the `cnsqp` command. This object runs neither."""
        own = shutil.which("cnsqp", path=sysconfig.get_path("scripts")) or shutil.which("cnsqp")
        return self._user_executable or own

    def _writer_keywords(self, keywords: Iterable[str]) -> list[str]:
        return [k for k in keywords if k in self.CONFIG.writer_config and k not in self.CONFIG]

    def solve(
        self,
        model: Any,
        tee: Any = None,
        options: Mapping[str, Any] | str | None = None,
        timelimit: float | None = None,
        logfile: str | None = None,
        keepfiles: bool | None = None,
        warmstart: bool | None = None,
        suffixes: Any = None,
        **keywords: Any,
    ) -> SolverResults:
        """`model` may be the name of an .nl file. What is given here applies to this call alone."""
        named = tee, timelimit, logfile, keepfiles, warmstart, suffixes
        keywords = self._defaults | keywords
        keywords |= {k: v for k, v in zip(_OF_SOLVE, named, strict=False) if v is not None}
        call = _Call(*[keywords.pop(name, None) for name in _OF_SOLVE])
        given = self._options_of(call, as_options(options), keywords)
        config = self._config_of(call, keywords)
        streams = ([sys.stdout] if call.tee else []) if isinstance(call.tee, int) else config["tee"]
        solve = self._solve_file if isinstance(model, str | os.PathLike) else self._solve_model
        if call.logfile:
            with open(call.logfile, "w", encoding="utf-8") as log:
                results = solve(model, config, given, [*streams, log], call)
        else:
            results = solve(model, config, given, streams, call)
        if call.report_timing:
            for phase, seconds in results.report.seconds.items():
                print(f"      {seconds:6.2f} seconds required for {phase}")
        if config["load_solutions"] and not results.report.status.success:
            logging.getLogger("lsopt").warning("cnsqp: %s", results.report.message)
        return results

    def _options_of(
        self, call: _Call, options: dict[str, Any], keywords: dict[str, Any]
    ) -> dict[str, Any]:
        """Takes those among the keywords out of them."""
        settings = self.config["solver_options"].value() | as_options(self.options)
        settings |= as_options(keywords.pop("solver_options", None)) | options
        settings |= as_options(keywords.pop("options_string", None))
        if call.warmstart:
            settings["warm_start"] = "yes"
        return {name: settings[name] for name in sorted(settings, key=str)}  # as a ConfigDict would

    def _config_of(self, call: _Call, keywords: dict[str, Any]) -> Any:
        """The solver's own, unless the call changes it: a copy takes as long as a small solve."""
        has_streams = call.tee is not None and not isinstance(call.tee, int)
        if not (keywords or has_streams or call.timelimit is not None):
            return self.config
        writer = {name: keywords.pop(name) for name in self._writer_keywords(keywords)}
        self._decline_executable(keywords.get("executable"))
        keywords = {k: v for k, v in keywords.items() if k not in _WITHOUT_EFFECT}
        config = self.config(value=keywords, preserve_implicit=True)
        for name, setting in writer.items():
            config.writer_config[name] = setting
        if call.timelimit is not None:
            config.time_limit = call.timelimit
        if has_streams:
            config.tee = call.tee
        return config

    def _raise_if_asked(self, report: "Report", config: ConfigDict) -> None:
        """This interface reports a failure in its results, unless it is asked to raise."""
        if not report.status.success:
            given = (*self.config.user_values(), *config.user_values())
            if any(item.name() == "raise_exception_on_nonoptimal_result" for item in given):
                raise_unless_solved(report, config)

    def _summary(self, result: "Result", timing: dict[str, Any], **problem: Any) -> SolverResults:
        message = self._message(result.report)
        return legacy_results.summary(result, self.name, message, timing, **problem)

    def _solve_model(
        self,
        model: Any,
        config: ConfigDict,
        given: dict[str, Any],
        streams: list[TextIO],
        call: _Call,
    ) -> SolverResults:
        log, keeps = io.StringIO(), call.keepfiles or config["working_dir"]
        with timed(config) as timing:
            done = self._run(model, config, given, [*streams, log] if keeps else streams)
        if keeps:
            folder = config["working_dir"] or tempfile.mkdtemp(prefix="cnsqp")
            print(f"Solver files: {self._keep_files(done, config, folder, log.getvalue())}.*")
        self._raise_if_asked(done.result.report, config)
        results = self._summary(done.result, timing, **legacy_results.description(done))
        if done.has_point:
            hand_over = legacy_results.load if config["load_solutions"] else legacy_results.attach
            hand_over(done, results, call.suffixes or ())
        return results

    def _solve_file(
        self,
        name: Any,
        config: ConfigDict,
        given: dict[str, Any],
        streams: list[TextIO],
        call: _Call,
    ) -> SolverResults:
        from lsopt.solving.files import solve_file

        with timed(config) as timing:
            request = self._request(streams)
            kept = Path(name).with_suffix(".sol") if call.keepfiles else None
            problem, result = solve_file(Path(name), self._options(config, given), request, kept)
        if request.interrupted:
            raise KeyboardInterrupt
        self._raise_if_asked(result.report, config)
        results = self._summary(result, timing)
        legacy_results.attach_by_position(problem, result, results, call.suffixes or ())
        return results


class LegacyCnsqp(OlderInterface, LegacySolverWrapper):
    """By that base class, Pyomo's tools know a solver that has both interfaces."""


SolverFactory.register("cnsqp", doc="lsopt's sparse nonlinear solver")(Cnsqp, LegacyCnsqp)
