"""Text in and out: files as editors save them, and streams that may fail."""

import codecs
from collections.abc import Callable, Iterable
from typing import TextIO


def decoded(data: bytes, errors: str) -> str:
    """UTF-8, or UTF-16 if a byte-order mark says so."""
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_wide else "utf-8-sig", errors)


def writer_to(streams: Iterable[TextIO]) -> Callable[[str], None] | None:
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
