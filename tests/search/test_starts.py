"""Several starts in one solve, and loading one of a sweep's outcomes."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pytest import approx

import lsopt
from lsopt.result import Status
from tests.support import model, solve, solved

LOW, HIGH = -1.035579, 0.960150  # the minima of the double well


def double_well(sense=pyo.minimize):
    return model(lambda x: int(sense) * ((x**2 - 1) ** 2 + 0.3 * x), sense=sense, x=(1, -2, 2))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_best_is_loaded_and_the_distinct_optima_are_reported(sense):
    m, solver = double_well(sense), pyo.SolverFactory("cnsqp")
    assert not solved(m).optima and m.x.value == approx(HIGH, abs=1e-5)
    report = solved(m, solver, starts=10)
    best, other = report.optima
    assert m.x.value == approx(LOW, abs=1e-5) and best.objective == report.objective
    assert 0 in other.starts and sorted(best.starts + other.starts) == list(range(10))
    assert "the best of 2 local optima found from 10 starts" in report.message
    assert pickle.loads(pickle.dumps(report)).optima == report.optima


def test_the_seed_decides_the_starts():
    same, again, other = (solved(double_well(), starts=12, seed=seed).optima for seed in (1, 1, 2))
    assert same == again != other


def test_a_random_start_may_mend_a_failure():
    def build():
        return model(None, lambda x: x**3 - 3 * x + 3 == 0, x=(1.2, -3, 3))

    assert solve(build(), retries=0).report.status.name == "infeasible"
    solved(m := build(), starts=8, retries=0)
    assert m.x.value == approx(-2.103803)


def test_without_any_solution_the_users_own_start_is_explained():
    m = model(None, lambda x: pyo.sin(x) == 2, x=1)
    report = solve(m, starts=3).report
    assert report.status is Status.infeasible and "c0 is violated by 1" in report.message


def test_the_limits_hold_for_all_starts_together():
    solver = pyo.SolverFactory("cnsqp")
    solver.config.callback = lambda it: it.iteration >= 40
    report = solve(m := double_well(), solver, starts=10**6).report
    assert report.status is Status.stopped and report.objective == approx(m.goal())
    assert report.objective == report.optima[0].objective
    assert solve(double_well(), starts=10**6, time_limit=0).report.status is Status.time_limit


def test_an_outcome_of_a_sweep_is_loaded_with_its_case():
    m = double_well()
    m.p = pyo.Param(initialize=0, mutable=True)
    m.y = pyo.Var()
    m.c = pyo.Constraint(expr=m.y == m.x + m.p)
    with ThreadPoolExecutor(1) as pool:
        outcomes = lsopt.sweep(m, [{"p": 5}], starts=6, executor=pool, progress=False)
    best = min(outcomes, key=lambda outcome: outcome.objective)
    best.load(m)
    assert (m.p.value, m.x.value, m.y.value) == approx((5, LOW, 5 + LOW), abs=1e-5)
    with pytest.raises(ValueError, match="no component 'p'"):
        best.load(other := double_well())
    assert other.x.value == 1
