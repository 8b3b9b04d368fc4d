"""What cannot fit is refused before it is allocated, and what can is not."""

import pickle
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from lsopt.blocks.channels import MpiChannel
from lsopt.blocks.team import Team
from lsopt.core.products import Congruence
from lsopt.core.sparsity import Pattern
from lsopt.linalg import pivoted
from lsopt.linalg.system import AugmentedSystem
from lsopt.runtime import control_groups, memory, ranks, threads
from lsopt.runtime.memory import GIB, MIB, NotEnoughMemory
from tests.blocks.threads import on_ranks
from tests.support import ROOT


def compressed(matrix):
    matrix = sp.csr_array(matrix)
    matrix.sum_duplicates()
    indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    return Pattern(matrix.shape, *indices), matrix.data


def factored(h, j, backend="auto", shared=0):
    (hessian, curvatures), (jacobian, slopes) = compressed(sp.tril(h)), compressed(j)
    patterns = (replace(pattern, shared=shared) for pattern in (hessian, jacobian))
    system = AugmentedSystem(*patterns, backend)
    assert system.factor(curvatures, slopes, np.zeros(system.n), np.zeros(system.m))
    return system


def expander(n):
    """Positive definite, with a few entries in each row and a nearly full factor."""
    links = sp.random_array((n, n), density=6 / n, rng=np.random.default_rng(0))
    return links + links.T + 100 * sp.eye_array(n)


def test_the_error_is_one_clause_and_survives_pickling():
    error = pickle.loads(pickle.dumps(NotEnoughMemory("the factorisation", 12 * GIB, 2.6 * GIB)))
    assert isinstance(error, MemoryError)
    assert str(error) == "the factorisation needs about 12 GiB, but only 2.6 GiB is available"


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({}, 8 * GIB),
        (
            {
                "proc/self/cgroup": "0::/job/step",
                "groups/job/step/memory.max": "max",
                "groups/job/step/memory.current": GIB,
                "groups/job/memory.max": 4 * GIB,
                "groups/job/memory.current": 3 * GIB,
                "groups/job/memory.stat": f"anon 5\ninactive_file {GIB}",
            },
            2 * GIB,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu:/other\n4:memory:/hidden/by/the/container",
                "groups/memory/memory.limit_in_bytes": 4 * GIB,
                "groups/memory/memory.usage_in_bytes": GIB,
            },
            3 * GIB,
        ),
    ],
    ids=["no group", "version 2", "version 1"],
)
def test_the_tightest_limit_counts(files, free, tmp_path, monkeypatch):
    files = files | {"proc/meminfo": f"MemTotal: 99999999 kB\nMemAvailable: {8 * MIB} kB"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(control_groups, "PROC", tmp_path / "proc")
    monkeypatch.setattr(control_groups, "ROOT", tmp_path / "groups")
    monkeypatch.setattr(memory, "_within_resource_limits", tuple)
    assert memory.available() == pytest.approx(memory.USABLE * free)


def test_a_factor_that_cannot_fit_is_refused_before_it_is_allocated(backend, monkeypatch):
    n = 4500
    h, j = expander(n), sp.eye_array(1, n)
    monkeypatch.setattr(memory, "available", lambda: 20 * MIB)
    with pytest.raises(NotEnoughMemory, match="the factorisation needs about .* only 20 MiB"):
        factored(h, j, backend)


def test_the_prediction_is_near_what_the_factorisation_takes(monkeypatch):
    h, j = expander(4500), sp.eye_array(1, 4500)
    factored(h, j)  # imports and kernels
    tracemalloc.start()
    try:
        factored(h, j)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(memory, "available", lambda: 1.1 * peak)
    factored(h, j)
    monkeypatch.setattr(memory, "available", lambda: 0.7 * peak)
    with pytest.raises(NotEnoughMemory):
        factored(h, j)


def test_a_form_that_cannot_fit_is_skipped(monkeypatch):
    """The constraints contradict each other, which would call for pivoting."""
    n = 150_000
    j = sp.vstack([sp.eye_array(1, n)] * 2)
    monkeypatch.setattr(memory, "available", lambda: 20 * MIB)
    system = factored(sp.eye_array(n), j)
    dx, _ = system.solve(np.zeros(n), np.array([1.0, 3.0]))
    assert dx[0] == pytest.approx(2.0, abs=1e-4)
    assert list(system.usage.factorisations) == ["supernodal"]


def test_the_hessian_of_a_wide_sum_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 20 * MIB)
    with pytest.raises(NotEnoughMemory, match="the Hessian needs"):
        Congruence(Pattern.diagonal(1), compressed(np.ones((1, 3000)))[0])


@pytest.mark.parametrize("name", ["supernodal", "feral"])
def test_all_ranks_refuse_what_one_cannot_fit(name, monkeypatch):
    h, j = expander(4500), sp.eye_array(1, 4500, k=5)
    monkeypatch.setattr(memory, "available", lambda: 20 * MIB if ranks.rank() else 9 * GIB)

    def refusal():
        with pytest.raises(NotEnoughMemory) as caught:
            factored(h, j, name, shared=2)
        return str(caught.value)

    first, second = on_ranks(2, lambda own: Team(MpiChannel(own)).run(refusal))
    assert first == second


def dense_column(n, dependent):
    """Constraints yᵢ = t. In some, yᵢ's derivative is zero, so those repeat each other."""
    own = 1.0 * (np.arange(n) >= dependent)
    entries = np.tile(np.arange(n), 2), np.append(np.arange(n), np.full(n, n))
    return sp.eye_array(n + 1), sp.coo_array((np.append(own, -np.ones(n)), entries))


@pytest.mark.parametrize("dependent", [0, 20, 2500])
def test_delayed_pivots_do_not_fill_the_front_of_a_dense_column(dependent, monkeypatch):
    solvers, make, n = [], pivoted._solver, 2500
    monkeypatch.setattr(
        pivoted, "_solver", lambda static: solvers.append(make(static)) or solvers[-1]
    )
    h, j = dense_column(n, dependent)
    system = factored(h, j, "feral")
    assert max(solver.factor_nnz or 0 for solver in solvers) < 20 * n
    wanted = j @ np.cos(np.arange(n + 1))
    assert j @ system.solve(np.zeros(n + 1), wanted)[0] == pytest.approx(wanted, abs=1e-6)


LIMITED = """
import resource
import scipy.sparse as sp
from tests.linalg.test_memory import MIB, dense_column, expander, factored

factored(*dense_column(100, 0), "feral")
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 300 * MIB,) * 2)
factored(*dense_column(20_000, 20_000), "feral")
try:
    factored(expander(20_000), sp.eye_array(1, 20_000), "feral")
except MemoryError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_the_library_never_meets_a_real_limit():
    command = [sys.executable, "-c", LIMITED]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert ended.stdout.startswith("the factorisation needs about"), ended.stderr


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"proc/self/cgroup": "0::/a/b", "groups/a/b/cpu.max": "max 100000"}, 64),
        ({"proc/self/cgroup": "0::/a/b", "groups/a/cpu.max": "250000 100000"}, 2),
        ({"proc/self/cgroup": "0::/", "groups/cpu.max": "50000 100000"}, 1),
        (
            {
                "proc/self/cgroup": "3:cpu,cpuacct:/job",
                "groups/cpu/cpu.cfs_quota_us": 300000,
                "groups/cpu/cpu.cfs_period_us": 100000,
            },
            3,
        ),
    ],
)
def test_a_quota_limits_the_cores(files, cores, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(control_groups, "PROC", tmp_path / "proc")
    monkeypatch.setattr(control_groups, "ROOT", tmp_path / "groups")
    monkeypatch.setattr(threads, "cpu_quota", control_groups.cpu_quota.__wrapped__)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert threads.available_cores() == cores
