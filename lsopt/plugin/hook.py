"""Register the solver when Pyomo is loaded, before or after lsopt, without loading it ourselves."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_FACTORY = "pyomo.contrib.solver.common.factory"


def register_with_pyomo() -> None:
    if _FACTORY in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _ImportWatcher())


def _register() -> None:
    importlib.import_module("lsopt.plugin.legacy")


class _ImportWatcher:
    """Lets the usual finders import Pyomo's factory, and registers right after."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != _FACTORY:
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _ImportWatcher))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def execute_and_register(module: ModuleType) -> None:
                execute(module)
                _register()

            spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec
