"""The allocator of a process that is lsopt's own."""

import contextlib
import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for its settings


def keep_freed_memory() -> None:
    """glibc would hand each large temporary array back to the system, and fault it in again."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):  # another C library
            set_option = ctypes.CDLL(None).mallopt
            set_option(_MMAP_THRESHOLD, 2**25)
            set_option(_TRIM_THRESHOLD, 2**28)
