"""A rank that workers.py has started: `python -m lsopt.blocks.worker FOLDER`."""

import fcntl
import os
import pickle
import shutil
import sys
import threading
import warnings
from pathlib import Path
from typing import Any

from mpi4py import MPI

from lsopt.blocks.mpi import MpiTeam, portable
from lsopt.blocks.workers import LOCK, OUTCOME, WORK
from lsopt.runtime.memory import keep_freed_memory


def main(folder: Path) -> None:
    threading.Thread(target=_end_with_caller, args=[folder], daemon=True).start()
    keep_freed_memory()
    work = (folder / WORK).read_bytes()
    result: Any = None
    failure, team = None, MpiTeam(MPI.COMM_WORLD)
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = team.run(lambda: pickle.loads(work)())
        except BaseException as error:
            failure = error
    warned = MPI.COMM_WORLD.gather([(w.category, str(w.message)) for w in caught])
    if team.rank == 0 and warned:
        if failure:
            failure = pickle.loads(portable(failure, team.rank))
        told = list(dict.fromkeys(warning for part in warned for warning in part))
        (folder / OUTCOME).write_bytes(pickle.dumps((result, failure, told)))


def _end_with_caller(folder: Path) -> None:
    try:
        with open(folder / LOCK) as lock:
            fcntl.flock(lock, fcntl.LOCK_SH)
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        os._exit(1)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
