"""lsopt: sparse large-scale nonlinear optimisation.

Importing it registers Pyomo's `cnsqp` solver.
"""

import importlib
from typing import TYPE_CHECKING, Any

from lsopt.plugin.hook import register_with_pyomo
from lsopt.version import VERSION

if TYPE_CHECKING:
    from lsopt.blocks.call import solve_blocks as solve_blocks
    from lsopt.callables.ipopt.minimize import minimize_ipopt as minimize_ipopt
    from lsopt.callables.ipopt.problem import Problem as Problem
    from lsopt.callables.minimize import minimize as minimize
    from lsopt.errors import CyIpoptEvaluationError as CyIpoptEvaluationError
    from lsopt.errors import InputError as InputError
    from lsopt.errors import ModelError as ModelError
    from lsopt.errors import NlFileError as NlFileError
    from lsopt.errors import OptionError as OptionError
    from lsopt.explain.plot import plot_convergence as plot_convergence
    from lsopt.modelling.check import check as check
    from lsopt.modelling.minimax import minimax as minimax
    from lsopt.modelling.sweep import sweep as sweep
    from lsopt.plugin.replacement import replace_ipopt as replace_ipopt
    from lsopt.result import BlockResult as BlockResult
    from lsopt.result import Finding as Finding
    from lsopt.result import ModelCheck as ModelCheck
    from lsopt.result import Outcome as Outcome
    from lsopt.result import Report as Report
    from lsopt.result import Status as Status

__version__ = VERSION
# Loaded on first use: the executable should not pay for Pyomo, nor a Pyomo user for SciPy's
# optimiser.
_PUBLIC = {
    "check": "lsopt.modelling.check",
    "replace_ipopt": "lsopt.plugin.replacement",
    "sweep": "lsopt.modelling.sweep",
    "solve_blocks": "lsopt.blocks.call",
    "minimax": "lsopt.modelling.minimax",
    "plot_convergence": "lsopt.explain.plot",
    "minimize": "lsopt.callables.minimize",
    "minimize_ipopt": "lsopt.callables.ipopt.minimize",
    "Problem": "lsopt.callables.ipopt.problem",
    "Report": "lsopt.result",
    "Status": "lsopt.result",
    "Finding": "lsopt.result",
    "ModelCheck": "lsopt.result",
    "Outcome": "lsopt.result",
    "BlockResult": "lsopt.result",
    "InputError": "lsopt.errors",
    "OptionError": "lsopt.errors",
    "ModelError": "lsopt.errors",
    "NlFileError": "lsopt.errors",
    "CyIpoptEvaluationError": "lsopt.errors",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'lsopt' has no attribute {name!r}")
    return getattr(importlib.import_module(_PUBLIC[name]), name)


register_with_pyomo()
