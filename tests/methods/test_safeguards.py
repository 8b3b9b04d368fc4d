"""A small model for each way in which the interior-point method can get lost."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae
from pytest import approx

import lsopt
from lsopt.core.monitor import Rescaling, Units, Usage
from lsopt.core.scales import Scales
from lsopt.driver.monitor.pace import SHORT_WINDOW, Pace
from lsopt.methods import Budget
from lsopt.methods.interior.safeguards import BlowUp
from lsopt.methods.interior.start import cold_start, rescaled_state
from lsopt.options import Options
from lsopt.result import Record
from lsopt.start.push import pushed
from tests.support import (
    bare_model,
    hs71,
    nl_text,
    optimal,
    pose,
    problem_of,
    solve,
    solved,
)


class Quiet:
    usage = Usage()

    def units(self):
        return Units(1.0, np.ones(2))


def test_multipliers_that_grew_along_dependent_rows_are_replaced():
    m, x, y = bare_model(0.6, 0.8)
    m.f = pyo.Objective(expr=3 * x + 4 * y)
    m.c.add(x**2 + y**2 == 1)
    m.c.add(2 * x**2 + 2 * y**2 == 2)
    with np.errstate(all="ignore"):
        state = cold_start(problem_of(nl_text(m)[0]), Options(), Quiet())
    state.y, state.inertia.delta = np.array([2e9 - 2.5, -1e9]), 1e7
    BlowUp().repair(state)
    assert state.y == approx([-0.5, -1], rel=1e-2) and state.inertia.delta == 0


@pytest.mark.parametrize(("distance", "kept"), [(10.0, 1e-2), (1e6, 1e-3)])
def test_a_larger_scale_keeps_the_damping_but_draws_nothing_back(distance, kept):
    m, x, y = bare_model((distance, 0, None), 1)
    m.f = pyo.Objective(expr=y**2)
    m.c.add(x * y == 1)
    m.c.add(y**3 == y)
    problem = problem_of(nl_text(m)[0])
    factors = Scales(1.0, np.where(problem.xl == 0, 1e-3, 1.0), np.ones(2))
    with np.errstate(all="ignore"):
        state = cold_start(problem, Options(), Quiet())
        state = rescaled_state(state, Rescaling(problem, factors), Options(), Quiet())
    assert state.form.damping == approx([kept])


def test_a_start_on_a_bound_that_only_says_positive_is_pushed_inside():
    m, floor, trace = bare_model((1e-20, 1e-20, None), (1e-19, 1e-20, None))
    m.f = pyo.Objective(expr=-pyo.log(floor) - pyo.log(trace))
    with np.errstate(all="ignore"):
        assert sorted(pushed(problem_of(nl_text(m)[0]), 0.01)) == approx([1e-19, 0.01], abs=1e-18)


def test_mu_rises_when_nearly_dependent_rows_jam_the_steps():
    """The convex sequence nearest to a wave. Its rows are second differences."""
    n, m = 2000, pyo.ConcreteModel()
    times = np.linspace(0, 1, n)
    wave = np.sin(2 * math.pi * times) + 0.1 * np.sin(np.arange(n))
    m.x = pyo.Var(range(n))
    m.convex = pyo.Constraint(range(n - 2), rule=lambda m, k: m.x[k] + m.x[k + 2] >= 2 * m.x[k + 1])
    m.f = pyo.Objective(expr=sum((m.x[k] - wave[k]) ** 2 for k in range(n)))
    report = solved(m)
    assert report.iterations < 100 and not report.restarts
    assert m.f() <= ((np.polyval(np.polyfit(times, wave, 1), times) - wave) ** 2).sum()


@pytest.mark.parametrize(("fall", "is_lost"), [(1.0, True), (0.95, False)])
def test_short_steps_end_an_attempt_only_if_they_gain_nothing(fall, is_lost):
    watch = Pace(Budget(), 5, 3000)
    records = (
        Record(k, 1 + k * 1e-6, fall**k, fall**k, 0, 1e-3, 0) for k in range(2 * SHORT_WINDOW)
    )
    assert any(watch.ending(record) for record in records) == is_lost


def test_the_retries_include_the_best_point_and_are_marked_in_the_plot():
    m, x = bare_model(1)
    results = solve(pose(m, None, x**2 == -1))
    assert "from the best point" in " ".join(results.report.notes)
    top, bottom = lsopt.plot_convergence(results).axes
    assert [line.get_xdata()[0] for line in top.lines[1:]] == results.report.restarts != []
    assert {"tol", "retry"} <= {text.get_text() for text in bottom.get_legend().get_texts()}


def test_the_plot_survives_a_spike(tmp_path):
    results = solve(hs71())
    history = results.report.history
    history[2] = history[2]._replace(objective=1e300, violation=math.inf, stationarity=1e200)
    top, bottom = lsopt.plot_convergence(results, tmp_path / "spike.png").axes
    assert top.get_ylim()[1] < 100 and bottom.get_ylim()[1] <= 1e12


def test_a_square_system_takes_newtons_few_steps_from_a_good_start():
    """The trace starts next to its bound, and a push away from that would spoil the start."""
    m, trace, rest = bare_model((1.1e-6, 0, 1), (1.0, 0, 1))
    report = solved(pose(m, None, pyo.log(trace / rest) == -14, trace + rest == 1))
    assert trace.value == approx(1 / (1 + math.exp(14))) and report.iterations <= 5


def test_a_badly_conditioned_square_system_is_not_taken_for_a_singular_one():
    m, x, y = bare_model(0, 0)
    rows = x + y == 2, x + (1 + 1e-9) * y + 1e-9 * y**3 == 2 + 2e-9
    assert optimal(solve(pose(m, None, *rows)), (x, 1), (y, 1), tol=1e-3).iterations <= 10


def test_a_chain_of_units_is_solved_block_by_block_from_a_poor_start():
    m, *x = bare_model(*[(3, 0, None)] * 30)
    rows = [pyo.exp(x[0]) == math.e]
    rows += [pyo.exp(b) * a**6 == math.e * a**12 for a, b in zip(x, x[1:4], strict=False)]
    rows += [b**3 + b == 2 * pyo.exp(3 * (a - 1)) for a, b in zip(x[3:], x[4:9], strict=False)]
    rows += [b * a == 1 for a, b in zip(x[8:], x[9:], strict=False)]
    assert optimal(solve(pose(m, None, *rows)), (x[-1], 1)).iterations <= 40


def test_a_stall_at_a_singular_jacobian_names_the_rows_and_the_variables():
    m, a, b, c = bare_model(1, 2, 3)
    rows = pyo.exp(a + b) == 5, (a + b) ** 3 == 2, c**3 + c == 10
    report = solve(pose(m, None, *rows), max_iter=12).report
    named = {(finding.kind, finding.name) for finding in report.diagnosis}
    assert {name for kind, name in named if kind == "dependent row"} == {"c[1]", "c[2]"}
    assert {name for kind, name in named if kind == "free variable"} == {"x[0]", "x[1]"}


@pytest.mark.parametrize("elements", [5, 30, 200])
def test_sizes_do_not_fade_along_a_chain_of_variables_without_values(elements):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.cost = pyo.Var(m.t), pyo.Var(m.t)
    m.dx, m.dcost = dae.DerivativeVar(m.x), dae.DerivativeVar(m.cost)
    m.spending = pyo.Constraint(m.t, rule=lambda m, t: m.dcost[t] == m.x[t] ** 2 + m.dx[t] ** 2)
    m.x[0].fix(1)
    m.cost[0].fix(0)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    assert optimal(solve(pose(m, m.cost[1])), (m.f, math.tanh(1))).iterations <= 10
