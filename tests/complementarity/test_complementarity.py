"""Complementarity conditions, from Pyomo and from .nl files."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.mpec import Complementarity, complements

from lsopt.errors import ModelError
from lsopt.options import Options
from lsopt.solving.solve import solve as solve_problem
from models.complementarity import membrane
from tests.support import model, nl_text, problem_of, solve, solved


def with_pair(m, first, second, name="pair"):
    m.add_component(name, Complementarity(expr=complements(first, second)))
    return m


@pytest.mark.parametrize(
    "sides",
    [
        lambda x, y: (x >= 0, y >= 0),
        lambda x, y: (-x <= 0, y >= 0),
        lambda x, y: (x + 1 >= 1, -y <= 0),
        lambda x, y: (2 * x >= x, y + 3 >= 3),
        lambda x, y: (pyo.inequality(0, x, 9), y),
        lambda x, y: (-y, pyo.inequality(-9, -x, 0)),
    ],
)
def test_every_way_to_write_a_pair_ends_with_one_side_zero(sides):
    m = model(lambda x, y: (x - 1) ** 2 + (y - 2) ** 2, x=0.5, y=0.5)
    with_pair(m, *sides(m.x, m.y)).dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    before = [component.name for component in m.component_objects()]
    solved(m)
    assert m.x.value == 0 and m.y.value == pytest.approx(2)
    assert [component.name for component in m.component_objects()] == before and not m.dual
    assert pickle.loads(pickle.dumps(m)).pair.active


@pytest.mark.parametrize(("root", "answer"), [(-1, 0), (1, 1), (5, 2)])
def test_a_two_sided_condition_without_an_objective_and_its_re_solves(root, answer):
    m, solver = model(None, x=0.3), pyo.SolverFactory("cnsqp")
    m.root = pyo.Param(mutable=True, initialize=0.5)
    solved(with_pair(m, pyo.inequality(0, m.x, 2), m.x**3 - m.root**3), solver)
    m.root.value = root
    assert "Reused the compiled model." in solved(m, solver).notes
    assert m.x.value == pytest.approx(answer, abs=1e-8)


def test_a_changed_or_deactivated_pair_is_seen():
    m = model(lambda x, y: (x - 1) ** 2 + (y - 2) ** 2, x=0.5, y=0.5)
    solved(with_pair(m, m.x >= 0, m.y >= 0), solver := pyo.SolverFactory("cnsqp"))
    m.pair.set_value(complements(m.x >= 0.5, m.y >= 0))
    assert solved(m, solver).objective == pytest.approx(0.25)
    m.pair.deactivate()
    assert solved(m, solver).objective == pytest.approx(0, abs=1e-10)


@given(st.integers(0, 10_000))
@settings(max_examples=20)
def test_a_linear_complementarity_problem_agrees_with_enumeration(seed):
    rng, n = np.random.default_rng(seed), 4
    a, q = rng.normal(size=(2, n, n)), rng.normal(size=n)
    matrix = a[0] @ a[0].T + a[1] - a[1].T + 0.1 * np.eye(n)  # so the solution is unique
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n))
    x = np.array(list(m.x.values()))
    m.pair = Complementarity(range(n), rule=lambda _, i: (x[i] >= 0, matrix[i] @ x + q[i] >= 0))
    solved(m)
    for free in map(np.array, itertools.product([False, True], repeat=n)):
        truth = np.zeros(n)
        truth[free] = np.linalg.solve(matrix[free][:, free], -q[free])
        if truth.min() >= 0 and (matrix @ truth + q).min() >= -1e-12:
            break
    assert [v.value for v in x] == pytest.approx(truth, abs=1e-7)


def test_a_corner_where_a_branch_descends_is_left():
    """By symmetry, the penalised problems lead to the origin, which is only C-stationary."""
    m = model(lambda x, y: (x - 1) ** 2 + (y - 1) ** 2, x=0, y=0)
    assert solved(with_pair(m, m.x >= 0, m.y >= 0)).objective == pytest.approx(1)


def test_the_search_crosses_a_corner(monkeypatch):
    from lsopt.complementarity import branches

    monkeypatch.setattr(branches, "nearest_branch", lambda *_: np.array([branches.AT_LOWER]))
    m = model(lambda x, y: (x - 1) ** 2 + (y + 1) ** 2, x=0, y=0)
    report = solved(with_pair(m, m.x >= 0, m.y >= 0))
    assert (m.x.value, m.y.value) == pytest.approx((1, 0), abs=1e-7)
    assert any("neighbouring branch" in note for note in report.notes)


def test_a_pair_that_cannot_hold_is_named():
    m = model(lambda x, y: x + y, x=(2, 1, None), y=(2, 1, None))
    report = solve(with_pair(m, m.x >= 0, m.y >= 0, "either")).report
    assert report.status.name == "stalled"
    assert report.residuals.violation > 0.5
    assert "either is not complementary" in report.message


def test_an_unbounded_branch():
    m = model(lambda x, y: -x + y, x=1, y=1)
    assert solve(with_pair(m, m.x >= 0, m.y >= 0)).report.status.name == "unbounded"


@pytest.mark.parametrize("options", [{"method": "qpfree"}, {"feasible": True}])
def test_only_the_general_engine_takes_pairs(options):
    m = model(lambda x, y: x + y, x=1, y=1)
    with pytest.raises(ModelError, match="pair is a complementarity condition"):
        solve(with_pair(m, m.x >= 0, m.y >= 0), **options)


def test_the_rows_of_an_nl_file():
    m = model(lambda x, y: (x - 1) ** 2 + (y - 2) ** 2, x=0.5, y=0.5)
    pyo.TransformationFactory("mpec.nl").apply_to(with_pair(m, m.x >= 0, m.y >= 0))
    text = nl_text(m)[0]
    problem = problem_of(text)
    assert problem.complementarity and solve_problem(
        problem, Options()
    ).report.objective == pytest.approx(1)


def test_sensitivity_holds_the_branch():
    m, solver = model(None, x=0.5, y=0.5), pyo.SolverFactory("cnsqp")
    m.p = pyo.Param(mutable=True, initialize=2)
    m.cost = pyo.Objective(expr=(m.x - m.p / 2) ** 2 + (m.y - m.p) ** 2)
    solved(with_pair(m, m.x >= 0, m.y >= 0), solver)
    slopes = solver.sensitivity(m.p)
    assert (slopes[m.x], slopes[m.y]) == pytest.approx((0, 1), abs=1e-8)


def test_an_obstacle_problem_agrees_with_its_least_energy():
    pairs, energy = membrane(20), membrane(20, as_minimum=True)
    solved(pairs), solved(energy, tol=1e-11)
    heights = [[v.value for v in m.height.values()] for m in (pairs, energy)]
    assert heights[0] == pytest.approx(heights[1], abs=1e-6)


def test_a_pair_that_cannot_hold_is_named_without_the_penaltys_slopes():
    m = pyo.ConcreteModel()
    m.gap, m.force = pyo.Var(bounds=(1, None)), pyo.Var(bounds=(1, None))
    m.cost = pyo.Objective(expr=m.gap + m.force)
    with_pair(m, m.gap >= 0, m.force >= 0, "contact")
    report = pyo.SolverFactory("cnsqp").solve(m, load_solutions=False).report
    assert report.status.name == "stalled"
    assert [(finding.kind, finding.name) for finding in report.diagnosis] == [("pair", "contact")]
