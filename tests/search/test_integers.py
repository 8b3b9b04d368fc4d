"""What a user of integer variables sees."""

import os
import signal
import subprocess

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pytest import approx

import lsopt
from lsopt.result import Status
from lsopt.search import outer
from models.integers import best_subset, switched_control
from tests.support import EXECUTABLE, model, python, solve, solved


def with_integers(m, *names):
    for name in names:
        m.component(name).domain = pyo.Integers
    return m


def rounding(sense=pyo.minimize):
    """The relaxation has n = 2.3, and the solution n = 2, x = 1.5, with the dual -3."""
    m = model(
        lambda n, x, p: int(sense) * ((n - 2.3) ** 2 + (x - 3) ** 2 + n * 0),
        lambda n, x, p: x <= p,
        sense=sense,
        n=(None, 0, 9),
        x=0,
        p=1.5,
    )
    m.p.fix()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return with_integers(m, "n")


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_solution_is_whole_and_has_the_duals_and_sensitivities_of_its_fixed_problem(sense):
    m, solver = rounding(sense), pyo.SolverFactory("cnsqp")
    results, sign = solve(m, solver), int(sense)
    assert results.report.status is Status.optimal and m.n.value == 2 and not m.n.fixed
    assert (m.x.value, m.dual[m.c0]) == approx((1.5, -3 * sign))
    bounds = results.problem.lower_bound, results.problem.upper_bound
    assert bounds == approx((sign * 2.34,) * 2, rel=1e-4) and bounds[0] <= bounds[1]
    assert results.solver.statistics.branch_and_bound.number_of_created_subproblems >= 1
    slopes = solver.sensitivity(m.p)
    assert (slopes[m.n], slopes[m.x], slopes[m.goal]) == approx((0, 1, -3 * sign))
    assert SolverFactory("cnsqp").solve(m).objective_bound == approx(sign * 2.34, rel=1e-4)


def test_relax_integers_and_the_stand_ins_keep_their_meaning():
    m = rounding()
    assert solved(m, relax_integers=True).nodes == 0 and m.n.value == approx(2.3)
    with lsopt.replace_ipopt(), pytest.raises(ValueError, match=r"binary: n\..*relax_integers"):
        pyo.SolverFactory("ipopt").solve(m)


@pytest.mark.parametrize("options", [{"method": "qpfree"}, {"feasible": True}, {}])
def test_what_cannot_be_searched_is_refused_by_name(options):
    m = rounding()
    if not options:
        m.pair = Complementarity(expr=complements(m.x >= 0, m.n - m.x >= 0))
    with pytest.raises(ValueError, match="integer or binary: n"):
        solve(m, **options)


def test_a_nonconvex_model_gets_no_claim_of_optimality(tmp_path):
    m = with_integers(model(lambda n, x: (x - n) ** 2 + pyo.sin(3 * x), n=(1, 0, 4), x=1), "n")
    results = solve(m)
    assert results.report.status is Status.best_found and "the best found" in results.report.message
    assert pyo.check_optimal_termination(results) and results.problem.lower_bound == -np.inf
    m.write(str(tmp_path / "m.nl"))
    subprocess.run([EXECUTABLE, tmp_path / "m.nl", "-AMPL"], check=True, capture_output=True)
    assert "objno 0 100" in (tmp_path / "m.sol").read_text()


def test_an_equality_that_only_defines_the_objective_leaves_a_model_convex():
    def status(sense):
        row = lambda n, t: t == (n - 1.4) ** 2  # noqa: E731
        m = model(lambda n, t: t, row, sense=sense, n=(0, 0, 3), t=0)
        return solve(with_integers(m, "n")).report.status

    assert (status(pyo.minimize), status(pyo.maximize)) == (Status.optimal, Status.best_found)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_a_disjunctive_model_is_solved_after_its_transformation(transformation):
    m = model(lambda x, y: (x - 6) ** 2 + (y - 4) ** 2, x=(0, -5, 9), y=(0, -5, 9))
    discs = [[(m.x - a) ** 2 + (m.y - b) ** 2 <= 1] for a, b in ((0, 0), (3, 0), (0, 7))]
    m.either = Disjunction(expr=discs)
    with pytest.raises(ValueError, match="gdp.bigm"):
        solve(m)
    pyo.TransformationFactory(transformation).apply_to(m)
    assert solved(m).objective == approx(16, rel=1e-4)
    assert m.either.disjuncts[1].indicator_var.value is True


@pytest.mark.parametrize(
    "row", [lambda n, k: 2 * n - 2 * k == 1, lambda n, k: (n - 0.5) ** 2 + (k - 0.5) ** 2 <= 0.4]
)
def test_no_whole_point_is_proved_and_nothing_is_loaded(row):
    m = with_integers(model(lambda n, k: n + k, row, n=(3, 0, 9), k=(3, 0, 9)), "n", "k")
    assert solve(m).report.message.startswith("Infeasible: no values") and m.n.value == 3


def test_an_infeasible_relaxation_is_explained_as_usual():
    m = with_integers(model(lambda n, x: n, lambda n, x: n + x >= 5, n=(0, 0, 2), x=(0, 0, 1)), "n")
    report = solve(m).report
    assert report.status is Status.infeasible and "n is at its upper bound 2" in report.message


def test_a_local_failure_is_no_proof_of_infeasibility():
    row = lambda n, x: pyo.sin(x) + n * x**2 / 100 >= 3  # noqa: E731
    report = solve(
        with_integers(model(lambda n, x: n, row, n=(0, 0, 1), x=(1, -30, 30)), "n")
    ).report
    assert report.status is Status.best_found


@pytest.mark.parametrize("sign", [1, -1])
def test_an_integer_without_a_bound_can_make_a_model_unbounded(sign):
    m = model(lambda n, x: sign * n + x**2, lambda n, x: x >= 1, n=0, x=0)
    report = solve(with_integers(m, "n")).report
    assert report.status is Status.unbounded and report.bound == -np.inf


def test_an_unbounded_line_with_few_whole_points_is_unbounded():
    m = model(lambda a, b: -a, lambda a, b: 3 * a == 7 * b + 1, a=(0, 0, None), b=(0, 0, None))
    assert solve(with_integers(m, "a", "b")).report.status is Status.unbounded


@pytest.mark.parametrize("first", [0, 2020, 10**6])
def test_the_offset_of_an_integer_changes_nothing(first):
    """Its tangents have slopes near 1e-10, which matter when they multiply the offset."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(3), bounds=(0, 8))
    b = m.b = pyo.Var(range(2), domain=pyo.Binary)
    m.year = pyo.Var(domain=pyo.Integers, bounds=(first, first + 3))
    n = m.year - first
    smooth = pyo.exp(0.5 * x[0] - 0.3 * x[2]) + x[1] ** 1.5
    smooth += pyo.sqrt((x[2] - 2) ** 2 + (x[0] - n) ** 2 + 0.1)
    linear = 0.41 * x[0] - 1.83 * x[1] - 1.44 * x[2] + 1.53 * b[0] + 0.61 * b[1] + 1.86 * n
    m.cost, m.rows = pyo.Objective(expr=smooth + linear), pyo.ConstraintList()
    m.rows.add(x[0] <= 100 * b[0])
    m.rows.add(x[1] <= 100 * b[1] + 1)
    m.rows.add(x[2] >= 2.85 - 100 * (1 - b[1]))
    m.rows.add((x[2] - x[0] - 1) ** 4 / 10 + (x[2] - x[1] - 1) ** 4 / 10 <= 0.08 * n + 7.13)
    m.rows.add(0.49 * b[0] - 3 * pyo.sqrt(x[1] + 0.01) <= 2.09)
    m.rows.add(x[0] + x[1] + x[2] <= 3.79 + 2 * n)
    m.rows.add(x[0] + x[2] >= 1.11)
    assert solved(m).objective == approx(-3.6145245)  # by enumeration


def test_a_big_m_does_not_let_a_fraction_pass_for_zero():
    m = model(lambda b, x: 10 * b + (x - 5) ** 2, lambda b, x: x <= 1e8 * b, b=(0, 0, 1), x=0)
    assert solved(with_integers(m, "b")).objective == approx(10) and m.b.value == 1


def test_outer_approximation_and_branch_and_bound_agree(monkeypatch):
    first = solved(best_subset(8, 3, 40))
    monkeypatch.setattr(outer, "is_affordable", lambda *_: False)
    second = solved(best_subset(8, 3, 40))
    assert "Outer approximation." in first.notes and "Outer approximation." not in second.notes
    assert first.status is second.status is Status.optimal
    assert first.objective == approx(second.objective, rel=1e-4)


def test_a_feasible_start_is_the_first_incumbent_and_a_limit_returns_it(capsys):
    m = switched_control(8, 10)
    for switch in m.on.values():
        switch.value = 0
    results = pyo.SolverFactory("cnsqp").solve(m, options={"max_nodes": 1}, tee=True)
    report = results.report
    assert report.status is Status.node_limit and report.objective == approx(m.cost())
    assert not any(switch.value for switch in m.on.values()) and report.gap > 0.1
    assert "the start" in capsys.readouterr().out and not pyo.check_optimal_termination(results)
    assert solved(m).objective < report.objective / 2


def test_a_limit_before_any_solution_says_so():
    m = switched_control(8, 10)
    report = solve(m, time_limit=0).report
    assert report.status is Status.time_limit and "No integer solution" in report.message
    assert all(switch.value is None for switch in m.on.values())


def test_a_wide_gap_ends_the_search_early():
    loose, tight = (solved(best_subset(10, 4, 40), mip_gap=gap) for gap in (0.5, 1e-6))
    assert loose.nodes < tight.nodes and loose.bound <= tight.objective <= loose.objective + 1e-9


def test_ctrl_c_loads_the_incumbent():
    m, solver = switched_control(8, 10), pyo.SolverFactory("cnsqp")
    for switch in m.on.values():
        switch.value = 0
    solver.config.callback = lambda it: it.iteration == 30 and os.kill(os.getpid(), signal.SIGINT)
    before = m.cost()
    with pytest.raises(KeyboardInterrupt):
        solver.solve(m)
    assert all(switch.value in (0, 1) for switch in m.on.values()) and m.cost() != before


def test_an_external_function_may_depend_on_an_integer():
    m = with_integers(model(None, n=(0, 0, 9), x=0), "n")
    m.f = pyo.ExternalFunction(lambda n, x: (n - 3.4) ** 2 + (x - n) ** 2)
    m.goal = pyo.Objective(expr=m.f(m.n, m.x))
    assert solved(m).objective == approx(0.16, rel=1e-5) and m.n.value == 3


def test_a_continuous_solve_does_not_import_highs():
    code = "import sys, lsopt; from tests.support import *; solved(hs71())"
    python(f"{code}; assert not {{'highspy', 'scipy.optimize'}} & set(sys.modules)")
