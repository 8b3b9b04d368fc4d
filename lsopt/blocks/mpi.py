"""The ranks of an mpi4py communicator, as a team that never hangs on an error.

Every exchange begins with a message of one size that says where in the code its sender is. So a
rank that has failed can answer whatever the others ask next, and ranks out of step notice it.
"""

import contextlib
import pickle
import sys
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from lsopt.arrays import Floats
from lsopt.runtime import ranks

T = TypeVar("T")
PLACE, LENGTH, HEADER = range(3)
MESSAGE = 64  # numbers; a longer vector follows its header
FAILED, FINISHED = -1, -2  # places
ON_RANK = "On rank "
CALLERS = 4  # frames whose lines tell a place


class _Ended(BaseException):
    """All ranks know of this error. No handler within the solve may take it for its own."""


class MpiTeam:
    def __init__(self, communicator: Any) -> None:
        self._mpi, self.rank, self.size = communicator, communicator.rank, communicator.size
        self._mine, self._all = np.zeros(MESSAGE), np.zeros((self.size, MESSAGE))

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

    def _meet(self, place: int, length: int = 0, error: BaseException | None = None) -> None:
        self._mine[PLACE], self._mine[LENGTH] = place, length
        self._mpi.Allgather(self._mine, self._all)
        headers = self._all[:, :HEADER].tolist()
        if place != FAILED and headers.count(headers[0]) == self.size:
            return
        for rank, sent in enumerate(self._mpi.allgather(error and portable(error, self.rank))):
            if sent:
                raise _Ended(error if rank == self.rank else pickle.loads(sent))
        places = "; ".join(self._mpi.allgather(_described_place()))
        raise _Ended(
            RuntimeError(f"the ranks are out of step, which is a fault of lsopt: {places}")
        )

    def combined(self, values: Floats, operation: np.ufunc) -> Floats:
        length = len(values)
        if is_short := HEADER + length <= MESSAGE:
            self._mine[HEADER : HEADER + length] = values
        self._meet(_place(), length)
        if is_short:
            return np.asarray(operation.reduce(self._all[:, HEADER : HEADER + length]))
        # Each rank combines a slice, so that none receives more than twice the vector.
        slices = np.zeros((self.size, -(-length // self.size)))
        slices.reshape(-1)[:length], mine = values, np.empty_like(slices)
        self._mpi.Alltoall(slices, mine)
        self._mpi.Allgather(operation.reduce(mine), slices)
        return slices.reshape(-1)[:length]

    def gathered(self, item: T) -> list[T]:
        sent = cloudpickle.dumps(item)  # if this fails, the others have not begun to wait for it
        self._meet(_place())
        return [pickle.loads(each) for each in self._mpi.allgather(sent)]


def _place() -> int:
    frame: Any = sys._getframe(2)
    place = 0
    for _ in range(CALLERS):
        place, frame = place * 1021 + frame.f_lineno, frame.f_back
    return place


def _described_place() -> str:
    frames = (sys._getframe(depth) for depth in range(4 + CALLERS, 3, -1))
    return " > ".join([f"{frame.f_code.co_name}:{frame.f_lineno}" for frame in frames])


def portable(error: BaseException, rank: int) -> bytes:
    """A traceback does not survive pickling, so the first rank to send it adds it as a note."""
    copy: BaseException = RuntimeError(f"{type(error).__name__}: {error}")
    with contextlib.suppress(Exception):
        copy = pickle.loads(cloudpickle.dumps(error))
    if not any(note.startswith(ON_RANK) for note in getattr(copy, "__notes__", ())):
        copy.add_note(f"{ON_RANK}{rank}:\n" + "".join(traceback.format_exception(error)))
    return bytes(cloudpickle.dumps(copy))
