"""The CG path with cheap preconditioners and bounds, and conjugate gradients inside `interior`."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, lsq_linear

import lsopt
from lsopt.driver.monitor.pace import Pace
from lsopt.methods import Budget
from lsopt.result import Record
from models import families, large
from tests.support import model, solved


def with_budget(m):
    m.budget = pyo.Constraint(expr=sum(m.weight.values()) == len(m.weight) / 4)
    return m


@pytest.mark.parametrize("build", [families.logit, families.nonneg])
def test_auto_never_factorises_a_hessian_that_fills_in(build):
    report = solved(build(1.0))
    assert (report.method, report.linear_solver) == ("cg_path", "none")
    assert report.objective == pytest.approx(solved(build(1.0), method="interior").objective, 1e-7)


def test_bounds_and_a_linear_equality_on_a_hessian_that_fills_in():
    path, barrier = (
        solved(with_budget(families.nonneg(1.0)), method=m) for m in ("auto", "interior")
    )
    assert path.method == "cg_path" and barrier.linear_solver == "conjugate gradients"
    assert path.objective == pytest.approx(barrier.objective, rel=1e-7)


def test_conjugate_gradients_in_the_barrier_agree_with_a_factorisation():
    iterated, factorised = (
        solved(families.nonneg(0.8), method="interior", linear_solver=name)
        for name in ("auto", "supernodal")
    )
    assert iterated.linear_solver == "conjugate gradients"
    assert iterated.objective == pytest.approx(factorised.objective, rel=1e-8)


@pytest.mark.parametrize("method", ["cg_path", "interior"])
def test_a_saddle_is_left_without_a_factorisation(method):
    m = families.logit(0.8)
    m.level = pyo.Var(initialize=0.0, bounds=(-5, 5))
    m.cost.expr += (m.level**2 - 1) ** 2
    solved(m, method=method)
    assert abs(m.level.value) == pytest.approx(1, abs=1e-5)


def test_the_hessian_takes_over_when_the_diagonal_stops_paying():
    """Squared differences along a path through a random graph: much fill, and ill conditioned."""
    n, rng, m = 3000, np.random.default_rng(0), pyo.ConcreteModel()
    m.x = pyo.Var(range(n), initialize=0.0)
    weak = sum((m.x[int(i)] - m.x[int(j)]) ** 2 for i, j in rng.integers(n, size=(n // 3, 2)))
    chain = sum((m.x[i] - m.x[i - 1]) ** 2 for i in range(1, n))
    m.cost = pyo.Objective(expr=chain + 1e-7 * weak + m.x[0] ** 2 + (m.x[n - 1] - 1) ** 2)
    report = solved(m)
    assert any("stopped paying" in note for note in report.notes)
    assert report.objective == pytest.approx(solved(m, method="interior").objective, rel=1e-6)


@given(st.integers(0, 10_000), st.sampled_from(["hessian", "diagonal", "identity"]))
@settings(max_examples=25)
def test_bounded_least_squares(seed, preconditioner):
    rng = np.random.default_rng(seed)
    a, b, lower = rng.normal(size=(12, 8)), 3 * rng.normal(size=12), -rng.random(8)
    upper = np.where(rng.random(8) < 0.5, lower + rng.random(8), np.inf)
    seen = []
    found = lsopt.minimize(
        lambda x: seen.append(x) or 0.5 * np.sum((a @ x - b) ** 2),
        rng.normal(size=8),
        jac=lambda x: a.T @ (a @ x - b),
        hess=lambda x: a.T @ a,
        bounds=list(zip(lower, upper, strict=True)),
        method="cg_path",
        preconditioner=preconditioner,
    )
    assert found.success
    assert found.x == pytest.approx(lsq_linear(a, b, (lower, upper), "bvls").x, abs=1e-6)
    assert ((lower <= seen) & (seen <= upper)).all()


@given(st.integers(0, 10_000))
@settings(max_examples=25)
def test_the_projection_onto_a_simplex(seed):
    target = np.random.default_rng(seed).normal(size=9)
    descending = np.sort(target)[::-1]
    threshold = ((np.cumsum(descending) - 1) / np.arange(1, 10)).max()
    found = lsopt.minimize(
        lambda x: np.sum((x - target) ** 2),
        np.ones(9),
        jac=lambda x: 2 * (x - target),
        hess=lambda x: 2 * np.eye(9),
        bounds=[(0, None)] * 9,
        constraints=LinearConstraint(np.ones(9), 1, 1),
        method="cg_path",
    )
    assert found.success and found.x == pytest.approx(np.maximum(target - threshold, 0), abs=1e-8)


def test_rows_that_the_bounds_make_impossible_are_no_success():
    m = model(lambda x, y: x**2 + y**2, lambda x, y: x + y == 3, x=(0, 0, 1), y=(0, 0, 1))
    results = pyo.SolverFactory("cnsqp").solve(m, options={"method": "cg_path"})
    assert not results.report.status.success and "equalities" in results.report.message


@pytest.mark.parametrize("build", [large.obstacle, large.entropy])
def test_the_path_agrees_with_the_barrier_within_bounds(build):
    path, barrier = (solved(build(0.05), method=m) for m in ("cg_path", "interior"))
    assert path.objective == pytest.approx(barrier.objective, rel=1e-6)


def test_approximate_rows_precondition_the_path_on_the_true_ones():
    rng, n = np.random.default_rng(0), 40
    rows = np.eye(10, n) + np.eye(10, n, 10) + 0.02 * rng.normal(size=(10, n))
    weights, rhs = rng.uniform(1, 100, n), rng.normal(size=10)
    scaled = rows / weights
    best = scaled.T @ np.linalg.solve(scaled @ rows.T, rhs)
    exact, approximate = (
        lsopt.minimize(
            lambda x: weights @ x**2,
            np.ones(n),
            jac=lambda x: 2 * weights * x,
            hess=lambda x: np.diag(2 * weights),
            constraints=LinearConstraint(rows, rhs, rhs),
            method="cg_path",
            row_drop=drop,
        )
        for drop in (0.0, 0.5)
    )
    assert exact.x == pytest.approx(best, abs=1e-7) == approximate.x
    assert exact.nit <= 1 < approximate.nit  # Ã is not A, so one path does not reach the minimum


@pytest.mark.parametrize("has_rival", [False, True])
def test_a_crawl_ends_an_attempt_only_if_another_method_waits(has_rival):
    watch = Pace(Budget(needs_long_steps=has_rival), 20, 3000)
    records = (Record(k, 100 - k, 0, 1, 0, 1e-3, 0) for k in range(60))
    assert any(watch.ending(record) for record in records) == has_rival


def capped_rod(n):
    m, h = pyo.ConcreteModel(), 1 / (n + 1)
    m.y, m.u = pyo.Var(range(n), initialize=0, bounds=(None, 0.5)), pyo.Var(range(n), initialize=0)
    at = [0, *m.y.values(), 0]
    m.heat = pyo.Constraint(
        range(n), rule=lambda m, i: 2 * at[i + 1] - at[i] - at[i + 2] == h * h * m.u[i]
    )
    m.cost = pyo.Objective(expr=h * sum((m.y[i] - 1) ** 2 + 1e-4 * m.u[i] ** 2 for i in range(n)))
    return m


@pytest.mark.parametrize("n", [250, 4000])
def test_the_projections_work_hardly_grows_with_the_mesh(n):
    report = solved(capped_rod(n), method="cg_path")
    assert report.objective == pytest.approx(solved(capped_rod(n)).objective, rel=1e-7)
    assert report.evaluations["factorisation"] <= 40


def test_a_step_that_gains_little_of_its_promise_is_shortened():
    """Newton's step goes from 0.9999 to -0.9997."""
    m = model(lambda x: pyo.sqrt(1 + x**2), x=0.9999)
    assert solved(m, method="cg_path", path_xi=0.1).history[1].objective < 1.1
