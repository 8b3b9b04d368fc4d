"""A long list, in few words."""

from collections.abc import Callable, Sequence
from typing import Any

MOST_LISTED = 8


def listed(items: Sequence[Any], name: Callable[[Any], str] = str, most: int = MOST_LISTED) -> str:
    """As "a, b and c", or "a, b and 12 more". Only the names that are shown are looked up."""
    names = list(map(name, items[:most]))
    if len(items) > most:
        names.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
