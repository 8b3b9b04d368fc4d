"""A solver's `options`, as scripts for Ipopt expect them."""

import shlex
from typing import Any

from pyomo.common.collections import Bunch

from lsopt.errors import OptionError


def as_options(options: Any) -> dict[str, Any]:
    """From a mapping, or from text such as "tol=1e-6 max_iter=9"."""
    if isinstance(options, str):
        words = shlex.split(options.replace("\\", "\\\\"))  # a backslash belongs to a path
        return dict(word.partition("=")[::2] for word in words)
    if options and not hasattr(options, "items"):
        raise OptionError(f"options must be a mapping or text, not {options!r}")
    return dict(options.items()) if options else {}


class OptionBunch(Bunch):
    """Pyomo's usual container, which also answers to the two main methods of a ConfigDict."""

    def value(self) -> dict[str, Any]:
        return dict(self)

    def set_value(self, options: Any) -> None:
        for name, setting in as_options(options).items():
            self[name] = setting

    def copy(self) -> "OptionBunch":
        return OptionBunch(**self)
