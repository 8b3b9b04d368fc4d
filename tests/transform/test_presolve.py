"""Presolve leaves answers, duals, re-solves and sensitivities as they are without it."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.environ import log, sqrt
from pytest import approx

from lsopt.transform.presolve.reductions import Reduction
from tests.methods.test_interior import kkt_error
from tests.support import (
    bare_model,
    new_solver,
    nl_text,
    optimal,
    param,
    pose,
    problem_of,
    solve,
    solved,
    with_duals,
)


def reduced(m):
    text, info = nl_text(m)
    problem = Reduction(problem_of(text), enabled=True).problem
    bounds = {v.name: pair for v, *pair in zip(info.variables, problem.xl, problem.xu, strict=True)}
    return bounds, int((np.isfinite(problem.cl) | np.isfinite(problem.cu)).sum())


def test_fixing_follows_a_chain_through_rows_that_become_linear():
    m, a, b, c, d = bare_model(1, 1, 1, 1)
    m.f = pyo.Objective(expr=d**2)
    for row in (2 * a == 6, a * b == 12, pyo.exp(a - 3) * c + b == 0, -2 * d + c >= 2):
        m.c.add(row)
    bounds, rows = reduced(m)
    assert [bounds[v.name] for v in (a, b, c, d)] == [[3, 3], [4, 4], [-4, -4], [-math.inf, -3]]
    assert rows == 0


def test_duplicate_rows_become_one():
    m, x, y = bare_model(1, 1)
    m.f = pyo.Objective(expr=x**2 + y**2)
    for row in (x + 2 * y >= 1, -3 * x - 6 * y <= -9, x + 2 * y <= 7, x + 2.001 * y <= 7):
        m.c.add(row)
    assert reduced(m)[1] == 2
    optimal(solve(with_duals(m)), (x, 0.6), (y, 1.2))
    assert [m.dual[row] for row in m.c.values()] == approx([0, -0.4, 0, 0], abs=1e-6)


def test_domains_become_bounds_only_where_they_are_always_evaluated():
    m, a, b, c, d = bare_model((1, None, 9), 1, 1, 1)
    guarded = pyo.Expr_if(d >= 1, log(d), d - 1)
    m.f = pyo.Objective(expr=-log(a - 0.5) + sqrt(3 - b) + c**1.5 + guarded)
    bounds, _ = reduced(m)
    inf = math.inf
    assert [bounds[v.name] for v in (a, b, c, d)] == [[0.5, 9], [-inf, 3], [0, inf], [-inf, inf]]


def test_an_optimum_on_the_edge_of_a_domain():
    m, x = bare_model(2)
    optimal(solve(pose(m, x**1.5 + x)), (x, 0), tol=1e-7)


def test_a_switched_off_logarithm_implies_no_bound():
    m, x = bare_model((1, -5, 5))
    optimal(solve(pose(m, (x + 2) ** 2 + param(m, 0) * log(x))), (x, -2))


def test_a_variable_that_a_zero_param_leaves_idle_stays_where_it_was():
    opt, (m, x, idle) = new_solver(), bare_model((0, -5, 5), (7, 0, None))
    on = param(m, 0)
    optimal(solve(pose(m, (x - 1) ** 4 + on * idle, x + on * idle <= 0.5), opt), (x, 0.5))
    assert idle.value == 7
    on.value = 1
    optimal(solve(m, opt), (x, 0.5), (idle, 0))


def test_a_model_that_is_undefined_where_presolve_fixes_it():
    m, x, y = bare_model((1, 0, None), 0)
    report = optimal(solve(pose(m, (y - 1) ** 2 + x * log(x) * y**2 / 100, x == 0)), (y, 1))
    assert any("Trying without" in note for note in report.notes)


@pytest.mark.parametrize("last", [lambda x, y: x + y == 4, lambda x, y: x**2 + y**2 <= 1])
def test_a_conflict_names_the_rows_that_became_bounds(last):
    m, x, y = bare_model(0, 0)
    report = solve(pose(m, None, x == 1, y == 2, last(x, y))).report
    assert report.status.name == "infeasible"
    assert {finding.name for finding in report.diagnosis} >= {"c[1]", "c[2]", "c[3]"}


def test_sensitivities_pass_through_reduced_rows():
    opt, (m, x, y, z) = new_solver(), bare_model(0, 0, 0)
    p = param(m, 2)
    solved(pose(m, (y - x**2) ** 2 + z**2, 3 * x == p, z >= p), opt)
    slopes = opt.sensitivity(p)
    assert [slopes[v] for v in (x, y, z, m.f, m.c[2])] == approx([1 / 3, 4 / 9, 1, 4, 2], rel=1e-5)


@given(st.integers(0, 10_000))
@settings(max_examples=60)
def test_random_reducible_models_meet_their_own_kkt_conditions(seed):
    rng = np.random.default_rng(seed)
    m, *x = bare_model(*[(0, -4, 4)] * 6)
    feasible = rng.uniform(-2, 2, 6)
    for _ in range(6):
        slopes = np.zeros(6)
        slopes[rng.choice(6, rng.integers(1, 4), replace=False)] = rng.choice([-2, 0.3, 1])
        for factor in rng.choice([-3, 0.7, 1], rng.integers(1, 3)):
            body, level = factor * slopes @ np.array(x), factor * slopes @ feasible
            m.c.add([body == level, body <= level + 0.1, body >= level - 0.2][rng.integers(3)])
    sense = rng.choice([1, -1]).item()
    goal = sense * (sum((np.array(x) - rng.uniform(-5, 5, 6)) ** 2) + pyo.exp((x[0] + x[1]) / 3))
    without = solved(pose(with_duals(m), goal, sense=sense), presolve=False).objective
    m.x[:].set_value(0)
    optimal(solve(m), (goal, without), tol=1e-6)
    assert kkt_error(m) < 1e-5
