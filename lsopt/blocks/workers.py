"""Ranks on this machine, started by lsopt itself. worker.py is their side."""

import codecs
import contextlib
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import IO, Any, TextIO, TypeVar, cast

from lsopt.blocks.channels import parent_of, received
from lsopt.blocks.courier import Courier
from lsopt.blocks.worker import FOLLOWED, Orders, Outcome
from lsopt.errors import InputError
from lsopt.runtime.control_groups import kills_for_memory
from lsopt.runtime.streams import writer_to
from lsopt.runtime.threads import ONE_THREAD

T = TypeVar("T")
GRACE = 3.0  # seconds for a process to end by itself
WATCH = 0.2  # seconds between two looks at the workers
LAST_WORDS = 2000  # characters of a dead worker's output that its message quotes
# A user's module may start MPI as it is imported, as mpi-sppy does. It must not take the worker
# for the caller's own rank of a job, nor listen on the network.
_OF_A_RANK = (
    *("PMI_", "PMIX_", "HYDI_", "OMPI_COMM_WORLD_", "OMPI_APP_CTX_", "OMPI_UNIVERSE_"),
    *("OMPI_MCA_orte_", "OMPI_MCA_ess", "OMPI_MCA_pmix"),
)
_WITHOUT_NETWORK = {"UCX_TLS": "self,sm", "FI_PROVIDER": "shm"}
_ADVICE = "leave workers out, or run the script under mpiexec and pass a communicator"


def on_workers(count: int, work: Callable[[], T], courier: Courier) -> T:
    """The first rank's result of `work`, which all run. Their output and warnings come here."""
    if os.name != "posix":
        raise InputError(f"workers={count} needs Linux or macOS; {_ADVICE}")
    if getattr(sys, "frozen", False) or not sys.executable:
        raise InputError(f"workers={count} needs a Python interpreter to start; {_ADVICE}")
    try:
        pickled = courier.dumps(work, with_code=True)
    except Exception as error:
        raise InputError(
            f"build, shared and data must go to the workers, but cannot be pickled: {error}"
        ) from error
    outcome: Outcome = courier.loads(_run(count, pickled))
    for category, text in outcome.warnings:
        warnings.warn(text, category, stacklevel=2)
    if outcome.error:
        raise outcome.error
    result: T = outcome.result
    return result


def _run(count: int, work: bytes) -> bytes:
    kills = kills_for_memory()
    with contextlib.ExitStack() as stack:
        try:
            workers = _started(count, stack)
        except OSError as error:
            raise InputError(f"the system cannot start {count} workers: {error}") from error
        stack.callback(_kill, workers)
        for worker in workers:
            worker.give(work)
        try:
            outcome = _awaited(workers)
        except KeyboardInterrupt:  # the ranks stop at their best point; a second one ends them
            for worker in workers:
                worker.process.send_signal(signal.SIGINT)
            if (outcome := _awaited(workers)) is None:
                raise
        if outcome is not None:
            for worker in workers:  # so that the files which build has left open are flushed
                worker.wait()
            return outcome
        dead = _first_to_die(workers)
    raise RuntimeError(f"a worker process died: {dead.cause(kills_for_memory() > kills)}")


def _started(count: int, stack: contextlib.ExitStack) -> list["_Worker"]:
    with contextlib.ExitStack() as theirs:
        peers: list[dict[int, int]] = [{} for _ in range(count)]
        for rank in range(1, count):
            up, down = map(theirs.enter_context, socket.socketpair())
            peers[rank][parent_of(rank)] = up.fileno()
            peers[parent_of(rank)][rank] = down.fileno()
        workers = []
        for rank in range(count):
            workers.append(_Worker(rank, count, peers[rank]))
            stack.callback(workers[-1].close)
        return workers


def _awaited(workers: list["_Worker"]) -> bytes | None:
    """The outcome, or None as soon as a worker has died."""
    line = workers[0].line
    while all(worker.process.poll() in (None, FOLLOWED) for worker in workers):
        line.settimeout(WATCH)
        with contextlib.suppress(TimeoutError):
            line.recv(1, socket.MSG_PEEK)
            line.settimeout(None)
            try:
                return bytes(received(line))
            except (EOFError, OSError):
                return None
    return None


def _first_to_die(workers: list["_Worker"]) -> "_Worker":
    """The others end as they lose their sockets to it."""
    for _ in range(int(GRACE / WATCH)):
        for worker in workers:
            if worker.process.poll() not in (None, FOLLOWED):
                return worker
        time.sleep(WATCH)
    return workers[0]


def _kill(workers: list["_Worker"]) -> None:
    for worker in workers:
        worker.process.kill()


class _Worker:
    def __init__(self, rank: int, size: int, peers: dict[int, int]) -> None:
        self.line, theirs = socket.socketpair()
        self._orders = Orders(rank, size, peers, theirs.fileno(), _replaces_ipopt(), b"")
        self._last_words = ""
        settings = {k: v for k, v in os.environ.items() if not k.startswith(_OF_A_RANK)}
        with theirs:
            self.process: Any = subprocess.Popen(
                # -P keeps the script's folder off the path.
                [sys.executable, "-u", "-P", str(Path(__file__).with_name("bootstrap.py"))],
                env=settings | ONE_THREAD | _WITHOUT_NETWORK,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                pass_fds=[theirs.fileno(), *peers.values()],
                start_new_session=True,
            )
        self._relays = [
            threading.Thread(target=self._relay, args=ends, daemon=True)
            for ends in ((self.process.stdout, sys.stdout), (self.process.stderr, sys.stderr))
        ]
        for relay in self._relays:
            relay.start()
        self._input = cast(IO[bytes], self.process.stdin)
        with contextlib.suppress(BrokenPipeError):  # it has died, which shows later
            pickle.dump((list(map(str, sys.path)), sys.argv, _module_places()), self._input)
            self._input.flush()

    def give(self, work: bytes) -> None:
        with contextlib.suppress(BrokenPipeError), self._input as orders:
            pickle.dump(self._orders._replace(work=work), orders)

    def wait(self) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(GRACE)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self.line.close()
        with contextlib.suppress(BrokenPipeError):
            self._input.close()
        for relay in self._relays:
            relay.join(GRACE)

    def cause(self, lacked_memory: bool) -> str:
        code = self.process.returncode
        who = f"rank {self._orders.rank}"
        if code == -signal.SIGKILL:
            killer = "the system, for lack of memory" if lacked_memory else "SIGKILL, from outside"
            return f"{who} was killed by {killer}"
        if code < 0:
            ending = f"{who} was ended by {_signal_name(-code)} ({signal.strsignal(-code)})"
        else:
            ending = f"{who} exited with code {code}"
        if words := self._last_words.strip():
            return f"{ending}. Its last output was:\n{words}"
        return ending

    def _relay(self, pipe: IO[bytes], stream: TextIO) -> None:
        """Through Python's own streams, which a notebook shows."""
        write = writer_to([stream])
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        with pipe:
            while data := os.read(pipe.fileno(), 1 << 16):
                text = decoder.decode(data)
                self._last_words = (self._last_words + text)[-LAST_WORDS:]
                if write:
                    write(text)


def _signal_name(number: int) -> str:
    return next((known.name for known in signal.Signals if known == number), f"signal {number}")


def _replaces_ipopt() -> bool:
    replacement = sys.modules.get("lsopt.plugin.replacement")
    return bool(replacement and replacement.is_replaced())


def _module_places() -> dict[str, tuple[str, list[str] | None]]:
    """By the name of each top-level module: its file, and its folders if it is a package."""
    places = {}
    for name, module in list(sys.modules.items()):
        if "." in name or not issubclass(type(module), ModuleType):
            continue
        spec = object.__getattribute__(module, "__dict__").get("__spec__")  # wakes no lazy module
        if spec and spec.name == name and spec.has_location and os.path.isfile(spec.origin):
            folders = spec.submodule_search_locations
            places[name] = spec.origin, None if folders is None else list(folders)
    return places
