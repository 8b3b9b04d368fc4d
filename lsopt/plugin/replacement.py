"""`lsopt.replace_ipopt`: make Ipopt's names resolve to this solver."""

import copy
from typing import Any

import pyomo.environ
from pyomo.common.config import ConfigDict
from pyomo.contrib.solver.common.factory import SolverFactory

from lsopt.plugin.legacy import LegacyCnsqp
from lsopt.plugin.solver import Cnsqp


class StandIn(Cnsqp):
    stands_in = True

    def __init__(self, **keywords: Any) -> None:
        keywords.pop("executable", None)
        super().__init__(**keywords)


class LegacyStandIn(LegacyCnsqp):
    stands_in = True


class WaterTapStandIn(LegacyStandIn):
    """WaterTAP's wrapper scales the rows that have no factor by PyNumero; our scaling does so."""

    def _settings(self, config: ConfigDict) -> dict[str, Any]:
        settings = {"tol": 1e-8, "constr_viol_tol": 1e-8} | super()._settings(config)
        for name in ("ignore_variable_scaling", "ignore_constraint_scaling"):
            settings.pop(name, None)
        if settings.get("nlp_scaling_method") == "user-scaling":
            del settings["nlp_scaling_method"]
        return settings


_STAND_INS: tuple[tuple[Any, dict[str, type]], ...] = (
    (SolverFactory, {"ipopt": StandIn, "ipopt_v2": StandIn}),
    (
        pyomo.environ.SolverFactory,
        {"ipopt": LegacyStandIn, "ipopt_v2": LegacyStandIn, "ipopt-watertap": WaterTapStandIn},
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
        self._factories = []
        for factory, stand_ins in _STAND_INS:
            if not isinstance(factory._cls, _Redirected):
                factory._cls = _Redirected(factory._cls, stand_ins)
                factory._doc = dict.fromkeys(stand_ins, "cnsqp, in Ipopt's place") | factory._doc
                self._factories.append(factory)

    def undo(self) -> None:
        while self._factories:
            factory = self._factories.pop()
            factory._cls = dict(factory._cls.items())

    def __enter__(self) -> "Replacement":
        return self

    def __exit__(self, *_: object) -> None:
        self.undo()


def replace_ipopt() -> Replacement:
    """From now on, every solver that is asked for by one of Ipopt's names is cnsqp.

    The names are `ipopt` and `ipopt_v2`, in both of Pyomo's factories, and `ipopt-watertap`.
    Solver objects that exist already are not changed.
    """
    return Replacement()
