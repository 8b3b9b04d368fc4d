"""Difference steps for variables that are large, small, or only far from zero."""

import numpy as np
import pytest
from pytest import approx

from lsopt import minimize
from lsopt.callables.differences import Differences, DifferenceSteps
from lsopt.core.sparsity import Pattern
from lsopt.external.domain import domain_of

AT = np.array([0.25, -0.5])


def differenced(function, x, scheme="3-point", bounds=None, steps=None):
    """The dense Jacobian, and the points that it took."""
    points, value, domain = [], function(x), domain_of(x, bounds)
    domain.scales[:] = np.abs(x)
    pattern, _ = Pattern.from_entries(*np.indices((len(value), 2)).reshape(2, -1), (len(value), 2))

    def recorded(point):
        points.append(point)
        return function(point)

    slopes = Differences(pattern, scheme, domain, steps)(recorded, x, value)
    return slopes.reshape(-1, 2), np.array(points)


@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
@pytest.mark.parametrize(
    ("origin", "unit"), [(0, 1e-6), (0, 1), (0, 1e6), (1e3, 1), (5e6, 1), (5e6, 100), (-5e9, 1)]
)
def test_derivatives_are_accurate_wherever_the_origin_is(origin, unit, scheme):
    def bump_and_cone(x):
        p = (x - origin) / unit
        return np.array([np.exp(-p @ p), np.hypot(*p)])

    slopes, _ = differenced(bump_and_cone, origin + unit * AT, scheme)
    wanted = np.array([-2 * AT * np.exp(-AT @ AT), AT / np.hypot(*AT)])
    assert unit * slopes == approx(wanted, rel=1e-6)


def test_each_entry_has_its_own_step_within_the_bounds():
    x = 5e6 + AT

    def rows(x):
        return np.array([np.sin(x - 5e6).sum(), 1e3 + np.log(x).sum()])

    slopes, points = differenced(rows, x, bounds=[(x[0], None), (None, x[1])])
    assert slopes[0] == approx(np.cos(AT), rel=1e-6)
    assert slopes[1] == approx(1 / x, rel=1e-6)
    assert (points[:, 0] >= x[0]).all() and (points[:, 1] <= x[1]).all()


def test_a_variable_that_is_really_large_costs_one_more_rung():
    _, points = differenced(lambda x: np.exp(x / 1e9).sum(keepdims=True), 1e9 * AT)
    assert len(points) == 8


def test_a_step_that_the_last_digit_hides_is_not_taken():
    slopes, _ = differenced(lambda x: np.round(np.exp(x / 1e6).sum(keepdims=True), 8), 1e6 * AT)
    assert 1e6 * slopes[0] == approx(np.exp(AT), rel=1e-2)


def test_the_users_steps_stay():
    _, points = differenced(lambda x: x[:1], 5e6 + AT, steps=DifferenceSteps.of(0.5, None, 2))
    assert np.abs(points - (5e6 + AT)).max(axis=1) == approx([0.5] * 4)


def test_a_position_on_a_map():
    origin = np.array([4.5e5, 5.4e6])
    masts = origin + [[0, 0], [100, 0], [100, 100], [0, 100], [50, -30]]
    ranges = np.hypot(*(masts - origin - [30, 60]).T)
    result = minimize(lambda p: np.mean((np.hypot(*(masts - p).T) - ranges) ** 2), masts.mean(0))
    assert result.success
    assert result.x - origin == approx([30, 60], abs=1e-3)
