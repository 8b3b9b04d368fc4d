"""What a re-solve keeps, and the active set that it settles."""

import gc
import io
import json
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.opt import SolverResults
from pytest import approx

from lsopt.compiling.data import DataReader
from lsopt.plugin.blank_results import new_results
from lsopt.termination import multipliers
from models import everyday
from tests.support import breaches, solved


def nearest_point(size):
    """To a target, within the unit box. Half the limits are constraints, which presolve keeps."""
    m, entries = pyo.ConcreteModel(), range(size)
    m.target = pyo.Param(entries, initialize=0.5, mutable=True)
    m.x = pyo.Var(entries, bounds=(0, None), initialize=0.5)
    m.copy = pyo.Var(entries, initialize=0.5)
    m.link = pyo.Constraint(entries, rule=lambda m, i: m.copy[i] == m.x[i])
    m.top = pyo.Constraint(entries, rule=lambda m, i: m.x[i] + m.copy[i] <= 2)
    m.distance = pyo.Objective(expr=sum((m.x[i] - m.target[i]) ** 2 for i in entries))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@given(st.integers(0, 10_000), st.sampled_from([3, 80]))
@settings(max_examples=15)
def test_a_new_active_set_of_a_quadratic_program_takes_one_step(seed, size):
    m, solver, rng = nearest_point(size), pyo.SolverFactory("cnsqp"), np.random.default_rng(seed)
    solved(m, solver)
    for _ in range(3):
        target = rng.choice([-0.4, 0.3, 0.7, 1.4], size) + rng.uniform(-0.1, 0.1, size)
        m.target.store_values(dict(enumerate(target.tolist())))
        assert solved(m, solver).iterations == 1
        assert [v.value for v in m.x.values()] == approx(np.clip(target, 0, 1), abs=1e-7)
        duals = [m.dual[row] for row in m.top.values()]
        assert duals == approx(np.minimum(1 - target, 0), abs=1e-6)


@pytest.mark.parametrize("build", everyday.MODELS)
def test_after_small_and_large_changes_a_re_solve_matches_a_fresh_one(build):
    m, solver, rng = build(), pyo.SolverFactory("cnsqp"), np.random.default_rng(0)
    solved(m, solver)
    for change in 0.001, 0.01, 0.05, 0.001:
        fresh = build()
        for parameter in m.component_objects(pyo.Param):
            for key, entry in parameter.items():
                entry.value *= 1 + rng.uniform(-change, change)
                fresh.component(parameter.name)[key] = entry.value
        assert solved(m, solver).objective == approx(solved(fresh).objective, rel=1e-6)
        assert not breaches(m)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_scales_that_were_kept_do_not_excuse_a_model_in_other_units(factor):
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("cnsqp")
    m.unit = pyo.Param(initialize=1.0, mutable=True)
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 <= 2 * m.unit**2)
    m.reach = pyo.Objective(expr=-m.unit * (m.x + m.y))
    solved(m, solver)
    m.unit.value = factor
    solved(m, solver)
    assert [m.x.value, m.y.value] == approx([factor, factor], rel=1e-5, abs=0)


@pytest.mark.parametrize("build", everyday.MODELS)
def test_a_solve_leaves_no_arrays_to_the_cycle_collector(build):
    m, solver = build(), pyo.SolverFactory("cnsqp")
    solved(build())
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        solved(m, solver)
        solved(m, solver)
        gc.collect()
        held = {type(part) for item in gc.garbage for part in gc.get_referents(item)}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert np.ndarray not in held


def test_data_are_read_as_pyomo_evaluates_them():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(range(2), initialize=2.0, mutable=True), pyo.Var()
    m.x.fix(3)
    p, q = m.p.values()
    choice = pyo.Expr_if(p >= q, p, -q)
    roots = [p, 7, m.x, p * q + 1, pyo.exp(p) / q, choice, abs(p - m.x) ** q]
    reader = DataReader(roots)
    for p.value, q.value in (2, 2), (-1.5, 4), (0, 0.5):
        assert reader.values().tolist() == [pyo.value(root) for root in roots]
    q.value = 0
    assert math.isnan(reader.values()[4])


def test_a_copy_of_the_blank_results_is_like_pyomos_own_and_shares_nothing():
    def written(results):
        results.write(ostream=(text := io.StringIO()))
        return text.getvalue()

    own = SolverResults()
    own.solver.message, own.solver.time, own.problem.lower_bound = "done", 0.5, -1.0
    copy = new_results({"message": "done", "time": 0.5}, {"lower_bound": -1.0})
    other = new_results({"message": "failed", "time": 2.0}, {"lower_bound": 3.0})
    other.solver.note = "its own"
    other.solution.add()
    assert written(copy) == written(own)


def regulator(steps):
    """The states decay to far below rounding."""
    m, times = pyo.ConcreteModel(), range(steps)
    m.now = pyo.Param(range(2), initialize={0: 1.0, 1: 0.0}, mutable=True)
    m.x, m.v, m.u = pyo.Var(times, bounds=(-5, 5)), pyo.Var(times), pyo.Var(times, bounds=(-1, 1))
    m.move, m.push = pyo.Constraint(times), pyo.Constraint(times)
    for k in times:
        x, v = (m.x[k - 1], m.v[k - 1]) if k else m.now.values()
        m.move[k] = m.x[k] == x + 0.5 * v
        m.push[k] = m.v[k] == v + 0.5 * m.u[k]
    m.cost = pyo.Objective(expr=sum(m.x[k] ** 2 + m.v[k] ** 2 + 0.01 * m.u[k] ** 2 for k in times))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def dual_error(m):
    """After the first steps, the forces are off their bounds."""
    return max(abs(0.5 * m.dual[m.push[k]] + 0.02 * m.u[k].value) for k in list(m.u)[5:])


@pytest.mark.parametrize("steps", [100, 300, 600])
def test_the_duals_of_states_that_have_decayed_are_right(steps):
    m, solver = regulator(steps), pyo.SolverFactory("cnsqp")
    for _ in range(6):
        solved(m, solver)
        assert dual_error(m) < 1e-6
        m.now.store_values({0: m.x[0].value, 1: m.v[0].value})


def test_duals_that_are_noise_are_no_success_even_if_they_cannot_be_fitted(monkeypatch):
    monkeypatch.setattr(multipliers, "_fitted", lambda *_: None)
    m, solver = regulator(300), pyo.SolverFactory("cnsqp")
    for _ in range(6):
        solved(m, solver, max_iter=50)
        assert dual_error(m) < 1
        m.now.store_values({0: m.x[0].value, 1: m.v[0].value})


def test_a_minimum_that_turns_into_a_saddle_at_a_degenerate_corner_is_left():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("cnsqp")
    m.p = pyo.Param(initialize=1.0, mutable=True)
    m.x, m.y = (pyo.Var(bounds=(0, 3), initialize=1) for _ in range(2))
    m.below = pyo.Constraint(expr=m.y <= m.x)
    m.cost = pyo.Objective(expr=m.p * m.x**2 / (1 + m.x**2) + m.y)
    for m.p.value, least in (1, 0), (0, 0), (-1, -0.9):
        assert solved(m, solver).objective == approx(least, abs=1e-6)


def test_a_minimum_that_turns_into_an_inflection_point_is_left():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("cnsqp")
    m.p = pyo.Param(initialize=1.0, mutable=True)
    m.x, m.y = (pyo.Var(bounds=(0, None), initialize=1) for _ in range(2))
    m.tie = pyo.Constraint(expr=m.p * m.x == m.p * m.y)
    m.cost = pyo.Objective(expr=(m.p - 1) * m.x**3 + m.x**4 + m.y**2)
    for m.p.value in 1, -1, 0:
        report = solved(m, solver)
    assert report.objective == approx(-27 / 256, abs=1e-6)


def test_results_that_hold_their_solution_are_written_as_json():
    m = everyday.cascade()
    results = pyo.SolverFactory("cnsqp").solve(m, load_solutions=False)
    results.write(ostream=(text := io.StringIO()), format="json")
    assert len(json.loads(text.getvalue())["Solution"][1]["Variable"]) == 12
