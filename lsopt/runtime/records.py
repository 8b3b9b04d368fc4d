"""A quick `dataclasses.replace`, for records that have no derived fields.

The library's own takes as long as a small model's Newton step, and a solve makes a dozen calls.
"""

from typing import TYPE_CHECKING, Any

__all__ = ["replace"]

if TYPE_CHECKING:  # so that the names and types of the changes are checked
    from dataclasses import replace
else:

    def replace(record: Any, /, **changes: Any) -> Any:
        other = object.__new__(type(record))
        object.__setattr__(other, "__dict__", vars(record) | changes)
        return other
