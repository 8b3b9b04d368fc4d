"""Quick twins of two tools from the standard library, whose own cost a small solve would feel."""

from typing import TYPE_CHECKING, Any

__all__ = ["cached_property", "replace"]

if TYPE_CHECKING:  # so that names and types are checked as for the originals
    from dataclasses import replace
    from functools import cached_property
else:

    def replace(record: Any, /, **changes: Any) -> Any:
        other = object.__new__(type(record))
        object.__setattr__(other, "__dict__", vars(record) | changes)
        if hasattr(other, "__post_init__"):
            other.__post_init__()
        return other

    class cached_property:
        """Without the lock that it has before Python 3.12, which all instances share."""

        def __init__(self, function: Any) -> None:
            self._function, self.__doc__ = function, function.__doc__

        def __set_name__(self, owner: type, name: str) -> None:
            self._name = name

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self._name] = self._function(instance)
            return value
