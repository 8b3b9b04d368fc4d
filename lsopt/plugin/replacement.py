"""`lsopt.replace_ipopt`: make Ipopt's names resolve to this solver."""

import copy
from typing import Any

import pyomo.environ
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory

from lsopt.plugin.stand_ins.appsi import AppsiStandIn, LegacyAppsiStandIn
from lsopt.plugin.stand_ins.cyipopt import CyIpoptStandIn
from lsopt.plugin.stand_ins.cyipopt_module import CyipoptModule
from lsopt.plugin.stand_ins.ipopt import (
    CyWaterTapStandIn,
    LegacyStandIn,
    StandIn,
    WaterTapStandIn,
    WrappedStandIn,
    named_executables,
)

_STAND_INS: tuple[tuple[Any, dict[str, type]], ...] = (
    (SolverFactory, {"ipopt": StandIn, "ipopt_v2": StandIn}),
    (appsi.base.SolverFactory, {"ipopt": AppsiStandIn}),
    (
        pyomo.environ.SolverFactory,
        {
            "ipopt": LegacyStandIn,
            "ipopt_v2": WrappedStandIn,
            "appsi_ipopt": LegacyAppsiStandIn,
            "cyipopt": CyIpoptStandIn,
            "ipopt-watertap": WaterTapStandIn,
            "cyipopt-watertap": CyWaterTapStandIn,
        },
    ),
)


def _wraps_solver(entry: Any) -> bool:
    """IDAES registers an object that adds its default options to the class in `solver`."""
    return not isinstance(entry, type) and hasattr(entry, "solver")


class _Redirected(dict[str, Any]):
    """A factory's table. It still stores what is registered, but hands out the stand-ins.

    So a project that is imported later cannot bring Ipopt back, and undoing it loses nothing.
    """

    def __init__(self, table: dict[str, Any], stand_ins: dict[str, type]) -> None:
        super().__init__(table)
        self._stand_ins = stand_ins
        self._replaced = {name: table.get(name) for name in stand_ins}

    def __contains__(self, name: object) -> bool:
        return name in self._stand_ins or super().__contains__(name)

    def __getitem__(self, name: str) -> Any:
        if name not in self._stand_ins:
            return super().__getitem__(name)
        if not _wraps_solver(entry := self.get(name)):
            return self._stand_ins[name]
        wrapper = copy.copy(entry)
        wrapper.solver = self._stand_ins[name]  # type: ignore[union-attr]
        return wrapper

    def __setitem__(self, name: str, entry: Any) -> None:
        if name in self._stand_ins:
            if _wraps_solver(entry) and entry.solver is self._stand_ins[name]:
                entry.solver = self._replaced[name]
            self._replaced[name] = entry
        super().__setitem__(name, entry)

    def __delitem__(self, name: str) -> None:
        self.pop(name, None)


class Replacement:
    """Lasts until `undo()`, or to the end of a `with` block. Replacements may nest."""

    def __init__(self) -> None:
        named_executables.clear()
        self._module = CyipoptModule()
        self._factories = []
        for factory, stand_ins in _STAND_INS:
            if not isinstance(factory._cls, _Redirected):
                factory._cls = _Redirected(factory._cls, stand_ins)
                factory._doc = dict.fromkeys(stand_ins, "cnsqp, in Ipopt's place") | factory._doc
                self._factories.append(factory)

    def undo(self) -> None:
        self._module.undo()
        while self._factories:
            factory = self._factories.pop()
            factory._cls = dict(factory._cls.items())

    def __enter__(self) -> "Replacement":
        return self

    def __exit__(self, *_: object) -> None:
        self.undo()


def is_replaced() -> bool:
    return isinstance(pyomo.environ.SolverFactory._cls, _Redirected)


def replace_ipopt() -> Replacement:
    """From now on, every solver that is asked for by one of Ipopt's names is cnsqp.

    The names are `ipopt` in each of Pyomo's factories, `ipopt_v2`, `appsi_ipopt`, `cyipopt`, and
    WaterTAP's two. `import cyipopt` gives `lsopt.Problem` and `lsopt.minimize_ipopt`. Solver
    objects that exist already are not changed. The result's `undo()` brings Ipopt back, and so does
    the end of a `with` block.
    """
    return Replacement()
