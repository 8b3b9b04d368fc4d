"""The threads of a solve: its own few, and none in the numerical libraries.

NumPy, SciPy and CHOLMOD each bring a thread pool, and CHOLMOD starts four OpenMP threads
whatever the machine. On the short vectors and small blocks of a sparse solve they mostly wait
for each other. Ours take work that was divided beforehand, so a result does not depend on timing.
"""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar, copy_context
from typing import TYPE_CHECKING, TypeVar

from threadpoolctl import LibController, ThreadpoolController

from lsopt.runtime.control_groups import cpu_quota

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

T = TypeVar("T")
MOST_BY_DEFAULT = 4
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_BRING_POOLS = "scipy.linalg", "sksparse.cholmod"


class _Pools:
    def __init__(self) -> None:
        self._lock, self._solves = threading.Lock(), 0
        self._loaded: list[bool] = []
        self._libraries: list[LibController] = []
        self._before: dict[str, tuple[LibController, int]] = {}

    def limit(self, entering: int = 0) -> None:
        """Also call this after importing a library, to cover its pool."""
        with self._lock:
            self._solves += entering
            if (loaded := [name in sys.modules for name in _BRING_POOLS]) != self._loaded:
                self._loaded, self._libraries = loaded, ThreadpoolController().lib_controllers
            for library in self._libraries if self._solves else ():
                if library.user_api == "blas" and library.filepath not in self._before:
                    if (threads := library.num_threads) != 1:
                        self._before[library.filepath] = library, threads
                        library.set_num_threads(1)

    def release(self) -> None:
        with self._lock:
            self._solves -= 1
            while self._before and not self._solves:
                library, threads = self._before.popitem()[1]
                library.set_num_threads(threads)

    @contextlib.contextmanager
    def without_openmp(self) -> Iterator[None]:
        """For this thread alone. A limit on the thread count would not override CHOLMOD's."""
        runtimes = [library.dynlib for library in self._libraries if library.user_api == "openmp"]
        runtimes = [
            runtime for runtime in runtimes if hasattr(runtime, "omp_get_max_active_levels")
        ]
        levels = [runtime.omp_get_max_active_levels() for runtime in runtimes]
        for runtime in runtimes:
            runtime.omp_set_max_active_levels(0)
        try:
            yield
        finally:
            for runtime, level in zip(runtimes, levels, strict=True):
                runtime.omp_set_max_active_levels(level)


POOLS = _Pools()


_count = ContextVar("threads", default=1)


def thread_count() -> int:
    return _count.get()


class using_threads:
    """0 asks for the cores that the process may use, within reason."""

    def __init__(self, count: int) -> None:
        self._count = count or min(available_cores(), MOST_BY_DEFAULT)

    def __enter__(self) -> None:
        self._token = _count.set(self._count)
        POOLS.limit(entering=1)

    def __exit__(self, *_: object) -> None:
        POOLS.release()
        _count.reset(self._token)


def available_cores() -> int:
    """Threads beyond a container's quota would only use it up sooner, and then all wait."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return max(1, int(min(cores, cpu_quota())))


@functools.cache
def _helpers(count: int, process: int) -> "ThreadPoolExecutor":
    """A forked process has none of its parent's threads, so it gets a pool of its own."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(count, "lsopt")


def in_parallel(jobs: Sequence[Callable[[], T]]) -> list[T]:
    """The jobs' results. They run at the same time only while they release the GIL."""
    if len(jobs) < 2 or thread_count() == 1:
        return [job() for job in jobs]
    others = []
    with contextlib.suppress(RuntimeError):  # once the main thread has ended, no pool takes work
        pool = _helpers(thread_count() - 1, os.getpid())
        for job in jobs[1:]:
            others.append(pool.submit(copy_context().run, job))
    try:
        first, *last = [job() for job in (jobs[0], *jobs[1 + len(others) :])]
    finally:  # even after an interrupt, nothing may still be writing to the caller's arrays
        rest = [other.result() for other in others]
    return [first, *rest, *last]
