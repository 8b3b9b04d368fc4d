"""What the caller of a solve provides."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from lsopt.arrays import Floats
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Usage
from lsopt.jit import COMPILE_SECONDS
from lsopt.result import Record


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
    takes_integers: bool = False  # the interface has a way to report a search
    iterate: Iterate | None = None  # the one that the callback is called with
    interrupted: bool = False

    def note(self, text: str) -> bool:
        """True if it is news."""
        is_new = text not in self.notes
        if is_new:
            self.notes.append(text)
        return is_new

    def show(self, iterate: Iterate | None) -> None:
        self.iterate = iterate

    def interrupt(self) -> None:
        self.interrupted = True

    def elapsed(self) -> float:
        return _clock() - self.started
