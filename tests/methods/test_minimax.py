"""`lsopt.minimax`, and the method of that name."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import lsopt
from lsopt.errors import ModelError
from lsopt.methods.feasible import qp
from models import families, inequality, minimax
from tests.support import model, solve, solved, with_duals
from tests.support_feasible import excess, watched


@pytest.mark.parametrize("method", ["minimax", "interior"])
@pytest.mark.parametrize(
    ("sense", "functions", "x", "level", "upper", "lower"),
    [
        ("minmax", lambda x: [x, 4 - 3 * x], 1, 1, [-0.75, -0.25], None),
        ("maxmin", lambda x: [x, 4 - 3 * x], 1, 1, None, [-0.75, -0.25]),
        ("minmaxabs", lambda x: [x, 3 * x - 4], 1, 1, [-0.75, 0], [0, 0.25]),
    ],
)
def test_each_sense_and_its_weights(method, sense, functions, x, level, upper, lower):
    m = with_duals(model(None, x=5))
    m.worst = lsopt.minimax(functions(m.x), sense=sense)
    solved(m, method=method)
    assert (m.x.value, m.worst.level.value) == pytest.approx((x, level), abs=1e-6)
    for name, expected in (("upper", upper), ("lower", lower)):
        rows = m.worst.component(name)
        duals = None if rows is None else [m.dual[row] for row in rows.values()]
        assert duals == (expected and pytest.approx(expected, abs=1e-6))


def test_the_rows_keep_the_functions_indices():
    m = pyo.ConcreteModel()
    m.x, m.goal = pyo.Var(), pyo.Param(initialize=2, mutable=True)
    m.miss = pyo.Expression(["a", "b"], [1], rule=lambda m, k, _: m.x - (m.goal if k == "a" else 0))
    m.worst = lsopt.minimax(m.miss, "minmaxabs")
    assert list(m.worst.upper) == [("a", 1), ("b", 1)]
    for goal in (2, 6):
        m.goal = goal
        assert solved(m, method="minimax").objective == pytest.approx(goal / 2)


def test_a_generator_with_a_constant_inside_a_block_rule():
    m = model(None, x=5)
    m.worst = pyo.Block(rule=lambda _: lsopt.minimax(f for f in (m.x**2, 3)))
    assert solved(m, method="minimax").objective == pytest.approx(3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda x: ([],), "at least one"),
        (lambda x: ([x], "max"), "minmaxabs"),
        (lambda x: (x,), "takes a list"),
        (lambda x: (x + 1,), "takes a list"),
        (lambda x: ([x, x <= 1],), "function 1 .* not a numeric expression"),
        (lambda x: ({"a": "x"},), "function 'a'"),
        (lambda x: ([x, None],), "function 1"),
        (lambda x: ([x, float("nan")],), "function 1"),
        (lambda x: (pyo.Expression([1]),), "concrete"),
    ],
)
def test_bad_input_is_named(arguments, message):
    m = model(None, x=5)
    with pytest.raises(ModelError, match=message):
        lsopt.minimax(*arguments(m.x))
    assert list(m.component_objects()) == [m.x]


@pytest.mark.parametrize(
    ("build", "optimum"),
    [
        pytest.param(
            lambda: model(
                lambda x, t: 3 * t + 1,
                lambda x, t: 2 * t >= 2 * x**2,
                lambda x, t: (x - 2) ** 2 - t <= 0,
                x=9,
                t=(0, 0, None),
            ),
            4,
            id="scaled, from an infeasible level",
        ),
        pytest.param(
            lambda: model(
                lambda x, t: t,
                lambda x, t: t <= 4 - x**2,
                lambda x, t: t <= 3 * x,
                sense=pyo.maximize,
                x=-3,
                t=0,
            ),
            3,
            id="max min",
        ),
        pytest.param(
            lambda: model(lambda x, t: t, lambda x, t: x**2 - 1 <= t, x=3, t=(0, 0, 2)),
            0,
            id="bounded level",
        ),
        pytest.param(
            lambda: model(
                lambda x, t: t + (x - 3) ** 2, lambda x, t: x <= t, lambda x, t: -x <= t, x=-1, t=0
            ),
            2.75,
            id="plus a smooth term",
        ),
    ],
)
def test_epigraphs_written_by_hand(build, optimum):
    assert solved(build(), method="minimax").objective == pytest.approx(optimum, abs=1e-7)


def test_other_models_are_refused_with_the_reason():
    with pytest.raises(ModelError, match="no variable t.*method=interior"):
        solve(inequality.hs12(), method="minimax")
    m = model(lambda x, t: t, lambda x, t: x**2 <= t, lambda x, t: x + t == 2, x=0, t=1)
    with pytest.raises(ModelError, match="constraint c1 .* t"):
        solve(m, method="minimax")
    assert (m.x.value, m.t.value) == (0, 1)


@pytest.mark.parametrize("hessian", ["exact", "bfgs", "lbfgs"])
def test_other_constraints_stay_feasible(hessian):
    m = with_duals(model(None, lambda x, y, z: x**2 + y**2 <= 1, x=0, y=-0.5, z=(0, 0, None)))
    m.link = pyo.Constraint(expr=m.z == m.x)
    m.worst = lsopt.minimax([(m.z - 2) ** 2, (m.y - 2) ** 2])
    solver, excesses = watched(m)
    report = solved(m, solver, method="minimax", hessian=hessian)
    assert report.objective == pytest.approx((2 - 0.5**0.5) ** 2)
    assert max(excesses) <= 1e-12
    assert [m.dual[row] for row in m.worst.upper.values()] == pytest.approx([-0.5, -0.5], abs=1e-6)


def test_the_level_is_the_largest_function_at_every_iterate():
    m = minimax.wong1()
    m.worst.level = 1e4
    solver, excesses = watched(m)
    solved(m, solver, method="minimax")
    assert excesses == pytest.approx([0] * len(excesses), abs=1e-9)


def test_thousands_of_functions_make_small_qps(monkeypatch):
    heights, original = [], qp.QpSolver.solve

    def recording(self, problem):
        heights.append(problem.rows.shape[0])
        return original(self, problem)

    monkeypatch.setattr(qp.QpSolver, "solve", recording)
    report = solved(minimax.chebyshev(8, 4000), method="minimax")
    assert report.objective == pytest.approx(2**-7, rel=1e-7)
    assert max(heights) <= 400


def test_a_large_sparse_problem():
    report = solved(minimax.ring(2000), method="minimax")
    assert report.objective == pytest.approx(2)
    assert report.iterations <= 12


@pytest.mark.parametrize("feasible", [False, True])
def test_auto_takes_a_large_nonlinear_fit(feasible):
    m = with_duals(minimax.decay(2500))
    report = solved(m, feasible=feasible)
    assert report.method == "minimax"
    assert excess(m) <= 1e-14
    # The best fit by five parameters reaches its largest error six times, with alternating signs.
    weights = [m.dual[m.worst.upper[i]] + m.dual[m.worst.lower[i]] for i in m.worst.functions]
    signs = np.sign([weight for weight in weights if abs(weight) > 1e-4])
    assert np.count_nonzero(np.diff(signs)) == 5
    assert np.abs(weights).sum() == pytest.approx(1)


def test_auto_leaves_a_small_problem_to_the_general_engine():
    assert solved(minimax.cb2()).method == "interior"


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from([3, 20, 150]))
def test_a_linear_fit_agrees_with_linear_programming(seed, n, count):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(-3, 4, (count, n)).astype(float), rng.integers(-3, 4, count).astype(float)
    m = inequality.variables([0.0] * n, [(-2, 2)] * n)
    x = np.array(list(m.x.values()))
    m.worst = lsopt.minimax(
        [sum(row * x) - rhs for row, rhs in zip(a, b, strict=True)], "minmaxabs"
    )
    rows = np.column_stack([np.vstack([a, -a]), -np.ones(2 * count)])
    truth = linprog(np.eye(n + 1)[n], rows, np.append(b, -b), bounds=[(-2, 2)] * n + [(0, None)])
    assert solved(m, method="minimax").objective == pytest.approx(truth.fun, abs=1e-7)


@pytest.mark.parametrize("build", [families.fir, families.spread])
def test_auto_takes_minimax_for_linear_and_for_sparse_models(build):
    report = solved(build(0.6))
    assert report.method == "minimax"
    assert report.objective == pytest.approx(solved(build(0.6), method="interior").objective, 1e-4)


@pytest.mark.parametrize("variant", ["practical", "printed"])
@pytest.mark.parametrize("with_jacobian", [False, True])
def test_minimax_through_minimize(variant, with_jacobian):
    """CB2, with the level last."""

    def spare(v):
        x, y, level = v
        return level - np.array([x**2 + y**4, (2 - x) ** 2 + (2 - y) ** 2, 2 * np.exp(y - x)])

    def slopes(v):
        x, y, _ = v
        e = 2 * np.exp(y - x)
        return [[-2 * x, -4 * y**3, 1], [4 - 2 * x, 4 - 2 * y, 1], [e, -e, 1]]

    rows = {"type": "ineq", "fun": spare, "jac": slopes if with_jacobian else None}
    found = lsopt.minimize(
        lambda v: v[2], [1, -0.1, 0], constraints=rows, method="minimax", variant=variant
    )
    assert found.success and found.method == "minimax"
    assert found.fun == pytest.approx(1.9522245, abs=1e-6)
