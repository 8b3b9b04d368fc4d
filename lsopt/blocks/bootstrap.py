"""The script that a worker runs first. It makes each import find what the caller's found.

It runs before lsopt can be imported, so it uses the standard library alone.
"""

import importlib.util
import pickle
import sys
from importlib.machinery import ModuleSpec
from typing import Any


class CallersModules:
    """The path alone would not do: it, or the working folder, may have changed since an import."""

    def __init__(self, places: dict[str, tuple[str, list[str] | None]]) -> None:
        self._places = places

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._places:
            return None
        file, folders = self._places[name]
        return importlib.util.spec_from_file_location(
            name, file, submodule_search_locations=folders
        )


if __name__ == "__main__":
    sys.path[:], sys.argv[:], places = pickle.load(sys.stdin.buffer)
    sys.meta_path.insert(0, CallersModules(places))

    from lsopt.blocks.worker import main

    main()
