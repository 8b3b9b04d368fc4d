"""False optima that a size, a penalty or noise would excuse, and answers that are fed back."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest

import lsopt
from tests.planted import checks, regressions
from tests.planted.draws import convex
from tests.planted.plants import Model
from tests.support import bare_model, new_solver, optimal, param, pose, solve, solved


@pytest.mark.parametrize(("penalty", "unit"), [(1e6, 1), (1e9, 1), (1, 1e-9), (1e12, 1e3)])
@pytest.mark.parametrize("in_a_row", [False, True])
def test_the_rest_of_a_model_beside_a_paid_penalty(penalty, unit, in_a_row):
    m, cheap, dear, supply, shed, total = bare_model(
        (0, 0, 1), (0, 0, 1), (0, 0, 5), (0, 0, None), 0
    )
    cost, rows = unit * (3 * cheap + 4 * dear) + penalty * shed, [cheap + dear >= 1]
    if in_a_row and unit == 1:
        cost, rows = total, [*rows, total == cost]
    optimal(solve(pose(m, cost, *rows, supply + shed >= 105)), (cheap, 1), tol=1e-2)


@pytest.mark.parametrize("unit", [1e-7, 1e-8, 1e-10, 1e-12])
def test_a_trace_limit_among_ordinary_variables(unit):
    m, a, b, c, d, x = bare_model(0, 0, 0, 0, 0)
    f = (a - 1) ** 2 + (b - 1) ** 2 + (c - 1) ** 2 + (d - 3) ** 2 + (x / unit - 3) ** 2
    optimal(solve(pose(m, f, x + unit * d <= 2 * unit, x / unit + a <= 5)), (x / unit + d, 2))


def test_the_noise_of_zero_over_zero_excuses_no_row():
    m, hot, cold = bare_model((60, 20, 100), (60, 20, 100))
    d1, d2 = 100 - cold, hot - 20
    rows = 100 - hot == cold - 20, 100 - hot == 1.5 * (d1 - d2) / pyo.log(d1 / d2)
    optimal(solve(pose(m, None, *rows)), (hot, 52), tol=1e-5)


def printed(x):
    return float(f"{10 + (x[0] - 1) ** 2 + 2 * (x[1] + 0.5) ** 2 + x[0] * x[1] / 2:.6g}")


PRINTED_MINIMUM = np.linalg.solve([[2, 0.5], [0.5, 4]], [2, -2])


@pytest.mark.parametrize("start", [[0, 0], [3, 2], [1.1, -0.4]])
def test_a_difference_of_zero_is_no_evidence(start):
    result = lsopt.minimize(printed, start)
    assert not result.success and "noise" in result.message and "eps" in result.message


@pytest.mark.parametrize("option", ["eps", "finite_diff_rel_step"])
@pytest.mark.parametrize("step", [1e-3, 1e-2, [1e-2, 2e-2]])
def test_longer_difference_steps_solve_a_function_with_six_digits(option, step):
    result = lsopt.minimize(printed, [3, 2], options={option: step})
    assert result.success and result.x == pytest.approx(PRINTED_MINIMUM, abs=5e-2)


def test_a_step_that_is_no_length_is_refused():
    with pytest.raises(ValueError, match="eps must be positive"):
        lsopt.minimize(printed, [3, 2], eps=0)


@pytest.mark.parametrize("seed", range(20))
def test_inequalities_hold_as_written_and_their_duals_have_the_right_sign(seed):
    m = Model(convex(random.Random(seed))).m
    solved(m)
    for row in (row for row in m.c.values() if not row.equality):
        assert min(row.lslack(), row.uslack()) >= 0
        dual = m.f.sense * m.dual[row]
        assert (dual <= 0 or row.has_lb()) and (dual >= 0 or row.has_ub())


def test_a_rolling_horizon_can_start_from_its_own_answer():
    by, (m, reserve), hours = new_solver(), bare_model((None, 0, 100)), range(4)
    m.level, m.charge = pyo.Var(range(5)), pyo.Var(hours, bounds=(-50, 50))
    m.price, now = pyo.Param(hours, mutable=True, initialize=0), param(m, 50)
    m.c.add(m.level[0] == now)
    for t in hours:
        m.c.add(m.level[t + 1] == m.level[t] + 0.95 * m.charge[t])
    for level in m.level.values():
        m.c.add(level >= reserve)
        m.c.add(level + reserve <= 100)
    cost = sum(m.price[t] * m.charge[t] + m.charge[t] ** 2 / 50 for t in hours)
    m.f = pyo.Objective(expr=cost + reserve)
    for hour in range(10):
        m.price.store_values({t: 40 + 30 * math.sin(0.8 * (hour + t)) for t in hours})
        solved(m, by)
        now.value += 0.95 * m.charge[0].value


def test_an_arithmetic_error_ends_an_attempt_unless_it_is_the_users(monkeypatch):
    monkeypatch.setattr("lsopt.methods.interior.search.MERIT_EXPONENT", 1e9)
    m, x, y = bare_model(5, 5)
    report = solve(pose(m, 100 * x**2 + y**2, x + y >= 1), scaling="none").report
    assert any("OverflowError" in note for note in report.notes)
    with pytest.raises(OverflowError):
        lsopt.minimize(lambda x: math.exp(x[0] ** 2 * (x[0] < 0) * 1e9) + x[0], [1.0])


def test_a_start_is_not_pushed_into_an_overflow():
    m, pressure = bare_model((1e5 + 1, 1e5, None))
    results = solve(pose(m, pyo.exp(pressure - 1e5) - 3 * (pressure - 1e5)))
    optimal(results, (pressure - 1e5, math.log(3)), tol=1e-3)


@pytest.mark.parametrize(
    "plant", [regressions.overflow_near_a_million, regressions.dual_near_a_million]
)
def test_variables_near_a_million_overflow_nothing_and_get_true_duals(plant):
    assert not checks.solve(Model(plant()))


def test_terms_that_cancel_do_not_make_a_passed_point_look_better():
    """ARWHEAD's minimum of 0 is the difference of two sums of 15,000."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5000), initialize=1.0)
    rest, last = list(m.x.values())[:-1], m.x[4999]
    m.cost = pyo.Objective(expr=sum(3 - 4 * x + (x**2 + last**2) ** 2 for x in rest))
    report = pyo.SolverFactory("cnsqp").solve(m).report
    assert report.status.name == "optimal" and report.iterations <= 10
    assert [rest[0].value, last.value] == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize(
    "plant",
    [
        regressions.dual_of_a_far_bound,
        regressions.slope_at_a_large_size,
        regressions.dual_of_a_near_bound,
        regressions.slope_beside_a_constant,
    ],
)
def test_no_large_size_multiplier_or_constant_excuses_a_slope(plant):
    assert not checks.solve(Model(plant()))


@pytest.mark.parametrize(
    "plant", [regressions.conflict_in_mixed_units, regressions.conflict_in_tiny_units]
)
def test_the_users_own_units_excuse_no_row_in_tiny_ones(plant):
    assert not checks.solve(Model(plant()))


def test_a_flat_minimum_is_not_claimed_while_a_variable_still_moves():
    m, x, y = bare_model(1, 1)
    optimal(solve(pose(m, 1 + (y - 2) ** 2 + 1e-6 * (x - 5) ** 4)), (x, 5), tol=2e-2)


def test_no_gain_is_left_that_a_newton_step_would_show():
    m, x = bare_model(1e6 + 30)
    assert solved(pose(m, (x - 1e6) ** 10)).objective < 1e-6
