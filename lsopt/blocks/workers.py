"""Ranks on this machine, started by lsopt itself. worker.py is their side."""

import codecs
import contextlib
import importlib.util
import os
import pickle
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TextIO, TypeVar

import cloudpickle

from lsopt.errors import InputError
from lsopt.runtime.streams import writer_to
from lsopt.runtime.threads import ONE_THREAD

T = TypeVar("T")
WORK, OUTCOME, LOCK = "work", "outcome", "lock"  # files
_OF_A_LAUNCHER = "PMI_", "PMIX_", "HYDI_", "OMPI_"  # set if this process is itself a rank
GRACE = 3.0  # seconds for mpiexec to end its ranks


def on_workers(count: int, work: Callable[[], T]) -> T:
    """The first rank's result of `work`, which all run. Their output and warnings come here."""
    import fcntl

    command = [_mpiexec(), "-n", str(count), sys.executable, "-u", "-m", "lsopt.blocks.worker"]
    with tempfile.TemporaryDirectory(prefix="lsopt") as name, open(Path(name, LOCK), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # until this process lets go or dies; then they end too
        Path(name, WORK).write_bytes(_pickled(work))
        code = _run([*command, name])
        if code or not Path(name, OUTCOME).exists():
            raise RuntimeError(
                f"a worker process died, and mpiexec ended with code {code}; "
                "the system may have run out of memory"
            )
        result, error, warned = pickle.loads(Path(name, OUTCOME).read_bytes())
    for category, text in warned:
        warnings.warn(text, category, stacklevel=2)
    if error:
        raise error
    found: T = result
    return found


def _mpiexec() -> str:
    found = shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or shutil.which("mpiexec")
    if not (found and importlib.util.find_spec("mpi4py")):
        raise InputError("workers needs mpi4py and mpiexec: install lsopt with its mpi extra")
    return found


def _pickled(work: Callable[[], Any]) -> bytes:
    try:
        return bytes(cloudpickle.dumps(work))
    except Exception as error:
        raise InputError(
            f"build, shared and data must go to the workers, but cannot be pickled: {error}"
        ) from error


def _run(command: list[str]) -> int:
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_OF_A_LAUNCHER)}
    environment |= ONE_THREAD
    environment["PYTHONPATH"] = os.pathsep.join(map(str, sys.path))
    pipes: Any = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = subprocess.Popen(command, env=environment, start_new_session=True, **pipes)
    relays = [
        threading.Thread(target=_relay, args=ends, daemon=True)
        for ends in ((process.stdout, sys.stdout), (process.stderr, sys.stderr))
    ]
    try:
        for relay in relays:
            relay.start()
        try:
            return process.wait()
        except KeyboardInterrupt:  # the ranks stop at their best point; a second one ends them
            process.send_signal(signal.SIGINT)
            return process.wait()
    finally:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(GRACE)
        process.kill()
        for relay in relays:
            relay.join(GRACE)


def _relay(pipe: IO[bytes], stream: TextIO) -> None:
    """Through Python's own streams, which a notebook shows."""
    write, decoder = writer_to([stream]), codecs.getincrementaldecoder("utf-8")("replace")
    with pipe:
        while write and (data := os.read(pipe.fileno(), 1 << 16)):
            write(decoder.decode(data))
