"""Unbounded needs a feasible point, and gains that go on."""

import pyomo.environ as pyo
import pytest

from tests.planted.families import faults
from tests.support_cases import model, optimal, solve


def status(results):
    return results.report.status.name


@pytest.mark.parametrize("limit", [1e6, 1e15, 1e18])
@pytest.mark.parametrize("start", [1e-15, 1e-9, 1])
def test_a_far_row_still_bounds_a_model(start, limit):
    m, x, y = model((start, 0, None), (start, 0, None))
    results = solve(m, -x - y, x - y <= start, x + 2 * y <= limit)
    assert status(results) not in ("unbounded", "infeasible")
    assert not results.report.status.success or m.f() == pytest.approx(-2 * limit / 3)


def test_a_ray_does_not_make_an_infeasible_model_unbounded():
    m, x, y, z = model(0, 0, 0)
    rows = x - y + z**2 <= 0, x - y >= 1e-3
    assert status(solve(m, -x - y, *rows)) == "infeasible"


@pytest.mark.parametrize(
    ("objective", "is_unbounded"),
    [(lambda x: -pyo.log(x), True), (lambda x: -(x**0.5), True), (lambda x: x**-0.1, False)],
)
def test_gains_that_die_away_are_bounded(objective, is_unbounded):
    m, x = model((2, 1, None))
    assert (status(solve(m, objective(x))) == "unbounded") == is_unbounded


def test_a_ray_may_follow_a_curved_row():
    m, x, y = model(1, 1)
    assert status(solve(m, -x, y == x**2)) == "unbounded"


@pytest.mark.parametrize("remainder", [4e-12, -4e-12, 1e-9])
@pytest.mark.parametrize("saturation", [0, 1e-11])
def test_a_gain_is_not_hidden_by_the_tiny_size_of_a_remainder(remainder, saturation):
    m, bought, sold, cheap, dear = model(*[(None, 0, None)] * 4)
    cost = 5.46 * bought - 5.56e-4 * sold + saturation * sold**2 + 1e-3 * (cheap + 2 * dear)
    results = solve(m, cost, 2.1 * sold - 21000 * bought == remainder, cheap + dear >= 3e4)
    if saturation:
        optimal(results, (sold, 5e5))
    else:
        assert results.report.status.name == "unbounded"


@pytest.mark.parametrize(
    ("family", "seed"), [("edits_units", 5228), ("edits", 5312), ("edits", 7016)]
)
def test_rounding_along_a_level_ray_is_no_gain(family, seed):
    assert not any(faults(family, seed))


@pytest.mark.parametrize("tilt", [2e-13, 1e-11])
def test_a_slope_within_the_tolerance_is_not_called_unbounded(tilt):
    m, x, y = model((1e3, 0, None), (1e3, 0, None))
    assert solve(m, x - (1 + tilt) * y, x - y >= 1).report.status.name != "unbounded"
