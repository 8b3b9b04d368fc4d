"""lsopt: sparse large-scale nonlinear optimisation.

Importing it registers Pyomo's `cnsqp` solver.
"""

import importlib
from typing import Any

from lsopt.plugin.hook import register_with_pyomo
from lsopt.version import VERSION

__version__ = VERSION
# Loaded on first use: the executable should not pay for Pyomo, nor a Pyomo user for SciPy's
# optimiser.
_PUBLIC = {
    "check": "lsopt.modelling.check",
    "minimize": "lsopt.callables.minimize",
    "Problem": "lsopt.callables.ipopt.problem",
    "minimize_ipopt": "lsopt.callables.ipopt.minimize",
    "CyIpoptEvaluationError": "lsopt.errors",
    "replace_ipopt": "lsopt.plugin.replacement",
    "minimax": "lsopt.modelling.minimax",
    "sweep": "lsopt.modelling.sweep",
    "solve_blocks": "lsopt.blocks.call",
    "plot_convergence": "lsopt.explain.plot",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'lsopt' has no attribute {name!r}")
    return getattr(importlib.import_module(_PUBLIC[name]), name)


register_with_pyomo()
