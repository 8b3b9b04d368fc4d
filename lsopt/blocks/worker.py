"""A rank that workers.py has started: `python -m lsopt.blocks.worker FOLDER`."""

import fcntl
import os
import pickle
import shutil
import sys
import threading
import traceback
import warnings
from pathlib import Path
from typing import Any

from mpi4py import MPI

from lsopt.blocks.mpi import Team, portable
from lsopt.blocks.workers import LOCK, OUTCOME, WORK
from lsopt.runtime.memory import keep_freed_memory


def main(folder: Path) -> None:
    threading.Thread(target=_end_with_caller, args=[folder], daemon=True).start()
    keep_freed_memory()
    work = (folder / WORK).read_bytes()
    result: Any = None
    failure, team = None, Team(MPI.COMM_WORLD)
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = team.run(lambda: pickle.loads(work)())
        except BaseException as error:
            failure = error
    warned = MPI.COMM_WORLD.gather([(w.category, str(w.message)) for w in caught])
    causes = MPI.COMM_WORLD.gather(_cause_of(failure))
    if team.rank == 0 and warned and causes:
        if failure:
            for cause in [cause for cause in causes if cause][:1]:
                failure.add_note(cause)
            failure = pickle.loads(portable(failure))
        told = list(dict.fromkeys(warning for part in warned for warning in part))
        (folder / OUTCOME).write_bytes(pickle.dumps((result, failure, told)))


def _cause_of(failure: BaseException | None) -> str:
    """A traceback does not survive pickling, and the user needs the one through their own code."""
    cause = failure and failure.__cause__
    return "In a worker:\n" + "".join(traceback.format_exception(cause)) if cause else ""


def _end_with_caller(folder: Path) -> None:
    try:
        with open(folder / LOCK) as lock:
            fcntl.flock(lock, fcntl.LOCK_SH)
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        os._exit(1)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
