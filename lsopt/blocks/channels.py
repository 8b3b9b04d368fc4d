"""How ranks reach each other: through the user's MPI communicator, or over pairs of sockets."""

import contextlib
import socket
import struct
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from lsopt.arrays import Floats
from lsopt.runtime.threads import available_cores

_LENGTH = struct.Struct("Q")
POLLING = 2e-4  # seconds: a few times what it costs to fall asleep and be woken


class MpiChannel:
    def __init__(self, communicator: Any) -> None:
        self._mpi = communicator
        self.rank: int = communicator.rank
        self.size: int = communicator.size

    def all_numbers(self, mine: Floats) -> Floats:
        rows = np.empty((self.size, len(mine)))
        self._mpi.Allgather(mine, rows)
        return rows

    def all_bytes(self, mine: bytes) -> list[bytes]:
        return list(self._mpi.allgather(mine))

    def reduced(self, values: Floats, operation: np.ufunc) -> Floats:
        """Each rank combines a slice, so that none receives more than twice the vector."""
        length = len(values)
        slices = np.zeros((self.size, -(-length // self.size)))
        slices.reshape(-1)[:length] = values
        mine = np.empty_like(slices)
        self._mpi.Alltoall(slices, mine)
        self._mpi.Allgather(operation.reduce(mine), slices)
        return slices.reshape(-1)[:length]


class Disconnected(BaseException):
    """Another rank has gone, or an exchange was cut short. No further one is possible."""


def parent_of(rank: int) -> int:
    """In a binomial tree. The ranks below each one follow it without a gap."""
    return rank & (rank - 1)


class SocketChannel:
    """A message goes up the tree, and the first rank sends the result down again.

    The sockets come in pairs without an address, so nothing else can connect to one.
    """

    def __init__(self, rank: int, size: int, sockets: dict[int, socket.socket]) -> None:
        """`sockets` lead to the rank's parent and children, by their ranks."""
        self.rank = rank
        self.size = size
        self._parent = sockets[parent_of(rank)] if rank else None
        self._children = [sockets[other] for other in sorted(sockets) if other > rank]
        self._sockets = list(sockets.values())
        # Without a core for each rank, one that polls keeps the awaited one from running.
        self._polling = POLLING if size <= available_cores() else 0.0

    def all_numbers(self, mine: Floats) -> Floats:
        rows = self._through_tree(mine.tobytes(), _joined)
        return np.frombuffer(rows).reshape(self.size, -1)

    def all_bytes(self, mine: bytes) -> list[bytes]:
        rest = memoryview(self._through_tree(_LENGTH.pack(len(mine)) + mine, _joined))
        parts = []
        while rest:
            end = _LENGTH.size + _LENGTH.unpack_from(rest)[0]
            parts.append(bytes(rest[_LENGTH.size : end]))
            rest = rest[end:]
        return parts

    def reduced(self, values: Floats, operation: np.ufunc) -> Floats:
        def combined(first: Any, second: bytearray) -> bytearray:
            operation(np.frombuffer(first), np.frombuffer(second), out=np.frombuffer(second))
            return second

        return np.frombuffer(self._through_tree(values.tobytes(), combined))

    def _through_tree(self, data: Any, combine: Callable[[Any, bytearray], Any]) -> Any:
        try:
            for child in self._children:
                data = combine(data, self._received(child))
            if self._parent:
                send(self._parent, data)
                data = self._received(self._parent)
            for child in reversed(self._children):
                send(child, data)
        except BaseException as error:
            for end in self._sockets:
                end.close()
            if isinstance(error, OSError | EOFError | KeyboardInterrupt):
                raise Disconnected from error
            raise
        return data

    def _received(self, source: socket.socket) -> bytearray:
        deadline = time.perf_counter() + self._polling
        while time.perf_counter() < deadline:
            with contextlib.suppress(BlockingIOError):
                source.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
                break
        return received(source)


def _joined(first: bytes, second: bytearray) -> bytes:
    return first + second


def send(target: socket.socket, data: bytes) -> None:
    target.sendall(_LENGTH.pack(len(data)) + data)


def received(source: socket.socket) -> bytearray:
    return _exactly(source, _LENGTH.unpack(_exactly(source, _LENGTH.size))[0])


def _exactly(source: socket.socket, length: int) -> bytearray:
    data = bytearray(length)
    rest = memoryview(data)
    while rest:
        if not (count := source.recv_into(rest)):
            raise EOFError
        rest = rest[count:]
    return data
