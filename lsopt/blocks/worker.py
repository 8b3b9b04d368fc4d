"""A rank that workers.py has started. Its orders come on standard input."""

import faulthandler
import os
import pickle
import socket
import sys
import threading
import warnings
from typing import Any, NamedTuple

from lsopt.blocks.channels import Disconnected, SocketChannel, send
from lsopt.blocks.team import Team
from lsopt.runtime import ranks
from lsopt.runtime.memory import keep_freed_memory

FOLLOWED = 86  # the exit code of a worker that ends as it should; a user's code may exit with 0


class Orders(NamedTuple):
    rank: int
    size: int
    peers: dict[int, int]  # by rank: the file descriptor of the socket to it
    caller: int  # that of the socket for the outcome
    replaces_ipopt: bool
    work: bytes


class Outcome(NamedTuple):
    result: Any
    error: BaseException | None
    warnings: list[tuple[type[Warning], str]]


def main() -> None:
    faulthandler.enable()
    keep_freed_memory()
    orders: Orders = pickle.load(sys.stdin.buffer)
    caller = _inherited(orders.caller)
    peers = {rank: _inherited(descriptor) for rank, descriptor in orders.peers.items()}
    threading.Thread(target=_end_with, args=[caller], daemon=True).start()
    team = Team(SocketChannel(orders.rank, orders.size, peers))
    try:
        outcome = _outcome(team, orders)
    except Disconnected:
        os._exit(FOLLOWED)  # without waiting for threads that build may have started
    if team.rank == 0:
        send(caller, team.courier.dumps(outcome))
    sys.exit(FOLLOWED)


def _inherited(descriptor: int) -> socket.socket:
    os.set_inheritable(descriptor, False)
    return socket.socket(fileno=descriptor)


def _outcome(team: Team, orders: Orders) -> Outcome:
    def work() -> Any:
        if orders.replaces_ipopt:
            from lsopt.plugin.replacement import replace_ipopt

            replace_ipopt()
        return pickle.loads(orders.work)()

    result = None
    failure = None
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = team.run(work)
        except Disconnected:
            raise
        except BaseException as error:
            failure = team.portable(error)
    own = [(warning.category, str(warning.message)) for warning in caught]
    told = dict.fromkeys(team.run(lambda: ranks.chained(own)))
    return Outcome(result, failure, list(told))


def _end_with(caller: socket.socket) -> None:
    """The caller sends nothing here, so this returns only once it has gone."""
    try:
        caller.recv(1)
    finally:
        os._exit(FOLLOWED)
