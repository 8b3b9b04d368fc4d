"""Derivatives by many parameters, at singular solutions, and at corners."""

import copy
import math

import cloudpickle
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx

from lsopt.analysis.sensitivity import Conditions
from tests.support import solved


def chain(n, sense=pyo.minimize):
    """Its Params are in the objective, in a constraint's body and bound, and in active bounds."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(n), initialize=lambda _, k: 1 + math.sin(k) / 2, mutable=True)
    m.x = pyo.Var(range(n), bounds=lambda m, k: (0 if k % 3 else m.p[k], None), initialize=1)
    cost = sum(1e3 * (m.x[k] - m.p[k - 1] ** 2 / 4) ** 2 + m.x[k] ** 4 for k in range(1, n))
    m.goal = pyo.Objective(expr=int(sense) * (cost + m.x[0] ** 2), sense=sense)
    m.total = pyo.Constraint(expr=sum(m.p[k] * m.x[k] for k in m.x) >= n * m.p[2] / 2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.loss = pyo.Expression(expr=sum(pyo.log(1 + m.x[k] * m.p[k]) for k in m.x))
    return m


def one_sided(m, parameter, read, step):
    """By solves of a fresh solver."""
    middle, ends = parameter.value, []
    for number in (middle + step, middle):
        parameter.set_value(number)
        solved(m, tol=1e-11)
        ends.append(np.array(read()))
    return (ends[0] - ends[1]) / step


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_adjoints_agree_with_forward_solves_and_with_differences(sense):
    m, solver = chain(12, sense), pyo.SolverFactory("cnsqp")
    solved(m, solver)
    keys = m.loss, m.x[4], m.x[3], m.goal, m.total, m.p[5]
    derivatives = solver.sensitivity(m.p)
    adjoint = np.array([derivatives[key] for key in keys])
    forward = [[one[key] for key in keys] for one in map(solver.sensitivity, m.p.values())]
    assert adjoint.T == approx(np.array(forward), rel=1e-8, abs=1e-9)

    def read():
        return m.loss(), m.x[4](), m.x[3](), m.goal(), m.dual[m.total], m.p[5]()

    for k in (2, 3, 5):
        assert adjoint[:, k] == approx(one_sided(m, m.p[k], read, 1e-6), rel=1e-3, abs=1e-4)


def test_a_gradient_takes_one_solve_and_a_table_one_for_each_parameter(monkeypatch):
    m, solver = chain(300), pyo.SolverFactory("cnsqp")
    solved(m, solver)
    solves, solve = [], Conditions._solved
    monkeypatch.setattr(Conditions, "_solved", lambda *a: solves.append(1) or solve(*a))
    derivatives = solver.sensitivity(m.p)
    assert derivatives[m.loss].shape == (300,) and m.x[0] in derivatives and len(solves) == 1
    assert len(derivatives) == 302 and len(derivatives[m.x]) == 300 and len(solves) == 301


def test_derivatives_outlast_the_next_solve_and_can_be_stored():
    m, solver = chain(8), pyo.SolverFactory("cnsqp")
    solved(m, solver)
    expected = solver.sensitivity(m.p)[m.x[4]]
    later, copied, stored = (solver.sensitivity(m.p) for _ in range(3))
    m.p[3] = 2.0
    solved(m, solver)
    assert solver.sensitivity(m.p)[m.x[4]] != approx(expected)
    assert later[m.x[4]] == approx(expected)
    twin, copied = copy.deepcopy((m, copied))
    assert copied[twin.x[4]] == approx(expected)
    twin, stored = cloudpickle.loads(cloudpickle.dumps((m, stored)))
    assert stored[2 * twin.x[4]] == approx(2 * expected)


def test_a_function_of_a_wide_sum_of_params_needs_no_dense_hessian():
    n, m, solver = 60000, pyo.ConcreteModel(), pyo.SolverFactory("cnsqp")
    m.p, m.x = pyo.Param(range(n), initialize=1 / n, mutable=True), pyo.Var(initialize=0)
    m.c = pyo.Constraint(expr=pyo.exp(sum(p * m.x for p in m.p.values())) == math.e)
    solved(m, solver)
    assert solver.sensitivity(m.p)[m.x] == approx(np.full(n, -1.0))


@pytest.mark.parametrize("scheme", ["BACKWARD", "LAGRANGE-RADAU", "LAGRANGE-LEGENDRE"])
@pytest.mark.parametrize("bounds", [None, (-5, 5)])
@pytest.mark.parametrize("start", [None, 0.5])
def test_a_control_that_decides_nothing_spoils_only_its_own_results(scheme, bounds, start):
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("cnsqp")
    m.first, m.t = pyo.Param(initialize=1.0, mutable=True), ContinuousSet(bounds=(0, 2))
    m.y, m.cost, m.u = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t, bounds=bounds, initialize=start)
    m.dy, m.dcost = DerivativeVar(m.y), DerivativeVar(m.cost)
    m.moves = pyo.Constraint(m.t, rule=lambda m, t: m.dy[t] == m.u[t])
    m.pays = pyo.Constraint(m.t, rule=lambda m, t: m.dcost[t] == m.u[t] ** 2 + m.y[t] ** 2)
    m.cost[0].fix(0)
    name, nfe = ("finite_difference", 400) if scheme == "BACKWARD" else ("collocation", 20)
    pyo.TransformationFactory(f"dae.{name}").apply_to(m, nfe=nfe, scheme=scheme)
    m.begins, m.goal = pyo.Constraint(expr=m.y[0] == m.first), pyo.Objective(expr=m.cost[2])
    solved(m, solver)
    with pytest.warns(RuntimeWarning, match=r"not isolated: nothing decides u\[0\]"):
        assert solver.sensitivity(m.first)[m.y[2]] == approx(1 / math.cosh(2), rel=1e-2)
    with pytest.warns(RuntimeWarning, match=r"not identified .*: u\[0\]$"):
        variances = solver.covariance([m.y[2], m.u[0]]).diagonal()
    assert variances[0] == approx(math.tanh(2) / 2, rel=1e-2) and variances[1] > 1e6


def plants(demand, prices=(10, 20, 30)):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=demand, mutable=True)
    m.x = pyo.Var(range(len(prices)), bounds=(0, 50))
    m.goal = pyo.Objective(expr=sum(c * m.x[k] + 0.01 * m.x[k] ** 2 for k, c in enumerate(prices)))
    m.met = pyo.Constraint(expr=sum(m.x.values()) == m.demand)
    solved(m, solver := pyo.SolverFactory("cnsqp"))
    return m, solver


def slopes(m, derivatives):
    return [derivatives[key] for key in (*m.x.values(), m.goal)]


def test_each_side_of_a_corner_has_its_own_plant_and_price():
    m, solver = plants(100)
    assert slopes(m, solver.sensitivity(m.demand, side="right")) == approx([0, 0, 1, 30], abs=1e-6)
    assert slopes(m, solver.sensitivity(m.demand, side="left")) == approx([0, 1, 0, 21], abs=1e-6)
    with pytest.warns(RuntimeWarning, match="one-sided, on the right by demand"):
        assert solver.sensitivity(m.demand)[m.x[2]] == approx(1)
    with pytest.raises(ValueError, match="side must be"):
        solver.sensitivity(m.demand, side="up")


def test_a_side_without_a_solution_is_refused_or_passed_over():
    m, solver = plants(150)
    with pytest.raises(ValueError, match="no derivative by demand on the right"):
        solver.sensitivity(m.demand, side="right")
    with pytest.warns(RuntimeWarning, match="on the left by demand"):
        assert slopes(m, solver.sensitivity(m.demand)) == approx([0, 0, 1, 31], abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("side", [("right", 1), ("left", -1)])
def test_one_sided_derivatives_agree_with_one_sided_differences(seed, side):
    """More constraints than variables meet at the origin, and some have no multiplier."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.p, m.x, m.c = pyo.Param(initialize=0.0, mutable=True), pyo.Var(range(3)), pyo.ConstraintList()
    x, rows = np.array(list(m.x.values())), rng.normal(size=(rng.integers(1, 6), 3))
    rows[:, 0] = 1 + np.abs(rows[:, 0])  # so that there is an interior
    for row in rows:
        m.c.add(row @ x - rng.uniform() * x @ x >= rng.normal() * m.p)
    gradient = rng.integers(0, 2, len(rows)) @ rows
    m.goal = pyo.Objective(expr=x @ x + (gradient + rng.normal(size=3) * m.p) @ x)
    solved(m, solver := pyo.SolverFactory("cnsqp"))
    found = slopes(m, solver.sensitivity(m.p, side=side[0]))
    m.p = 1e-5 * side[1]
    solved(m, tol=1e-12)
    differences = np.array([*(v.value for v in x), m.goal()]) / m.p.value
    assert found == approx(differences, rel=5e-2, abs=5e-2)


@pytest.mark.parametrize("shift", [0, 101, 400, 5000, 1e5])
@pytest.mark.parametrize("is_warm", [False, True])
def test_a_weak_bound_is_seen_wherever_it_lies_and_however_it_was_reached(shift, is_warm):
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("cnsqp")
    m.p, m.x = pyo.Param(mutable=True), pyo.Var(range(2), initialize=shift - 0.7)
    m.c = pyo.Constraint(expr=m.x[0] + m.x[1] <= 2 * shift)
    m.goal = pyo.Objective(expr=(m.x[0] - m.p) ** 2 + (m.x[1] - m.p) ** 2)
    for number in (shift - 0.5, shift)[1 - is_warm :]:
        m.p = number
        solved(m, solver)
    found = [solver.sensitivity(m.p, side)[m.x[0]] for side in ("left", "right")]
    assert found == approx([1, 0], abs=1e-6)


def test_an_expression_is_differentiated_at_the_params_of_its_own_solution():
    m, solver = chain(5), pyo.SolverFactory("cnsqp")
    solved(m, solver)
    expected, many, one = (solver.sensitivity(p) for p in (m.p[:], m.p, m.p[1]))
    expected = expected[m.loss]
    m.p[3] = 9
    assert many[m.loss] == approx(expected) and one[m.loss] == approx(expected[1])


def test_a_side_is_refused_at_a_kink_or_where_bounds_would_cross():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("cnsqp")
    m.p, m.q = (pyo.Param(initialize=number, mutable=True) for number in (0.5, 1))
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(1, m.q))
    m.c = pyo.Constraint(expr=m.x == abs(m.p) + m.y)
    solved(m, solver)
    with pytest.raises(ValueError, match="no derivative by q on the left"):
        solver.sensitivity(m.q, side="left")
    with pytest.raises(ValueError, match="another model"):
        solver.sensitivity(m.clone().p)
    m.p = 0
    solved(m, solver)
    with pytest.raises(ValueError, match="at a kink of abs"):
        solver.sensitivity(m.p, side="left")
