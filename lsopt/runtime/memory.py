"""How much memory the process can still have, and the allocator of one that is lsopt's own.

A large allocation is predicted first. Left to fail, it would abort the process inside a Rust
library, or have it killed by the system once the pages are touched.
"""

import contextlib
import ctypes
import math
import os
import sys
from collections.abc import Callable, Iterator
from typing import TypeVar

from lsopt.runtime import control_groups, ranks

T = TypeVar("T")
MIB, GIB = 2**20, 2**30
SMALL = 16 * MIB  # asking the system would take a noticeable share of the time to use this much
USABLE = 0.9  # the share of the free memory that one allocation may take
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for its settings


class NotEnoughMemory(MemoryError):
    """Raised in place of an allocation that would not fit. Its text is one clause."""

    def __init__(self, what: str, needed: float, free: float) -> None:
        super().__init__(what, needed, free)
        self.what, self.needed, self.free = what, needed, free

    def __str__(self) -> str:
        needed, free = _in_words(self.needed), _in_words(self.free)
        return f"{self.what} needs about {needed}, but only {free} is available"


def fits(needed: float) -> bool:
    """Whether this process can have so many more bytes."""
    return needed <= SMALL or needed <= available()


def require(needed: float, what: str = "the factorisation") -> None:
    """Each rank decides for itself, so that it may be called anywhere. See `on_all_ranks`."""
    if needed > SMALL and needed > (free := available()):
        raise NotEnoughMemory(what, needed, free)


def on_all_ranks(work: Callable[[], T]) -> T:
    """If one rank lacks memory for its work, all raise its error. The work must not communicate."""
    shortage = None
    try:
        result = work()
    except NotEnoughMemory as error:
        shortage = error.args
    if ranks.any(shortage is not None):
        raise NotEnoughMemory(*next(filter(None, ranks.gather(shortage))))
    return result


def available() -> float:
    """The bytes that one allocation may take without swapping. Infinite if nothing is known."""
    free = min([_physical(), *_within_resource_limits(), control_groups.free_memory()])
    return USABLE * max(free, 0.0)


def _physical() -> float:
    if kibibytes := _table("meminfo").get("MemAvailable"):
        return 1024 * kibibytes
    try:  # macOS tells only the total
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return math.inf


def _within_resource_limits() -> Iterator[float]:
    if sys.platform == "win32":
        return
    import resource

    for kind, use in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            yield limit - 1024 * _table("self/status").get(use, 0)


def _table(name: str) -> dict[str, int]:
    return control_groups.table(control_groups.PROC / name)


def _in_words(size: float) -> str:
    if size < GIB:
        return f"{size / MIB:.0f} MiB"
    return f"{size / GIB:.1f} GiB" if size < 10 * GIB else f"{size / GIB:,.0f} GiB"


def keep_freed_memory() -> None:
    """glibc would hand each large temporary array back to the system, and fault it in again."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):  # another C library
            set_option = ctypes.CDLL(None).mallopt
            set_option(_MMAP_THRESHOLD, 2**25)
            set_option(_TRIM_THRESHOLD, 2**28)
