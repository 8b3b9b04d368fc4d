"""The API reference, from the signatures and docstrings of the public names."""

import dataclasses
import enum
import inspect
import re
from collections.abc import Callable, Iterator
from typing import Any

import lsopt
from lsopt.plugin.solver import Cnsqp

INTRODUCTION = """\
# API reference

These names, with the [options](options.md) and the executable, are the whole
[public interface](contributing.md#compatibility). `make docs` writes this page from the docstrings.
"""
WIDTH = 80


def page() -> str:
    public = {name: getattr(lsopt, name) for name in lsopt.__all__}
    errors = {name for name, entry in public.items() if _is_error(entry)}
    types = {name for name, entry in public.items() if entry.__module__ == "lsopt.result"}
    groups = {
        "Functions and classes": [name for name in public if name not in errors | types],
        "Results": [name for name in public if name in types],
        "Errors": [name for name in public if name in errors],
    }
    parts = [INTRODUCTION, "## The solver\n", _text(Cnsqp)]
    for method in (Cnsqp.solve, Cnsqp.sensitivity, Cnsqp.covariance):
        parts += [f"### {method.__name__}\n", *_function("solver", method)]
    for title, names in groups.items():
        parts.append(f"## {title}\n")
        for name in names:
            parts += [f"### {name}\n", *_entry(public[name])]
    return "\n".join(parts)


def _is_error(entry: Any) -> bool:
    return inspect.isclass(entry) and issubclass(entry, Exception)


def _entry(entry: Any) -> Iterator[str]:
    if not inspect.isclass(entry):
        yield from _function("lsopt", entry)
        return
    if _is_error(entry):
        yield f"{_text(entry)}It is a subclass of `{entry.__bases__[0].__name__}`.\n"
        return
    if members := _members(entry):
        yield _text(entry)
        yield f"Its members are {', '.join(f'`{name}`' for name in members)}.\n"
    else:
        yield from _function("lsopt", entry)
    for name, member in vars(entry).items():
        if inspect.isfunction(member) and not name.startswith("_") and member.__doc__:
            yield from _function(entry.__name__, member)


def _members(kind: Any) -> list[str]:
    if issubclass(kind, enum.Enum):
        return list(kind.__members__)
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind)]
    else:
        names = list(getattr(kind, "_fields", ()))
    names += [name for name, member in vars(kind).items() if isinstance(member, property)]
    return [name for name in names if not name.startswith("_")]


def _function(owner: str, function: Callable[..., Any]) -> Iterator[str]:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    call = f"    {owner}.{function.__name__}{inspect.Signature(parameters)}"
    lines = [""]
    for argument in call.split(", "):
        if lines[-1] and len(lines[-1] + argument) > WIDTH:
            lines.append(" " * (call.index("(") + 1))
        lines[-1] += f"{argument}, "
    yield "\n".join(line.rstrip() for line in lines).removesuffix(",") + "\n"
    yield _text(function)


def _text(entry: Any) -> str:
    text = inspect.cleandoc(entry.__doc__)
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", text) + "\n"
