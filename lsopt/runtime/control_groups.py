"""The limits that Linux's control groups put on this process, as in a container or a batch job."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path

PROC = Path("/proc")
ROOT = Path("/sys/fs/cgroup")


def free_memory() -> float:
    """In bytes. The cache of unused files counts as free, since it can be reclaimed."""
    free = math.inf
    for version, folder in _enclosing("memory"):
        if version == 2:
            files = "memory.max", "memory.current"
            cache = "inactive_file"
        else:
            files = "memory.limit_in_bytes", "memory.usage_in_bytes"
            cache = "total_inactive_file"
        limit, used = (_text(folder / name) for name in files)
        if limit.isdigit() and used.isdigit():
            cached = table(folder / "memory.stat").get(cache, 0)
            free = min(free, int(limit) - int(used) + cached)
    return free


@functools.cache
def cpu_quota() -> float:
    """In cores: the CPU time allowed in each period, over the period."""
    cores = math.inf
    for version, folder in _enclosing("cpu"):
        if version == 2:
            quota, _, period = _text(folder / "cpu.max").partition(" ")
        else:
            quota = _text(folder / "cpu.cfs_quota_us")
            period = _text(folder / "cpu.cfs_period_us")
        if quota.isdigit() and period.isdigit():
            cores = min(cores, int(quota) / int(period))
    return cores


def kills_for_memory() -> int:
    """How many processes the system has killed for lack of memory. It only ever grows."""
    files = [PROC / "vmstat"]
    for version, folder in _enclosing("memory"):
        files.append(folder / ("memory.events" if version == 2 else "memory.oom_control"))
    return sum(table(file).get("oom_kill", 0) for file in files)


def _enclosing(controller: str) -> Iterator[tuple[int, Path]]:
    """The version and the folder of the process's group, and of each group around that."""
    for line in _text(PROC / "self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            if not controllers:
                yield 2, ROOT / group
            elif controller in controllers.split(","):
                yield 1, ROOT / controller / group


def table(path: Path) -> dict[str, int]:
    """Of the lines that begin with a name and a number."""
    lines = (line.split() for line in _text(path).splitlines())
    return {w[0].rstrip(":"): int(w[1]) for w in lines if len(w) > 1 and w[1].isdigit()}


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
