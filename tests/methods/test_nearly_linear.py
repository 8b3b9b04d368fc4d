"""Linear and nearly linear models without starting values, against SciPy's HiGHS."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from tests.support import bare_model, optimal, pose, solve, solved

COMPUTED = "computed a start"


def transport(seed, unit):
    """Supply just meets demand and two depots are closed, so there is no interior."""
    rng = np.random.default_rng(seed)
    supply, costs = unit * rng.integers(1, 90, 8) * (np.arange(8) > 1), rng.uniform(1, 9, (8, 12))
    demand = rng.dirichlet(np.ones(12)) * supply.sum()
    rows = np.vstack([np.kron(np.eye(8), np.ones(12)), -np.kron(np.ones(8), np.eye(12))])
    limits = np.append(supply, -demand)
    m, *x = bare_model(*[(None, 0, None)] * costs.size)
    for row, limit in zip(rows, limits, strict=True):
        m.c.add(sum(a * v for a, v in zip(row, x, strict=True) if a) <= limit)
    cost = sum(c * v for c, v in zip(costs.ravel(), x, strict=True))
    return m, cost, unit * linprog(costs.ravel(), rows, limits / unit).fun


@pytest.mark.parametrize("unit", [1e-3, 1, 1e5])
@pytest.mark.parametrize("seed", range(4))
def test_a_program_without_an_interior(seed, unit):
    m, cost, least = transport(seed, unit)
    report = optimal(solve(pose(m, cost)), (cost, least), tol=1e-6)
    assert report.iterations <= 40


def test_one_curved_row_keeps_the_computed_start():
    m, cost, least = transport(0, 1e3)
    report = optimal(solve(pose(m, cost, m.x[40] ** 2 <= 1e14)), (cost, least), tol=1e-6)
    assert report.iterations <= 25 and any(COMPUTED in note for note in report.notes)


@pytest.mark.parametrize("options", [{"bound_push": 0.1}, {"mu_init": 1.0}])
def test_a_start_that_the_user_steers_is_not_computed(options):
    m, cost, least = transport(0, 1)
    report = optimal(solve(pose(m, cost), **options), (cost, least), tol=1e-6)
    assert not any(COMPUTED in note for note in report.notes)


def test_a_steep_objective_is_not_pushed_far_out():
    m, x, y, z = bare_model(*[(None, 0, None)] * 3)
    results = solve(pose(m, pyo.exp(x) - 2 * x + 1e-3 * z, y + z - 1e-3 * x >= 150, y - z <= 50))
    assert optimal(results, (x, math.log(2)), (z, 50)).iterations <= 25


def test_a_dispatch_in_kilowatts_takes_few_iterations():
    hours = range(300)
    m, *variables = bare_model(*[(None, 0, top) for top in (9e5, 2e6, 3e5, 3e5) for _ in hours])
    made, stored, charged, drawn = np.reshape(np.array(variables, object), (4, -1))
    for t in hours:
        m.c.add(made[t] + drawn[t] - charged[t] == 6e5 + 3.5e5 * math.sin(t / 3.82))
        m.c.add(stored[t] == (stored[t - 1] if t else 1e6) + 0.92 * charged[t] - drawn[t])
    assert solved(pose(m, sum(0.04 * x + 2e-8 * x**2 for x in made))).iterations <= 20


@pytest.mark.parametrize("sign", [1, -1])
def test_a_forcing_row_gets_the_least_dual_that_serves(sign):
    m, x, y, z = bare_model((None, 0, None), (None, None, 2), 0)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    row = x - 2 * y <= -4 if sign > 0 else 2 * y - x >= 4
    solved(pose(m, -3 * x + 8 * y + (z - 1) ** 2, row))
    assert (x.value, y.value) == (0, 2)
    assert m.dual[m.c[1]] == pytest.approx(-4 * sign)


def test_forcing_rows_that_contradict_each_other_are_both_named():
    m, x, y, z = bare_model(*[(None, 0, 1)] * 3)
    report = solve(pose(m, x + y + z, x + y <= 0, y + z >= 2)).report
    assert report.status.name == "infeasible"
    assert {f.name for f in report.diagnosis if f.kind == "row"} == {"c[1]", "c[2]"}


@pytest.mark.parametrize("feed", [2, 5, 8, 20])
@pytest.mark.parametrize("target", [0.2, 0.25, 0.7])
def test_a_tank_does_not_end_at_the_corner_of_zero_flow(feed, target):
    m, flow, a, b = bare_model((0.1, 0, None), (None, 0, None), (None, 0, None))
    optimal(
        solve(pose(m, (flow - target) ** 2, flow * (feed - a) == a, flow * b == a)), (flow, target)
    )
