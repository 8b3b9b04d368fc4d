"""Ipopt's options and its option file, in our terms."""

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lsopt.errors import OptionError
from lsopt.options.ipopt_names import LINEAR_SOLVERS, SILENCERS, WITHOUT_EFFECT
from lsopt.runtime.streams import decoded

_RENAMED = {
    "max_cpu_time": "time_limit",
    "maxit": "max_iter",
    "outlev": "print_level",
    "max_wall_time": "time_limit",
    "limited_memory_max_history": "lbfgs_memory",
    "warm_start_init_point": "warm_start",
    "hessian_approximation": "hessian",
    "nlp_scaling_method": "scaling",
}
# None: a value that Ipopt takes and that means nothing here.
_VALUES: dict[str, dict[str, str | None]] = {
    "derivative_test": {"yes": "first-order", "true": "first-order", "no": "none", "false": "none"},
    "hessian_approximation": {"limited-memory": "lbfgs"},
    "nlp_scaling_method": {
        "gradient-based": "gradient",
        "user-scaling": "user",
        "equilibration-based": None,
    },
    "linear_solver": dict.fromkeys([*LINEAR_SOLVERS, "custom"]),
}
NAMES = (*_RENAMED, *WITHOUT_EFFECT, "option_file_name")
DEFAULT_FILE = "ipopt.opt"
FILE_MARK = "OF_"  # Pyomo's, on a setting that it would put in an option file
LOOSEST_TOL = 1e-4  # of Ipopt's other tolerances, which decide there when tol is 1 or more
MOST_PAIRS = 1000
_WORD = re.compile(r'"([^"]*)"|(#.*)|(\S+)')
_SETTING = re.compile(r"""([^\s=]+)\s*(?:=\s*|\s)("[^"]*"|'[^']*'|\S+)\s*""")


def settings_in(text: str) -> dict[str, str]:
    """As AMPL's solvers read them: `name=value`, `name = value` or `name value`."""
    text, settings = text.strip(), {}
    while text:
        if not (found := _SETTING.match(text)):
            raise OptionError(f"expected name=value, not {text.split()[0]!r}")
        settings[found[1]], text = found[2].strip("\"'"), text[found.end() :]
    return settings


def in_order(given: Mapping[str, Any], stands_in: bool) -> list[tuple[str, Any]]:
    """So that later settings win: as in Ipopt, those of a file come last."""
    pairs = [(str(name), value) for name, value in given.items() if value is not None]
    marked = [(k.removeprefix(FILE_MARK), v) for k, v in pairs if k.startswith(FILE_MARK)]
    plain = [(name.lower(), value) for name, value in pairs if not name.startswith(FILE_MARK)]
    path = dict(plain).get("option_file_name")
    if path is None and stands_in and os.path.isfile(DEFAULT_FILE):
        path = None if marked else DEFAULT_FILE
        if marked:
            _warn(f"{DEFAULT_FILE} is not read, since {FILE_MARK} options take its place")
    settings = [*plain, *marked, *reversed(_read(path) if path else [])]  # a file's first holds
    return [(k.lower(), v) for k, v in settings if k not in ("option_file_name", "solver")]


def _warn(text: str) -> None:
    warnings.warn(text, UserWarning, stacklevel=2)


def _read(path: Any) -> list[tuple[str, str]]:
    try:
        data = Path(str(path)).read_bytes()
    except FileNotFoundError:  # Ipopt goes on too
        _warn(f"the option file {path} does not exist")
        return []
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise OptionError(f"cannot read the option file {path}: {cause}") from None
    text = decoded(data, "replace")
    found = (match for line in text.splitlines() for match in _WORD.findall(line))
    words = [quoted or plain for quoted, comment, plain in found if not comment]
    if len(words) % 2:
        raise OptionError(f"the option file {path} gives no value for {words[-1]!r}")
    return list(zip(words[::2], words[1::2], strict=True))


def has_no_effect(name: str) -> bool:
    return name in WITHOUT_EFFECT or name.partition("_")[0] in LINEAR_SOLVERS


def only_silences(name: str, value: Any) -> bool:
    """Whether the setting only turns off output that Ipopt has, and we have not."""
    is_off = str(value).lower() in ("no", "0")
    return name in SILENCERS or is_off and name in WITHOUT_EFFECT and "print" in name


def translate(name: str, value: Any) -> tuple[str, Any] | None:
    """Our name and value, or None for a setting that has no effect."""
    value, number = _VALUES.get(name, {}).get(str(value).lower(), value), as_number(value)
    if has_no_effect(name) or value is None or (name, number) == ("obj_scaling_factor", 0):
        return None
    if name == "tol" and number >= 1:
        _warn(f"tol={value} would accept any point, so {LOOSEST_TOL} is used")
        value = LOOSEST_TOL
    if name == "limited_memory_max_history" and number >= 0:
        value = min(max(number, 1), MOST_PAIRS)
    return _RENAMED.get(name, name), value


def as_number(value: Any) -> float:
    """NaN if it is none."""
    try:
        return float(str(value).lower().replace("d", "e"))  # Ipopt's manual writes 1d-8
    except ValueError:
        return float("nan")
