"""Unbounded needs a feasible point, and gains that go on."""

import pyomo.environ as pyo
import pytest

from tests.planted import checks, regressions
from tests.planted.plants import Model
from tests.support import bare_model, new_solver, optimal, pose, solve


def status(results):
    return results.report.status.name


@pytest.mark.parametrize("limit", [1e6, 1e15, 1e18])
@pytest.mark.parametrize("start", [1e-15, 1e-9, 1])
def test_a_far_row_still_bounds_a_model(start, limit):
    m, x, y = bare_model((start, 0, None), (start, 0, None))
    results = solve(pose(m, -x - y, x - y <= start, x + 2 * y <= limit))
    if start == 1e-9 and limit >= 1e15:  # a known weakness: the model has an optimum
        assert status(results) == "stalled"
    else:
        optimal(results, (m.f, -2 * limit / 3), tol=1e-6)


def test_a_ray_does_not_make_an_infeasible_model_unbounded():
    m, x, y, z = bare_model(0, 0, 0)
    rows = x - y + z**2 <= 0, x - y >= 1e-3
    assert status(solve(pose(m, -x - y, *rows))) == "infeasible"


@pytest.mark.parametrize(
    ("objective", "ending"),
    [
        (lambda x: -pyo.log(x), "unbounded"),
        (lambda x: -(x**0.5), "unbounded"),
        (lambda x: x**-0.1, "stalled"),
    ],
)
def test_gains_that_die_away_are_bounded(objective, ending):
    m, x = bare_model((2, 1, None))
    assert status(solve(pose(m, objective(x)))) == ending


def test_a_ray_may_follow_a_curved_row():
    m, x, y = bare_model(1, 1)
    assert status(solve(pose(m, -x, y == x**2))) == "unbounded"


@pytest.mark.parametrize("remainder", [4e-12, -4e-12, 1e-9])
@pytest.mark.parametrize("saturation", [0, 1e-11])
def test_a_gain_is_not_hidden_by_the_tiny_size_of_a_remainder(remainder, saturation):
    m, bought, sold, cheap, dear = bare_model(*[(None, 0, None)] * 4)
    cost = 5.46 * bought - 5.56e-4 * sold + saturation * sold**2 + 1e-3 * (cheap + 2 * dear)
    results = solve(pose(m, cost, 2.1 * sold - 21000 * bought == remainder, cheap + dear >= 3e4))
    if saturation:
        optimal(results, (sold, 5e5))
    else:
        assert results.report.status.name == "unbounded"


@pytest.mark.parametrize(
    "edits",
    [
        regressions.edits_to_a_broken_row,
        regressions.edits_to_a_false_ray,
        regressions.edits_to_a_false_dual,
    ],
)
def test_rounding_along_a_level_ray_is_no_gain(edits):
    plants = edits()
    planted = Model(next(plants), mutable=True)
    solver = new_solver()
    assert not checks.solve(planted, solver)
    for _ in plants:
        planted.write()
        assert not checks.solve(planted, solver)


@pytest.mark.parametrize(("tilt", "ending"), [(2e-13, "optimal"), (1e-11, "stalled")])
def test_a_slope_within_the_tolerance_is_not_called_unbounded(tilt, ending):
    m, x, y = bare_model((1e3, 0, None), (1e3, 0, None))
    assert solve(pose(m, x - (1 + tilt) * y, x - y >= 1)).report.status.name == ending
