"""Error bars, and sensitivities to several parameters."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo import dae
from scipy.linalg import null_space
from scipy.optimize import curve_fit

from lsopt.errors import ModelError
from tests.support import model, solved

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def fitted(m):
    solved(m, solver := pyo.SolverFactory("cnsqp"))
    return solver


def linear_fit(a, b, rows=()):
    m = pyo.ConcreteModel()
    m.p = pyo.Var(range(a.shape[1]), initialize=0.0)
    p = np.array(list(m.p.values()))
    m.misfit = pyo.Objective(expr=sum((row @ p - y) ** 2 for row, y in zip(a, b, strict=True)))
    m.rows = pyo.ConstraintList(rule=[row @ p == 1 for row in rows])
    return m


@given(st.integers(0, 10_000), st.integers(0, 2), st.sampled_from([0, 4]))
@settings(max_examples=20)
def test_a_linear_fit_with_equalities_in_any_units(seed, count, decades):
    rng = np.random.default_rng(seed)
    a, b, rows = rng.normal(size=(20, 5)), rng.normal(size=20), rng.normal(size=(count, 5))
    units, z = 10 ** rng.uniform(-decades, decades, 5), null_space(rows) if count else np.eye(5)
    m = linear_fit(a * units, b, rows * units)
    inverse, solver = z @ np.linalg.inv(2 * z.T @ a.T @ a @ z) @ z.T, fitted(m)
    found = solver.covariance(m.p) * np.outer(units, units)
    assert found == pytest.approx(inverse, rel=1e-6, abs=1e-9)
    two = solver.covariance([m.p[3], m.p[1]], 20) * np.outer(units[[3, 1]], units[[3, 1]])
    assert two == pytest.approx(
        2 * m.misfit() / (20 - 5 + count) * inverse[[3, 1]][:, [3, 1]], rel=1e-6
    )


def test_a_differential_equation_agrees_with_curve_fit():
    times = np.linspace(0, 2, 21)
    data = 3 * np.exp(-0.7 * times) + np.random.default_rng(0).normal(0, 1e-3, 21)
    m = pyo.ConcreteModel()
    m.t, m.rate = dae.ContinuousSet(initialize=times.tolist()), pyo.Var(initialize=1)
    m.c = pyo.Var(m.t, initialize=1)
    m.slope = dae.DerivativeVar(m.c)
    m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.slope[t] == -m.rate * m.c[t])
    m.misfit = pyo.Objective(expr=sum((m.c[t] - y) ** 2 for t, y in zip(times, data, strict=True)))
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=20, ncp=3)
    expected = curve_fit(lambda t, c, k: c * np.exp(-k * t), times, data)[1]
    assert fitted(m).covariance([m.c[0], m.rate], 21) == pytest.approx(expected, rel=2e-3)


def test_a_likelihood_that_is_maximised():
    m = model(lambda x: -((x - 1) ** 2) / (2 * 0.09), sense=pyo.maximize, x=0)
    assert fitted(m).covariance([m.x]) == pytest.approx(np.array([[0.09]]))


def test_a_variable_at_its_bound_is_named():
    m = model(lambda x, y: (x + 1) ** 2 + (y - x) ** 2, x=(1, 0, None), y=1)
    with pytest.warns(RuntimeWarning, match="at a bound.*: x$"):
        assert fitted(m).covariance([m.x, m.y]) == pytest.approx(np.diag([0, 0.5]), abs=1e-9)


@pytest.mark.parametrize("combine", [lambda a, b: a + b, lambda a, b: a * b])
@pytest.mark.parametrize("asked", ["abc", "ac"])
def test_what_the_data_cannot_identify_is_named(combine, asked):
    data = [(t, 2 * t + 1 + 0.01 * (-1) ** t) for t in range(8)]
    m = model(
        lambda a, b, c: sum((combine(a, b) * t + c - y) ** 2 for t, y in data), a=1, b=1.5, c=0
    )
    with pytest.warns(RuntimeWarning, match=f"not identified.*: {', '.join(asked[:-1])}$"):
        found = fitted(m).covariance([m.component(name) for name in asked])
    assert found[-1, -1] == pytest.approx(140 / (8 * 140 - 28**2) / 2, rel=1e-4)


def test_a_variable_that_nothing_uses_has_infinite_variance():
    m = model(lambda x, unused: (x - 1) ** 2, x=0, unused=0)
    with pytest.warns(RuntimeWarning, match="not identified.*: unused"):
        assert fitted(m).covariance([m.unused, m.x]).diagonal().tolist() == [np.inf, 0.5]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s, m: s.covariance([m.x], 1), "above the 1 variables"),
        (lambda s, m: s.covariance([m.x, m.x]), "x is listed twice"),
        (lambda s, m: s.covariance([m.goal]), "takes variables"),
        (lambda s, m: s.covariance([model(None, z=0).z]), "another model"),
        (lambda s, m: s.covariance([m.x], 9), "sum of squares"),
        (lambda s, m: m.x.setub(7) or s.covariance([m.x]), "has changed"),
        (lambda s, m: pyo.SolverFactory("cnsqp").covariance([m.x]), "call solve first"),
    ],
)
def test_a_bad_request_is_explained(ask, message):
    m = model(lambda x: (x - 1) ** 2 - 5, x=0)
    with pytest.raises(ModelError, match=message):
        ask(fitted(m), m)


def test_sensitivities_to_several_parameters_of_indexed_variables_and_expressions():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param("ab", initialize={"a": 2, "b": 3}, mutable=True), pyo.Var("uv")
    m.cost = pyo.Objective(expr=(m.x["u"] - m.p["a"] ** 2) ** 2 + (m.x["v"] - m.p["b"]) ** 2)
    m.product = pyo.Expression(expr=m.x["u"] * m.x["v"] * m.p["b"])  # a² b² at the solution
    solver = pyo.SolverFactory("cnsqp")
    results = solver.solve(m, load_solutions=False)
    assert results.report.status.success and m.x["u"].value is None
    one, both = solver.sensitivity(m.p["a"]), solver.sensitivity(m.p)
    assert one[m.x] == pytest.approx({"u": 4, "v": 0}) and one[m.product] == pytest.approx(36)
    assert both[m.x["u"]] == pytest.approx([4, 0]) and both[m.x]["v"] == pytest.approx([0, 1])
    assert both[m.product] == pytest.approx([36, 24])
    assert solver.sensitivity([m.p["b"], m.p["a"]])[pyo.log(m.x["u"])] == pytest.approx([0, 1])
