"""The five methods on the thesis's problems: answers, counts, and the properties that it proves."""

import pyomo.environ as pyo
import pytest

from benchmarks import thesis_tables
from lsopt.hessian.inertia import InertiaCorrection
from models import inequality, minimax
from tests.support import solved
from tests.support_feasible import FEASIBLE, QP_FREE, excess, watched


@pytest.mark.parametrize("method", thesis_tables.PUBLISHED)
def test_a_table_is_right_and_no_longer_than_published(method, capsys):
    assert thesis_tables.print_table(method), capsys.readouterr().out


@pytest.mark.parametrize("hessian", ["exact", "bfgs", "lbfgs"])
@pytest.mark.parametrize("method", FEASIBLE)
def test_every_iterate_is_feasible(method, hessian):
    for name, (build, optimum) in inequality.PROBLEMS.items():
        m = build()
        starts_inside = excess(m) <= 0
        solver, excesses = watched(m)
        report = solved(m, solver, method=method, hessian=hessian)
        assert report.objective == pytest.approx(optimum, rel=1e-6, abs=1e-7), name
        first = 0 if starts_inside else [e <= 0 for e in excesses].index(True)
        assert max(excesses[first:]) <= 1e-12, name  # Pyomo sums a row in another order
        assert all(record.violation == 0 for record in report.history[first:]), name


@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
@pytest.mark.parametrize("method", [*FEASIBLE, "minimax"])
def test_the_last_steps_are_unit_steps(method, hessian):
    for name, (build, _) in (minimax if method == "minimax" else inequality).PROBLEMS.items():
        history = solved(build(), method=method, hessian=hessian).history
        near = [k for k, record in enumerate(history[:-1]) if record.stationarity < 1e-4]
        assert [history[k + 1].step for k in near] == [1.0] * len(near), name
        assert history[-1].step == 1.0, name


@pytest.mark.parametrize("method", FEASIBLE)
def test_no_maratos_effect(method):
    """Powell's example: from the circle, the plain SQP step always raises the objective."""
    m = inequality.variables([pyo.cos(0.3) * (1 + 1e-9), pyo.sin(0.3) * (1 + 1e-9)])
    x, y = m.x.values()
    m.circle = pyo.Constraint(expr=x**2 + y**2 >= 1)
    m.cost = pyo.Objective(expr=10 * (x**2 + y**2 - 1) - x)
    report = solved(m, method=method)
    assert report.objective == pytest.approx(-1, abs=1e-7)
    assert [record.step for record in report.history[-3:]] == [1.0] * 3
    assert report.iterations <= 15


@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
@pytest.mark.parametrize("method", QP_FREE)
def test_one_factorisation_an_iteration_apart_from_convexification(method, hessian, monkeypatch):
    rejected, search = [], InertiaCorrection.__call__

    def counting(self, factor, *arguments, **keywords):
        def counted(shift):
            if not (is_convex := factor(shift)):
                rejected.append(shift)
            return is_convex

        return search(self, counted, *arguments, **keywords)

    monkeypatch.setattr(InertiaCorrection, "__call__", counting)
    builders = [known.build for known in inequality.PROBLEMS.values()]
    for build in (*builders, lambda: inequality.chain(100)):
        rejected.clear()
        report = solved(build(), method=method, hessian=hessian, scaling="none")
        assert report.evaluations["factorisation"] - len(rejected) == len(report.history)
        assert hessian == "exact" or not rejected


@pytest.mark.parametrize("method", FEASIBLE)
def test_large_models_take_few_iterations(method):
    chain = solved(inequality.chain(2000), method=method)
    assert chain.objective == pytest.approx(solved(inequality.chain(2000)).objective, rel=1e-6)
    degenerate = solved(inequality.even_chain(2000), method=method)
    assert degenerate.objective == pytest.approx(-2000 / 2**0.5, rel=1e-6)
    blocks = solved(inequality.blocks(500), method=method)
    assert blocks.objective == pytest.approx(-44, rel=1e-6)
    for report in (chain, degenerate, blocks):
        assert report.iterations <= 30
        assert all(record.violation == 0 for record in report.history)


@pytest.mark.parametrize("method", FEASIBLE)
def test_limited_memory_on_a_sparse_model(method):
    report = solved(inequality.chain(300), method=method, hessian="lbfgs")
    assert report.objective == pytest.approx(solved(inequality.chain(300)).objective, rel=1e-6)
