"""The processes of `workers=K` run the caller's model, stay private, and say why they die."""

import contextlib
import os
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import lsopt
from lsopt.blocks import channels
from lsopt.errors import InputError
from tests.blocks.cases import in_blocks, pull
from tests.support import python

MODULE = """
import pyomo.environ as pyo
STEP, SENSE = {step}, 1
def build(k):
    m = pyo.ConcreteModel()
    m.s = pyo.Var(initialize=0)
    m.goal = pyo.Objective(expr=(m.s - STEP * k) ** 2, sense=SENSE)
    return m
"""


@pytest.fixture
def project(tmp_path):
    """A script's first lines: it imports its module, and then moves among strays."""
    for folder, step in ("own", 1), ("other", 10):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "plant.py").write_text(MODULE.format(step=step))
    for name in "random", "pickle", "numpy", "lsopt":
        (tmp_path / "other" / f"{name}.py").write_text("raise SystemExit('a stray ran')")
    return f"""
import os, sys, lsopt, pyomo.environ
sys.path.insert(0, {str(tmp_path / "own")!r})
import plant
sys.path.pop(0)
solve = lambda **more: lsopt.solve_blocks(plant.build, range(4), "s", **more).shared["s"]
solve()
os.chdir({str(tmp_path / "other")!r})
"""


def test_workers_import_what_the_caller_imported(project):
    assert float(python(f"{project}print(solve(workers=2))").stdout) == pytest.approx(1.5)


def test_a_sweep_and_a_compilation_run_no_stray_module(project):
    code = """
sys.path.remove("")
from lsopt.jit.build import compile_all
print(lsopt.sweep(plant.build(2), [{}])[0].success, compile_all(False))
"""
    done = python(project + code)
    assert done.stdout.split() == ["True", "True"] and "stray" not in done.stderr


@pytest.mark.parametrize(("change", "part"), [("STEP = 2", "goal"), ("SENSE = -1", "the sense")])
def test_a_module_that_was_changed_after_its_import_is_refused(project, change, part):
    code = f"plant.{change}\ntry:\n    solve(workers=2)\nexcept ValueError as e:\n    print(e)"
    assert f"3: {part} differs between this process and a worker" in python(project + code).stdout


def test_names_and_keys_of_the_scripts_own_classes_come_back_as_they_went():
    code = """
import collections, enum, lsopt
from tests.blocks.cases import pull
Key, Pair = enum.Enum("Key", "size"), collections.namedtuple("Pair", "key year")
class Case:
    def __init__(self, k):
        self.k = k
cases, method = [Case(k) for k in range(4)], Case.__init__
shared = lambda m, _: {Pair(Key.size, 1): m.s}
result = lsopt.solve_blocks(lambda case: pull(case.k)(), cases, shared, workers=2)
(key,) = result.shared
assert type(key) is Pair and key.key is Key.size and Case.__init__ is method
print(result.values[cases[3]]["s"])
"""
    assert float(python(code).stdout) == pytest.approx(1.5)


def addresses_of_this_process():
    found = []
    for descriptor in map(int, os.listdir("/proc/self/fd")):
        with contextlib.suppress(OSError):
            if os.readlink(f"/proc/self/fd/{descriptor}").startswith("socket:"):
                with socket.socket(fileno=os.dup(descriptor)) as end:
                    found.append((end.family, end.getsockname()))
    return found


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs Linux")
def test_workers_have_no_address_and_keep_the_callers_settings(monkeypatch):
    def build(k):
        assert set(addresses_of_this_process()) == {(socket.AF_UNIX, "")}
        assert "PMI_RANK" not in os.environ and os.environ["OMPI_MCA_btl"] == "self"
        assert type(pyo.SolverFactory("ipopt")).__module__.startswith("lsopt")
        return pull(k)()

    monkeypatch.setenv("PMI_RANK", "1")
    monkeypatch.setenv("OMPI_MCA_btl", "self")
    monkeypatch.setattr("lsopt.blocks.call.names_own_module", lambda _: False)
    with lsopt.replace_ipopt():
        assert in_blocks(build, range(5), "s", workers=3).shared["s"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("ending", "text"),
    [
        (lambda: os._exit(3), "rank 1 exited with code 3"),
        (lambda: print("no licence") or os._exit(0), "(?s)rank 1 exited with code 0.*no licence"),
        (os.abort, r"(?s)rank 1 was ended by SIGABRT.*in build"),
    ],
)
def test_a_dead_workers_message_gives_its_cause(ending, text):
    def build(k):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        return ending() if k else pull(k)()

    with pytest.raises(RuntimeError, match=text) as caught:
        in_blocks(build, range(2), "s", workers=2)
    assert "memory" not in str(caught.value)


def test_workers_are_refused_where_no_python_can_be_started(monkeypatch):
    monkeypatch.setattr(sys, "executable", "")
    with pytest.raises(InputError, match="needs a Python interpreter"):
        in_blocks(lambda k: pull(k)(), range(2), "s", workers=2)
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    with pytest.raises(InputError, match="cannot start 2 workers"):
        in_blocks(lambda k: pull(k)(), range(2), "s", workers=2)


def over_sockets(size, work):
    ends = [{} for _ in range(size)]
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(size) as pool:
        for rank in range(1, size):
            parent = channels.parent_of(rank)
            ends[rank][parent], ends[parent][rank] = map(stack.enter_context, socket.socketpair())
        return list(pool.map(work, (channels.SocketChannel(k, size, ends[k]) for k in range(size))))


@pytest.mark.parametrize("size", [2, 3, 7, 8])
def test_the_tree_keeps_the_order_of_the_ranks(size):
    def work(channel):
        rank = channel.rank
        return (
            channel.all_numbers(np.full(2, 1.0 * rank)).tolist(),
            channel.all_bytes(b"x" * rank),
            set(channel.reduced(np.full(200_000, 2.0**rank), np.add)),
        )

    ranks = range(size)
    wanted = [[k, k] for k in ranks], [b"x" * k for k in ranks], {2**size - 1}
    assert over_sockets(size, work) == [wanted] * size


def test_a_rank_that_waits_uses_no_processor():
    def work(channel):
        time.sleep(0.5 * channel.rank)
        before = time.thread_time()
        channel.all_bytes(b"")
        return time.thread_time() - before

    assert over_sockets(2, work)[0] < 0.1
