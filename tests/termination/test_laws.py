"""The laws of the termination test: the model as written, no start, no plateau, one rounding."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.special
from pyomo.environ import exp, maximize
from pyomo.mpec import Complementarity, complements
from scipy.optimize import nnls

import lsopt
from lsopt.core.monitor import Usage
from lsopt.driver.frame import Frame
from lsopt.options import Options
from tests.support import (
    bare_model,
    nl_text,
    optimal,
    pose,
    problem_of,
    solve,
    solved,
)


@pytest.mark.parametrize("power", [2, 4])
@pytest.mark.parametrize("shift", [0, 7])
def test_the_apex_of_a_cone_that_is_not_restated_is_left(power, shift):
    """A product with a positive factor hides the cone. The optimum is given by the dual norm."""
    m, x, y, t = bare_model(shift - 1, shift, (2, 0, 10))
    cone = (2 + exp(-t)) * ((x - shift) ** power + (y - shift) ** power - t**power) <= 0
    dual = np.linalg.norm([0.6, 0.8], power / (power - 1))
    results = solve(pose(m, 0.5 * t - 0.6 * (x - shift) - 0.8 * (y - shift), cone))
    optimal(results, (m.f, 5 - 10 * dual))


@pytest.mark.parametrize("factor", [1e-6, 1e-9])
def test_a_small_constraint_far_from_zero_holds_as_written(factor):
    m, x, y = bare_model(1000, 1000)
    disc = factor * ((x - 1000) ** 2 + (y - 1000) ** 2) <= factor
    optimal(solve(pose(m, (x - 1003) ** 2 + (y - 1004) ** 2, disc)), (m.f, 16), tol=1e-6)


def test_relaxations_that_add_up_along_a_chain_are_taken_back():
    """The nearest convex sequence to a concave one is a line. Relaxed by 1e-8, it would bend."""
    times = np.linspace(0, 1, 600)
    data = 0.1 * np.sin(3 * times)
    m, *x = bare_model(*[None] * len(times))
    bends = [a - 2 * b + c >= 0 for a, b, c in zip(x, x[1:], x[2:], strict=False)]
    results = solve(pose(m, sum((v - d) ** 2 for v, d in zip(x, data, strict=True)), *bends))
    line = np.polyval(np.polyfit(times, data, 1), times)
    optimal(results, (m.f, np.sum((line - data) ** 2)), tol=1e-6)


@pytest.mark.parametrize("unit", [1e-3, 1e-5])
@pytest.mark.parametrize("start", [1, None, 1e3])
def test_helpers_that_end_far_below_their_start(unit, start):
    m, width, depth, area, moment = bare_model(*[(unit / 2, 0, unit)] * 2, start, start)
    rows = area == width * depth, moment == area * depth**2 / 12
    log = (width / unit) ** 2 + (depth / unit) ** 2 <= 1
    optimal(solve(pose(m, moment, *rows, log, sense=maximize)), (width, unit / 2), tol=1e-3)


@pytest.mark.parametrize("start", [1, None])
def test_helpers_that_end_far_above_their_start(start):
    m, pascals, flow, first, second, third = bare_model((6e6, 4e6, 9e6), (1, 0, None), *[start] * 3)
    m.c.add(first == pascals**2)
    m.c.add(first - second == 1.1e9 * flow**2)
    m.c.add(second - third == 2.5e9 * flow**2)
    results = solve(pose(m, flow, third >= 4.03e6**2, sense=maximize))
    optimal(results, (flow, math.sqrt((9e6**2 - 4.03e6**2) / 3.6e9)))


@pytest.mark.parametrize("unit", [1, 100, 1e4])
@pytest.mark.parametrize("options", [{}, {"bound_push": 50.0}, {"method": "trust_region"}])
def test_a_plateau_is_no_minimum(unit, options):
    is_bounded = "method" not in options
    m, price = bare_model((3 * unit, 3 * unit, None) if is_bounded else 3 * unit)
    appeal = exp(8 - price / unit)
    results = solve(pose(m, (price - 3 * unit) * appeal / (1 + appeal), sense=maximize), **options)
    optimal(results, (m.f, unit * scipy.special.lambertw(math.exp(4)).real))


@pytest.mark.parametrize("pipes", [2, 3, 4, 5])
@pytest.mark.parametrize("with_pair", [False, True])
def test_rounding_in_large_constraints_is_excused(pipes, with_pair):
    m, flow, held, *pascals = bare_model((1, 0, None), (1, 0, None), *[5e6] * (pipes + 1))
    pascals[0].fix(5.63e6)
    pascals[-1].fix(4e6)
    resistances = [1.1e9 + 1.2e9 * k for k in range(pipes)]
    for k, resistance in enumerate(resistances):
        drop = pascals[k] ** 2 - pascals[k + 1] ** 2 + (0 if k else 1e10 * held)
        m.c.add(drop == resistance * flow**2)
    if with_pair:
        m.valve = Complementarity(expr=complements(flow >= 0, held >= 0))
    else:
        held.fix(0)
    optimal(solve(m), (flow, math.sqrt((5.63e6**2 - 4e6**2) / sum(resistances))))


@pytest.mark.parametrize("miss", [2.0**-50, 3e-15, 2.0**-30, 9e-10, 2.0**-27, 7.5e-9])
def test_a_contradiction_counts_by_its_size_and_not_by_its_digits(miss):
    m, x, y = bare_model((0, 0, None), 0)
    status = solve(pose(m, (x - 1) ** 2 + (y - 2) ** 2, x <= -miss)).report.status
    assert status.name == ("optimal" if miss < 1e-13 else "infeasible")


@pytest.mark.parametrize("units", [(1, 1e-6, 1e5), (1e4, 1e3, 1e-6)])
def test_a_saddle_is_left_whatever_the_units_of_its_zeros(units):
    m, *x = bare_model(units[0], 0, 0)
    squares = [(v / unit) ** 2 for v, unit in zip(x, units, strict=True)]
    levels = 1.4, -0.2, 1.5
    objective = sum(level * square for level, square in zip(levels, squares, strict=True))
    optimal(solve(pose(m, objective, sum(squares) == 1)), (m.f, -0.2))


@pytest.mark.parametrize("seed", range(5))
def test_duals_of_dependent_constraints_satisfy_the_kkt_equations(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(2, 4))
    rows = np.vstack([rows, rng.uniform(0.1, 1, (3, 2)) @ rows])
    target = rows[:2].sum(axis=0) + rng.normal(size=4)
    m, *x = bare_model(*[None] * 4)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solved(pose(m, sum((x - target) ** 2) / 2, *(row @ np.array(x) <= 0 for row in rows)))
    point, duals = np.array([v.value for v in x]), np.array([m.dual[c] for c in m.c.values()])
    assert point == pytest.approx(target - rows.T @ nnls(rows.T, target)[0], abs=1e-6)
    assert point - target == pytest.approx(rows.T @ duals, abs=1e-6)


def test_the_verdict_is_the_same_in_the_scales_of_any_start():
    def termination(start, error):
        m, x, y = bare_model(start, start)
        m.f = pyo.Objective(expr=1e-6 * ((1e5 * x - 1) ** 2 + (1e5 * y - 1) ** 2))
        frame = Frame(problem_of(nl_text(m)[0]), Options(), Usage())
        point = frame.assess(np.full(2, 1e-5 * (1 + error)), np.zeros(0))
        with np.errstate(all="ignore"):
            return frame.examine(point, frame.tolerances.optimal).failure

    for error, is_solution in (1e-9, True), (1e-2, False):
        (failure,) = {termination(start, error) for start in (1e-9, 1e-5, 1, 1e6)}
        assert (not failure) == is_solution


def delay(a, b):
    """Of two inverters, in farads and seconds. The minimum is 1.5e-10, at (1e-13, 1e-12)."""
    return 5e-12 * (a / 1e-14 + b / a + 1e-11 / b)


@pytest.mark.parametrize("start", [(1e-13, 1e-12), (1e-12, 1e-14), (1e-11, 1e-15), (1e-15, 1e-13)])
@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_a_tiny_objective_of_tiny_variables_is_not_taken_for_zero(start, tol):
    m, a, b = bare_model(*((value, 1e-16, None) for value in start))
    optimal(solve(pose(m, delay(a, b)), tol=tol), (m.f, 1.5e-10), tol=100 * tol)


@pytest.mark.parametrize("with_gradient", [False, True])
def test_the_same_holds_for_a_python_function(with_gradient):
    def gradient(x):
        return 5e-12 * np.array([1e14 - x[1] / x[0] ** 2, 1 / x[0] - 1e-11 / x[1] ** 2])

    bounds, jac = [(1e-16, None)] * 2, gradient if with_gradient else None
    result = lsopt.minimize(lambda x: delay(*x), [1e-13, 1e-13], jac=jac, bounds=bounds)
    if with_gradient:
        assert result.success
        assert result.fun == pytest.approx(1.5e-10, rel=1e-3, abs=0)
    else:  # a known weakness: differences do not reach the minimum
        assert result.report.status.name == "stalled"


def test_a_difference_step_that_large_data_swallow_is_lengthened():
    stamps = 1.7e9 + np.array([-150.0, -50, 50, 150])

    def surprise(x):
        return 4 * np.log(x[1]) + np.sum((stamps - x[0]) ** 2) / (2 * x[1] ** 2)

    result = lsopt.minimize(surprise, [1, 1], bounds=[(None, None), (1e-6, None)])
    assert result.success
    assert result.x[1] == pytest.approx(stamps.std(), rel=1e-3)


def test_the_rounding_of_a_large_term_does_not_excuse_the_small_ones():
    budget, offset, targets = 1e12, 1e5, (1, 3, 4)
    m, rest, *x = bare_model(
        (0.9 * budget, 0, None), *((offset + t, offset, None) for t in targets)
    )
    items = [v - offset for v in x]
    cost = sum((v - t) ** 2 for v, t in zip(items, targets, strict=True)) / 2 - (rest - budget) / 2
    optimal(solve(pose(m, cost, sum(items) + rest <= budget)), (items[0], 0.5), tol=1e-2)


def test_kinks_in_equalities_are_relaxed_after_the_first_stall():
    held, wanted, fee = (0.3, 0.35, 0.16, 0.2), (0.48, 0.38, 0.13, 0.11), 0.05
    m, *x = bare_model(*held, *[0] * 4)
    for weight, trade, before in zip(x[:4], x[4:], held, strict=True):
        m.c.add(trade == abs(weight - before))
    cost = sum((v - w) ** 2 for v, w in zip(x[:4], wanted, strict=True)) / 2 + fee * sum(x[4:])
    optimal(solve(pose(m, cost), max_iter=500), (x[0], 0.43), (x[1], 0.35), (x[3], 0.16))


def test_a_start_on_a_plateau_is_left_toward_zero():
    m, dose = bare_model((5e5, 0, 1e6))
    response = dose**3 / (25**3 + dose**3)
    optimal(solve(pose(m, 1 + (response - 0.9) ** 2)), (dose, 25 * 9 ** (1 / 3)), tol=1e-3)
