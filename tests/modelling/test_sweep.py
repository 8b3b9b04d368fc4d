import datetime
import os
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.mpec import Complementarity, complements
from pytest import approx

import lsopt
from lsopt.modelling.sweep_worker import Outcome
from tests.support import model

AREAS = [1.0, 4.0, -1.0, 9.0, 16.0, 25.0]


def square(fatal=None):
    """The side of a square of a given area. Its process ends if the area is `fatal`."""
    m = model(lambda x: x, x=(1, 0, None))
    m.area = pyo.Param(initialize=1.0, mutable=True)
    m.same = pyo.ExternalFunction(lambda a, x: os._exit(1) if a == fatal else a)
    m.fits = pyo.Constraint(rule=lambda m: m.x**2 == m.same(m.area, m.x))
    return m


def sweep(m, **keywords):
    return lsopt.sweep(m, [{"area": area} for area in AREAS], **keywords)


def assert_sides(outcomes, lost=None):
    assert [outcome.case["area"] for outcome in outcomes] == AREAS
    assert [outcome.success for outcome in outcomes] == [
        area > 0 and area != lost for area in AREAS
    ]
    for outcome in outcomes:
        assert not outcome.success or outcome.values["x"] ** 2 == approx(outcome.case["area"])


def test_local_processes_compile_once_each_and_show_progress(capsys):
    m = square()
    outcomes = sweep(m)
    assert_sides(outcomes)
    assert "fits is violated" in outcomes[2].message
    compilations = sum(
        "Reused the compiled model." not in outcome.report.notes for outcome in outcomes
    )
    assert compilations <= min(os.cpu_count(), len(AREAS))
    assert "6/6 done, 1 failed" in capsys.readouterr().err
    assert (m.x.value, m.area.value) == (1, 1)


def test_a_dead_worker_loses_only_its_own_case():
    outcomes = sweep(square(fatal=4.0), progress=False)
    assert_sides(outcomes, lost=4.0)
    assert "died" in outcomes[1].message


def test_a_broken_executor_loses_nothing_else():
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as executor,
        pytest.warns(RuntimeWarning, match="executor broke"),
    ):
        assert_sides(sweep(square(fatal=9.0), executor=executor, progress=False), lost=9.0)


def test_a_dask_cluster_that_loses_a_worker():
    import dask
    from distributed import Client, LocalCluster

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        assert_sides(sweep(square(), executor=client, progress=False))
        assert_sides(
            sweep(square(fatal=4.0), executor=client.get_executor(), progress=False), lost=4.0
        )


def test_a_multistart_is_reproducible_and_finds_the_better_well():
    m = model(lambda x: (x**2 - 1) ** 2 + x / 2, x=(0.9, -2, 2))

    def ends(seed, workers):
        with ThreadPoolExecutor(workers) as executor:
            outcomes = lsopt.sweep(
                m, starts=10, seed=seed, outputs=[m.x, "goal"], executor=executor, progress=False
            )
        return [(outcome.values["x"], outcome.report.history[0].objective) for outcome in outcomes]

    assert ends(1, 1) == ends(1, 2) != ends(2, 1)
    assert ends(1, 1)[0][0] > 0.9 and min(ends(1, 1))[0] == approx(-1.0574538)


def test_a_case_does_not_inherit_from_the_one_before():
    m = square()
    with ThreadPoolExecutor(1) as executor:
        outcomes = lsopt.sweep(
            m, [ComponentMap([(m.area, 4.0)]), {}], executor=executor, progress=False
        )
    assert [outcome.objective for outcome in outcomes] == approx([2, 1])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cases": [{"aera": 1}]}, "no component 'aera'"),
        ({"cases": [{"fits": 1}]}, "neither a mutable Param"),
        ({"cases": [3]}, "each case maps"),
        ({"options": {"tool": 1}}, "unknown option"),
        ({"starts": 0}, "at least 1"),
    ],
)
def test_bad_input_is_refused_before_any_solve(keywords, message):
    with pytest.raises(ValueError, match=message):
        lsopt.sweep(square(), **keywords)


def test_an_outcome_that_was_pickled_under_its_first_module_still_loads():
    assert pickle.loads(b"clsopt.plugin.sweep_worker\nOutcome\n.") is Outcome


@pytest.mark.parametrize(
    "indices", [list(np.arange(2)), [datetime.date(2026, 1, day) for day in (1, 2)]]
)
def test_any_index_serves_by_component_and_by_name(indices):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(indices), pyo.Param(indices, mutable=True, initialize=0)
    m.goal = pyo.Objective(expr=sum((m.x[k] - m.p[k]) ** 2 for k in indices))
    p, x = m.p[indices[1]], m.x[indices[1]]
    with ThreadPoolExecutor(1) as executor:
        cases = [ComponentMap([(p, 2)]), {p.name: 3}]
        outcomes = lsopt.sweep(m, cases, outputs=[x], executor=executor, progress=False)
    assert [outcome.values[x.name] for outcome in outcomes] == approx([2, 3])


def test_a_sweep_with_a_pair():
    m = model(None, x=1)
    m.area = pyo.Param(initialize=0, mutable=True)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.x >= m.area))
    found = [outcome.values["x"] for outcome in sweep(m, progress=False)]
    assert found == approx([max(0, area) for area in AREAS], abs=1e-6)
