"""The variables that constraints define, which the start computes from the others."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lsopt.core.definitions import find_definitions
from tests.linalg.test_linalg import sparse_random, split
from tests.support import solved


@given(seed=st.integers(0, 10_000))
def test_each_definition_rests_on_earlier_ones(seed):
    rng, n = np.random.default_rng(seed), 24
    j = sparse_random(rng, (n, n), 2) / 2
    j[np.arange(n), rng.permutation(n)] = 1.0
    jacobian, slopes = split(j)
    levels = find_definitions(jacobian, np.abs(slopes))
    rows, variables, entries = map(np.concatenate, zip(*levels, strict=True))
    square = j[np.ix_(rows, variables)]
    assert np.array_equal(square.diagonal(), slopes[entries])
    assert square.diagonal().all() and not np.triu(square, 1).any()


def test_a_residual_rests_on_its_prediction_and_leaves_a_linear_parameter_free():
    n = 5
    one, none, parameter = np.eye(n), np.zeros((n, n)), np.ones((n, 1))
    jacobian, slopes = split(np.block([[parameter, one, none], [0 * parameter, one, one]]))
    predictions, residuals = find_definitions(jacobian, np.abs(slopes))
    assert sorted(predictions.variables) == list(range(1, n + 1))
    assert sorted(residuals.variables) == list(range(n + 1, 2 * n + 1))


def aquifer(n, explicit=True):
    """Wells in a water table. Only the heads have starting values."""
    m, cells = pyo.ConcreteModel(), [(i, j) for i in range(n) for j in range(n)]
    faces = [(p, q) for p in cells for q in ((p[0] + 1, p[1]), (p[0], p[1] + 1)) if max(q) < n]
    wells = [p for p in cells if p[0] % 10 == p[1] % 10 == 5]
    m.rain = pyo.Param(initialize=0.1, mutable=True)
    m.head, m.pumped = (
        pyo.Var(cells, bounds=(5, 40), initialize=30),
        pyo.Var(wells, bounds=(0, 500)),
    )
    m.defined, m.definitions, net = pyo.VarList(), pyo.ConstraintList(), {p: [] for p in cells}

    def named(expression):
        if not explicit:
            return expression
        variable = m.defined.add()
        m.definitions.add(variable == expression)
        return variable

    for k, (p, q) in enumerate(faces):
        conductance = named((1 + k % 3) * (m.head[p] + m.head[q]) / 2)
        flow = named(conductance * (m.head[p] - m.head[q]))
        net[p].append(-flow)
        net[q].append(flow)
    for p in cells:
        m.head[p].fixed = p[0] in (0, n - 1)
    m.balance = pyo.Constraint(
        [p for p in cells if not m.head[p].fixed],
        rule=lambda m, *p: sum(net[p]) + m.rain == (m.pumped[p] if p in wells else 0),
    )
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.cost = pyo.Objective(expr=sum(m.pumped[p] * (0.02 * (40 - m.head[p]) - 1) for p in wells))
    return m


def test_a_model_of_definitions_has_the_answers_of_one_without():
    m, solver = aquifer(30), pyo.SolverFactory("cnsqp")
    report = solved(m, solver)
    assert report.iterations < 25
    plain, plain_solver = aquifer(30, explicit=False), pyo.SolverFactory("cnsqp")
    assert report.objective == pytest.approx(solved(plain, plain_solver).objective, rel=1e-8)
    assert m.dual[m.balance[7, 7]] == pytest.approx(plain.dual[plain.balance[7, 7]], rel=1e-5)
    slope = solver.sensitivity(m.rain)[m.cost]
    assert slope == pytest.approx(plain_solver.sensitivity(plain.rain)[plain.cost], rel=1e-5)
    m.rain.value = plain.rain.value = 0.101
    assert solved(m, solver).objective == pytest.approx(solved(plain).objective, rel=1e-8)


def test_defined_variables_without_values_start_from_their_rows():
    assert solved(aquifer(70)).iterations < 25
