"""Every option, declared once: its type, default, range and help."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any

from lsopt.errors import OptionError
from lsopt.options import ipopt
from lsopt.options.descent import DescentOptions
from lsopt.options.feasible import FeasibleOptions
from lsopt.options.general import GeneralOptions
from lsopt.options.ipopt_names import OF_PROJECTS
from lsopt.options.printed import ONLY_PRINTED, with_printed_settings
from lsopt.runtime.records import replace

_TRUTH = {"yes": True, "true": True, "on": True, "1": True}
_TRUTH |= {"no": False, "false": False, "off": False, "0": False}


@dataclass(frozen=True)
class Options(FeasibleOptions, DescentOptions, GeneralOptions):
    given: frozenset[str] = field(default=frozenset(), compare=False)  # the names the user set


DEFAULTS = Options()
_FIELDS = {declared.name: declared for declared in fields(Options) if declared.metadata}
_NAMES = *_FIELDS, *ipopt.NAMES


def parse_options(given: Mapping[str, Any], stands_in: bool = False) -> Options:
    """Validate names and values, which may be text. Ipopt's options are translated."""
    values: dict[str, Any] = {}
    limits: dict[str, float] = {}
    ignored = []
    for name, value in ipopt.in_order(given, stands_in):
        prefix, _, plain = name.rpartition(".")  # as in resto.tol, for one of Ipopt's own phases
        ours = ipopt.translate(name, value)
        if ours is None or prefix and (plain in _NAMES or ipopt.has_no_effect(plain)):
            if not (stands_in and name in OF_PROJECTS or ipopt.only_silences(name, value)):
                ignored.append(f"{name}={value}")
        elif ours[0] in _FIELDS:
            setting = _convert(name, _FIELDS[ours[0]], ours[1])
            if ours[0] == "time_limit":  # Ipopt has two, and both hold
                limits[name] = setting
                setting = min(limits.values())
            values[ours[0]] = setting
        else:
            raise OptionError(f"unknown option {name!r}{_suggestion(name, _NAMES)}")
    if ignored:
        text = f"these Ipopt options have no effect in cnsqp: {', '.join(ignored)}"
        warnings.warn(text, UserWarning, stacklevel=2)
    named = frozenset(values)
    if values.get("variant") == "printed" or values.get("method") == ONLY_PRINTED:
        values = with_printed_settings(values)
    return replace(DEFAULTS, **values, given=named)


def check_option(name: str, value: Any) -> None:
    """Raise what `parse_options` would, for one setting. Its warnings are left to that."""
    name = name.lower()
    plain = name.rpartition(".")[2]
    if plain not in _NAMES and not ipopt.has_no_effect(plain):
        raise OptionError(f"unknown option {name!r}{_suggestion(name, _NAMES)}")
    if (ours := ipopt.translate(name, value)) and ours[0] in _FIELDS:
        _convert(name, _FIELDS[ours[0]], ours[1])


def describe_options() -> Iterator[tuple[str, str, str, str]]:
    """Name, default, allowed values and help of each option."""
    for name, declared in _FIELDS.items():
        default = declared.default
        shown = ("yes" if default else "no") if declared.type is bool else str(default) or "none"
        yield name, shown, _allowed(declared), declared.metadata["help"]


def markdown_table() -> str:
    rows = [
        f"| `{name}` | {default} | {allowed} | {text} |"
        for name, default, allowed, text in describe_options()
    ]
    return "\n".join(["| Option | Default | Takes | Meaning |", "|---|---|---|---|", *rows, ""])


def _allowed(declared: Field[Any]) -> str:
    allowed = declared.metadata["allowed"]
    if declared.type is bool:
        return "yes, no"
    if declared.type is str:
        return ", ".join(allowed) or "a path"
    return f"{'an integer' if declared.type is int else 'a number'} in {allowed}"


def _suggestion(word: str, known: Iterable[str]) -> str:
    import difflib  # only a mistake pays for this import

    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def _convert(name: str, declared: Field[Any], value: Any) -> Any:
    word, allowed, hint = str(value).strip().lower(), declared.metadata["allowed"], ""
    if declared.type is bool:
        if word in _TRUTH:
            return _TRUTH[word]
    elif declared.type is str:
        if not allowed:
            return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
        if "yes" in allowed and word in _TRUTH:
            return "yes" if _TRUTH[word] else "no"
        if word in allowed:
            return word
        hint = _suggestion(word, allowed)
    elif (number := _number_in(word, allowed)) is not None:
        if declared.type is float:
            return number
        if number.is_integer():
            return int(number)
    raise OptionError(f"option {name} cannot be {value!r}: it takes {_allowed(declared)}{hint}")


def _number_in(word: str, interval: str) -> float | None:
    number = ipopt.as_number(word)
    low, high = map(float, interval[1:-1].split(","))
    above = number >= low if interval[0] == "[" else number > low
    below = number <= high if interval[-1] == "]" else number < high
    return number if above and below else None
