"""Real processes: under mpiexec, and those that lsopt starts."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import lsopt
from lsopt.errors import InputError
from tests.blocks import cases, test_one_process
from tests.blocks.cases import in_blocks, optimal, plant
from tests.support import ROOT, WITH_SCRIPTS

SCRIPT = """
from mpi4py import MPI
from tests.blocks.cases import in_blocks, plant
result = in_blocks(plant, range(40), "size", workers=MPI.COMM_WORLD)
found = MPI.COMM_WORLD.gather((result.report.objective, result.values[39]["buy[0]"]))
if found:
    print(len(set(found)), *found[0])
"""
# Each rank leaves its process id in the folder, and then builds for a long time.
SLOW = """
import os, pathlib, sys, time
from tests.blocks.cases import in_blocks, plant
def build(k, folder=sys.argv[1]):
    pathlib.Path(folder, str(os.getpid())).touch()
    time.sleep(0.2)
    return plant(k)
if sys.argv[2] == "world":
    from mpi4py import MPI
in_blocks(build, range(999), "size", workers=MPI.COMM_WORLD if sys.argv[2] == "world" else 2)
"""


def started(*command):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, cwd=ROOT, env=WITH_SCRIPTS, **pipes)


def test_a_script_under_mpiexec():
    output = started("mpiexec", "-n", "3", sys.executable, "-c", SCRIPT).communicate(timeout=120)[0]
    one = in_blocks(plant, range(40), "size")
    expected = [1, one.report.objective, one.values[39]["buy[0]"]]
    assert list(map(float, output.split())) == pytest.approx(expected, rel=1e-7)


def test_workers_take_lambdas_and_send_back_the_log_the_counter_and_warnings(capsys):
    links = lambda m, k: {k: m.first, k + 1: m.last}  # noqa: E731
    with pytest.warns(UserWarning, match="only one block"):
        result = lsopt.solve_blocks(lambda k: cases.day(k), range(6), links, workers=2, tee=True)
        one = in_blocks(cases.day, range(6), links)
    assert optimal(result).shared == pytest.approx(one.shared, abs=1e-6)
    assert result.model(5).pump.value == result.values[5]["pump"]
    shown = capsys.readouterr()
    assert shown.out.count("Solving across 2 ranks") == 1 and "blocks: 6/6 built" in shown.err


def test_keys_of_the_scripts_own_class_under_mpiexec():
    code = """
import enum
from mpi4py.MPI import COMM_WORLD as world
from tests.blocks.cases import in_blocks, pull
Key = enum.Enum("Key", "size")
result = in_blocks(lambda k: pull(k)(), range(4), lambda m, k: {Key.size: m.s}, workers=world)
assert abs(result.shared[Key.size] - 1.5) < 1e-6 and len(result.shared) == 1
"""
    job = started("mpiexec", "-n", "2", sys.executable, "-c", code)
    assert not job.communicate(timeout=120)[0] and job.returncode == 0


def test_error_bars_after_the_workers_have_gone():
    test_one_process.check_error_bars("exact", workers=2)


def test_a_workers_error_comes_with_its_traceback():
    with pytest.raises(InputError, match="3: build raised ZeroDivisionError") as caught:
        in_blocks(lambda k: plant(1 / (3 - k)), range(4), "size", workers=2)
    assert "<lambda>" in caught.value.__notes__[0]


@pytest.mark.parametrize("workers", [0, 1.5, "two", True])
def test_a_wrong_number_of_workers_is_refused(workers):
    with pytest.raises(InputError, match="workers must be"):
        in_blocks(plant, range(2), "size", workers=workers)


def is_running(process):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(
    ("launch", "victim", "sent", "words"),
    [
        ("world", "rank", signal.SIGKILL, ""),
        ("workers", "rank", signal.SIGKILL, "was killed by SIGKILL, from outside"),
        ("workers", "caller", signal.SIGKILL, ""),
        ("workers", "caller", signal.SIGINT, "KeyboardInterrupt"),
    ],
)
def test_a_killed_process_ends_all_with_an_error(launch, victim, sent, words, tmp_path):
    launcher = ["mpiexec", "-n", "2"] if launch == "world" else []
    caller = started(*launcher, sys.executable, "-c", SLOW, str(tmp_path), launch)
    wait_until(lambda: len(os.listdir(tmp_path)) == 2)
    processes = list(map(int, os.listdir(tmp_path)))
    os.kill(processes[1] if victim == "rank" else caller.pid, sent)
    assert words in caller.communicate(timeout=60)[0] and caller.returncode
    wait_until(lambda: not any(map(is_running, processes)))
