"""For `ipopt` and `ipopt_v2`, and for WaterTAP's wrappers of them."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo.common import Executable
from pyomo.common.config import ADVANCED_OPTION, ConfigDict, ConfigList, ConfigValue
from pyomo.contrib.solver.common.results import Results
from pyomo.contrib.solver.solvers.ipopt import Ipopt, LegacyIpoptSolver, ipopt_command_line_options
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

from lsopt.options.ipopt import NAMES, has_no_effect, settings_in
from lsopt.plugin.legacy import OlderInterface
from lsopt.plugin.solver import Cnsqp, default_config
from lsopt.result import Report
from lsopt.version import VERSION

if TYPE_CHECKING:
    from lsopt.plugin.run import PyomoRun


named_executables = set[str]()  # those that have had their warning since `replace_ipopt`


def warn_of_executable(executable: Any) -> None:
    """It is a path, or Pyomo's record of one."""
    path = str(getattr(executable, "_registered_name", executable))
    if executable is None or Path(path).stem == "cnsqp":
        return
    if path not in named_executables:
        named_executables.add(path)
        text = f"the executable {path} is not run: since replace_ipopt(), lsopt solves in its place"
        warnings.warn(text, UserWarning, stacklevel=3)


def _with_executable() -> ConfigDict:
    config = default_config()
    text = "Kept for scripts that set it. No executable is run."
    config.declare("executable", ConfigValue("cnsqp", Executable, text))
    return config


class InIpoptsPlace(Cnsqp):
    CONFIG = _with_executable()
    name, stands_in = "ipopt", True

    def _decline_executable(self, executable: Any) -> None:
        warn_of_executable(executable)

    def _settings(self, config: ConfigDict, given: dict[str, Any]) -> dict[str, Any]:
        warn_of_executable(config.executable)
        return settings_in(os.environ.get("ipopt_options", "")) | super()._settings(config, given)

    def _message(self, report: Report) -> str:
        from lsopt.explain.output_file import ending

        return f"cnsqp {VERSION} (lsopt): {ending(report)}"


class _WritingOptionFile(InIpoptsPlace):
    def _settings(self, config: ConfigDict, given: dict[str, Any]) -> dict[str, Any]:
        """Pyomo's newer class puts most options in a file, which then replaces ipopt.opt."""
        in_file = set(given) - ipopt_command_line_options
        replaces = any(name in NAMES or has_no_effect(name) for name in in_file)
        return ({"option_file_name": ""} if replaces else {}) | super()._settings(config, given)


class StandIn(_WritingOptionFile, Ipopt):
    def _results(self, done: "PyomoRun") -> Results:
        from lsopt.explain.output_file import final_figures, iteration_log

        results = super()._results(done)
        extra = results.extra_info
        scaled, unscaled = final_figures(done.result, done.problem)
        extra.update(unscaled | {"final_scaled_results": scaled, "return_code": 0})
        extra.base_file_name = None
        extra.add("command_line", ConfigValue([], visibility=ADVANCED_OPTION))
        log = ConfigList(iteration_log(done.result), visibility=ADVANCED_OPTION)
        extra.add("iteration_log", log)
        results.timing_info.IPOPT = done.result.report.seconds["total"]
        return results


class WrappedStandIn(_WritingOptionFile, OlderInterface, LegacyIpoptSolver):
    pass


class LegacyStandIn(InIpoptsPlace, OlderInterface, IPOPT):
    _older_base = IPOPT

    def version(self) -> tuple[int, ...]:
        return (*super().version(), 0)


class WaterTapStandIn(LegacyStandIn):
    """WaterTAP's wrapper scales constraints without a factor by PyNumero; our scaling does so."""

    name = "ipopt-watertap"

    def _settings(self, config: ConfigDict, given: dict[str, Any]) -> dict[str, Any]:
        settings = {"tol": 1e-8, "constr_viol_tol": 1e-8} | super()._settings(config, given)
        for name in ("ignore_variable_scaling", "ignore_constraint_scaling"):
            settings.pop(name, None)
        if settings.get("nlp_scaling_method") == "user-scaling":
            del settings["nlp_scaling_method"]
        return settings


class CyWaterTapStandIn(WaterTapStandIn):
    name = "cyipopt-watertap"
