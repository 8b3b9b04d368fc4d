"""Ranks as a team that never hangs on an error.

Every exchange begins with a message of one size that says where in the code its sender is. So a
rank that has failed can answer whatever the others ask next, and ranks out of step notice it.
"""

import contextlib
import sys
import traceback
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from lsopt.arrays import Floats
from lsopt.blocks.courier import Courier
from lsopt.runtime import ranks

T = TypeVar("T")
PLACE, LENGTH, HEADER = range(3)
MESSAGE = 64  # numbers; a longer vector follows its header
FAILED, FINISHED = -1, -2  # places
ON_RANK = "On rank "
CALLERS = 4  # frames whose lines tell a place


class Channel(Protocol):
    """What carries the messages. All ranks make the same calls in the same order."""

    rank: int
    size: int

    def all_numbers(self, mine: Floats) -> Floats:
        """A row for each rank."""

    def all_bytes(self, mine: bytes) -> list[bytes]: ...

    def reduced(self, values: Floats, operation: np.ufunc) -> Floats:
        """Entry by entry, with the same bits on all ranks."""


class _Ended(BaseException):
    """All ranks know of this error. No handler within the solve may take it for its own."""


class Team:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self.rank = channel.rank
        self.size = channel.size
        self.courier = Courier()
        self._mine = np.zeros(MESSAGE)

    def run(self, work: Callable[[], T]) -> T:
        """If it raises on any rank, all raise the first such rank's error."""
        try:
            try:
                with ranks.within(self):
                    result = work()
            except _Ended:
                raise
            except BaseException as error:
                self._meet(FAILED, error=error)
            self._meet(FINISHED)
        except _Ended as ended:
            failure = ended.args[0]
        else:
            return result
        raise failure

    def _meet(self, place: int, length: int = 0, error: BaseException | None = None) -> Floats:
        self._mine[PLACE] = place
        self._mine[LENGTH] = length
        messages = self._channel.all_numbers(self._mine)
        headers = messages[:, :HEADER].tolist()
        if place != FAILED and headers.count(headers[0]) == self.size:
            return messages
        mine = b"" if error is None else self.courier.dumps(self.portable(error))
        for rank, sent in enumerate(self._channel.all_bytes(mine)):
            if sent:
                raise _Ended(error if rank == self.rank else self.courier.loads(sent))
        places = b"; ".join(self._channel.all_bytes(_described_place().encode())).decode()
        raise _Ended(
            RuntimeError(f"the ranks are out of step, which is a fault of lsopt: {places}")
        )

    def combined(self, values: Floats, operation: np.ufunc) -> Floats:
        length = len(values)
        if is_short := HEADER + length <= MESSAGE:
            self._mine[HEADER : HEADER + length] = values
        messages = self._meet(_place(), length)
        if is_short:
            return np.asarray(operation.reduce(messages[:, HEADER : HEADER + length]))
        return self._channel.reduced(values, operation)

    def gathered(self, item: T) -> list[T]:
        sent = self.courier.dumps(item)  # if this fails, the others have not begun to wait for it
        self._meet(_place())
        return [self.courier.loads(each) for each in self._channel.all_bytes(sent)]

    def portable(self, error: BaseException) -> BaseException:
        """A traceback does not survive pickling, so the first rank to send it adds it as a note."""
        copy: BaseException = RuntimeError(f"{type(error).__name__}: {error}")
        with contextlib.suppress(Exception):
            copy = self.courier.loads(self.courier.dumps(error))
        if not any(note.startswith(ON_RANK) for note in getattr(copy, "__notes__", ())):
            copy.add_note(f"{ON_RANK}{self.rank}:\n" + "".join(traceback.format_exception(error)))
        return copy


def _place() -> int:
    frame: Any = sys._getframe(2)
    place = 0
    for _ in range(CALLERS):
        place = place * 1021 + frame.f_lineno
        frame = frame.f_back
    return place


def _described_place() -> str:
    frames = (sys._getframe(depth) for depth in range(4 + CALLERS, 3, -1))
    return " > ".join([f"{frame.f_code.co_name}:{frame.f_lineno}" for frame in frames])
