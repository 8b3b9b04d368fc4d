"""Ranks as threads of the test's own process, which start far sooner than mpiexec's."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

PATIENCE = 60  # seconds, after which a rank that waits alone fails the test


class Communicator:
    def __init__(self, rank, board, barrier):
        self.rank, self.size, self._board, self._barrier = rank, len(board), board, barrier

    def allgather(self, item):
        self._board[self.rank] = item
        self._barrier.wait(PATIENCE)
        items = list(self._board)
        self._barrier.wait(PATIENCE)
        return items

    def Allgather(self, mine, everyone):
        everyone[:] = self.allgather(mine.copy())

    def Alltoall(self, slices, mine):
        mine[:] = np.array(self.allgather(slices.copy()))[:, self.rank]


def on_ranks(count, work):
    """Each rank's result of `work(communicator)`. If one raises, all must raise the same."""
    board, barrier = [None] * count, threading.Barrier(count)
    with ThreadPoolExecutor(count) as pool:
        runs = [pool.submit(work, Communicator(rank, board, barrier)) for rank in range(count)]
    assert len({repr(run.exception()) for run in runs}) == 1, [run.exception() for run in runs]
    return [run.result() for run in runs]
