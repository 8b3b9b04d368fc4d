"""Speed and memory as counts, which need no clock. They include the work of the verdict.

A limit on work is about a third above the count, to leave room for another machine's rounding, and
one on memory a tenth.
"""

import tracemalloc
from collections import Counter

import pyomo.environ as pyo
import pytest

import lsopt
from benchmarks.descent_million import unconstrained
from lsopt.linalg.paired import Paired
from lsopt.linalg.pivoted import Feral
from lsopt.linalg.supernodal import Supernodal
from models import applications, large, unseen
from models.linear_equality import PROBLEMS
from tests.support import solved


@pytest.fixture
def work(monkeypatch):
    counts = Counter()

    def count(kind, name):
        method = getattr(kind, name)

        def counted(*arguments):
            counts[name if kind is Supernodal else "pivoting"] += 1
            return method(*arguments)

        monkeypatch.setattr(kind, name, counted)

    for name in ("__init__", "factor", "solve"):
        count(Supernodal, name)
    count(Paired, "factor")
    count(Feral, "factor")
    return counts


def assert_within(report, work, limits):
    counts = (
        report.iterations,
        *(work[name] for name in ("__init__", "factor", "solve", "pivoting")),
    )
    assert all(count <= limit for count, limit in zip(counts, limits, strict=True)), counts
    assert work["factor"]


# Iterations, orderings, factorisations, triangular solves, and factorisations that pivot.
@pytest.mark.parametrize(
    ("build", "limits"),
    [
        (large.pendulum, (13, 2, 16, 56, 0)),
        (large.heating, (12, 2, 20, 38, 0)),
        (large.obstacle, (20, 1, 22, 34, 0)),
        (applications.reactor, (24, 1, 28, 84, 0)),
        (applications.plate, (15, 2, 40, 86, 0)),
        (applications.flow, (6, 2, 7, 46, 2)),  # a redundant row
        (applications.sizing, (19, 1, 22, 54, 0)),
        (unseen.pricing, (22, 2, 30, 90, 0)),  # its solution has directions without curvature
    ],
)
def test_the_work_of_a_first_solve(build, limits, work):
    assert_within(solved(build(0.1)), work, limits)


def test_a_re_solve_orders_nothing_and_takes_a_few_steps(work):
    m, solver = large.pendulum(0.1), pyo.SolverFactory("cnsqp")
    solved(m, solver)
    work.clear()
    m.gravity.value *= 1.01
    assert_within(solved(m, solver), work, (2, 0, 6, 17, 0))


@pytest.mark.parametrize(
    ("method", "arguments", "vectors"),
    [
        ("ncg", unconstrained, 96),
        ("bfgs", unconstrained, 119),
        ("cg_path", lambda n: PROBLEMS["hs50"].chained(n // 4).callables(), 251),
    ],
)
def test_the_peak_allocation_in_vectors_of_the_models_length(method, arguments, vectors):
    n = 20_000
    lsopt.minimize(**arguments(4000), method=method)  # imports and kernels
    given = arguments(n)
    tracemalloc.start()
    try:
        assert lsopt.minimize(**given, method=method).success
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak / (8 * n) <= vectors
