"""What the caller of a solve provides, and what all its attempts share."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from lsopt.arrays import Floats
from lsopt.driver.output_file import Detail
from lsopt.jit import COMPILE_SECONDS
from lsopt.result import Record, Usage


def _clock() -> float:
    """Stands still while kernels compile, so that a first run does not use up its time limit."""
    return time.perf_counter() - sum(COMPILE_SECONDS)


@dataclass
class Request:
    write: Callable[[str], None] | None = None
    callback: Callable[[Record, Floats], bool | None] | None = None
    started: float = field(default_factory=_clock)
    usage: Usage = field(default_factory=Usage)
    notes: list[str] = field(default_factory=list)
    history: list[Record] = field(default_factory=list)
    details: list[Detail] = field(default_factory=list)  # of each record
    restarts: list[int] = field(default_factory=list)
    interrupted: bool = False

    def start_over(self, note: str) -> None:
        """Forget the iterations so far, and say why."""
        if note not in self.notes:
            self.notes.append(note)
        self.history, self.details, self.restarts = [], [], []

    def elapsed(self) -> float:
        return _clock() - self.started
