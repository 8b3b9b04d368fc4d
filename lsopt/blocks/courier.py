"""Pickling between processes that each have their own copy of the script's classes."""

import contextlib
import io
import pickle
import sys
import sysconfig
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

_INSTALLED = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]


class Courier:
    """cloudpickle sends a class that cannot be imported by value, and an instance of that copy
    equals none of the receiver's own. Here such a class arrives as the receiver's of that name.
    """

    def __init__(self) -> None:
        self._classes: dict[tuple[str, str], type] = {}

    def dumps(self, item: Any, with_code: bool = False) -> bytes:
        """`with_code` is for a receiver that has not run the script."""
        stream = io.BytesIO()
        _Pickler(stream, self, with_code).dump(item)
        return stream.getvalue()

    def loads(self, data: bytes) -> Any:
        return _Unpickler(data, self).load()

    def remember(self, kind: type) -> None:
        self._classes[kind.__module__, kind.__qualname__] = kind

    def own_class(self, module: str, name: str, copy: bytes | None) -> type:
        if (module, name) not in self._classes:
            if (kind := _declared(module, name)) is None:
                if copy is None:
                    raise pickle.UnpicklingError(f"the class {name} cannot be pickled")
                kind = pickle.loads(copy)
            self._classes[module, name] = kind
        return self._classes[module, name]


def _own_class(module: str, name: str, copy: bytes | None) -> type:
    """The name under which a pickle refers to the method of its receiver's courier."""
    return Courier().own_class(module, name, copy)


def _declared(module: str, name: str) -> Any:
    found: Any = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, part, None)
    is_it = isinstance(found, type) and (found.__module__, found.__qualname__) == (module, name)
    return found if is_it else None


def _is_of_script(kind: type) -> bool:
    if kind.__module__ == "builtins":
        return False
    return kind.__module__ == "__main__" or _declared(kind.__module__, kind.__qualname__) is None


class _Pickler(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO, courier: Courier, with_code: bool) -> None:
        super().__init__(stream)
        self._courier = courier
        self._with_code = with_code

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, type) and _is_of_script(item):
            self._courier.remember(item)
            if not self._with_code:
                copy = None
                with contextlib.suppress(Exception):  # a receiver seldom needs it
                    copy = cloudpickle.dumps(item)
                return _own_class, (item.__module__, item.__qualname__, copy)
        return super().reducer_override(item)


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, courier: Courier) -> None:
        super().__init__(io.BytesIO(data))
        self._courier = courier

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return self._courier.own_class if found is _own_class else found


def names_own_module(item: Any) -> bool:
    """Whether its receiver would import a module of the user's, and not only installed ones."""
    finder = _ModuleFinder(io.BytesIO())
    with contextlib.suppress(Exception):  # sending it will say why
        finder.dump(item)
    return finder.has_found


class _ModuleFinder(cloudpickle.Pickler):
    has_found = False

    def reducer_override(self, item: Any) -> Any:
        module = item if isinstance(item, ModuleType) else None
        if callable(item):
            module = sys.modules.get(getattr(item, "__module__", ""))
        self.has_found |= _is_users(module)
        return super().reducer_override(item)


def _is_users(module: ModuleType | None) -> bool:
    name = getattr(module, "__name__", "")
    file = getattr(module, "__file__", None)
    if not file or name == "__main__" or name.partition(".")[0] == "lsopt":
        return False
    return not any(Path(file).is_relative_to(folder) for folder in _INSTALLED)
