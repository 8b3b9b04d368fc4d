"""What `import cyipopt` gives after `replace_ipopt`."""

import importlib
import logging
import sys
import warnings
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from lsopt.explain.ipopt_codes import RETURN_CODES

_SOLVERS = "Problem", "minimize_ipopt"
_OURS = *_SOLVERS, "CyIpoptEvaluationError"
_MODULES = "cyipopt", "cyipopt.exceptions", "cyipopt.scipy_interface", "cyipopt.version"
_ALREADY = (
    "cyipopt was imported before replace_ipopt(). Its Problem and minimize_ipopt are now lsopt's, "
    "but a class derived from it before, or a name imported from it before, still runs Ipopt"
)


def _ours(name: str) -> Any:
    """Loaded at its first use, since a Pyomo user never needs it."""
    if name not in _OURS:
        raise AttributeError(f"cyipopt, for which lsopt stands in, has no attribute {name!r}")
    return getattr(importlib.import_module("lsopt"), name)


def _module(name: str) -> ModuleType:
    module = ModuleType(name, "lsopt, in the place of cyipopt")
    module.__spec__ = ModuleSpec(name, None, is_package=name == "cyipopt")
    vars(module).update(
        __getattr__=_ours,
        __all__=list(_OURS),
        __path__=[],
        # Callers ask for these to see what the interface has, so they are those that it follows.
        __version__="1.6.1",
        IPOPT_VERSION=(3, 14, 19),
        STATUS_MESSAGES={code: status.encode() for status, code in reversed(RETURN_CODES.items())},
        set_logging_level=lambda level=logging.WARNING: logging.getLogger("lsopt").setLevel(level),
    )
    return module


class CyipoptModule:
    """In force until `undo`. Within another one, it does nothing."""

    def __init__(self) -> None:
        self._added: dict[str, ModuleType | None] = {}  # by name: what was there before
        self._replaced: list[tuple[ModuleType, str, Any]] = []
        present = sys.modules.get("cyipopt")
        if present is None:
            self._add()
        elif vars(present).get("__getattr__") is not _ours:
            self._replace_in(present)

    def _add(self) -> None:
        package = _module("cyipopt")
        for name in _MODULES:
            self._added[name] = sys.modules.get(name)
            sys.modules[name] = package if name == "cyipopt" else _module(name)
            if name != "cyipopt":
                setattr(package, name.partition(".")[2], sys.modules[name])

    def _replace_in(self, real: ModuleType) -> None:
        for name in _SOLVERS:
            if (theirs := getattr(real, name, None)) is not _ours(name):
                self._replaced.append((real, name, theirs))
                setattr(real, name, _ours(name))
        if self._replaced:
            warnings.warn(_ALREADY, UserWarning, stacklevel=5)

    def undo(self) -> None:
        while self._added:
            name, before = self._added.popitem()
            sys.modules.pop(name, None)
            if before:
                sys.modules[name] = before
        while self._replaced:
            setattr(*self._replaced.pop())
