"""Writing the log to streams that may not take every character, or may have been closed."""

from collections.abc import Callable, Iterable
from typing import Any


def writer_to(streams: Iterable[Any]) -> Callable[[str], None] | None:
    """A reader that has gone away, as `head` does, ends its own log and not the solve."""
    remaining = list(streams)

    def write(text: str) -> None:
        for stream in list(remaining):
            encoding = getattr(stream, "encoding", None) or "utf-8"
            try:
                stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
                stream.flush()
            except BrokenPipeError:
                remaining.remove(stream)

    return write if remaining else None
