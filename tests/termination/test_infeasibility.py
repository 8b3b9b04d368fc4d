"""A conflict is claimed only with its proof, and rounding in the data is none."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lsopt.options import Options
from lsopt.termination.infeasibility import certificate_at
from tests.support import (
    bare_model,
    nl_text,
    optimal,
    pose,
    problem_of,
    solve,
)

POSITIVE = None, 0, None
PONTIUS = 0.11019, 0.21956, 0.32949, 0.43899, 0.54803, 0.65694, 0.76562, 0.87487, 0.98292, 1.09146


def named(results):
    assert results.report.status.name == "infeasible", results.report.message
    return {finding.name for finding in results.report.diagnosis}


def proof(m, x, y):
    text, info = nl_text(m)
    x, y = [x[v.index()] for v in info.variables], [y[c.index() - 1] for c in info.constraints]
    with np.errstate(all="ignore"):
        return certificate_at(problem_of(text), np.array(x, float), np.array(y, float), Options())


@pytest.mark.parametrize("method", ["auto", "fsqp_active_set", "qpfree"])
@pytest.mark.parametrize("margin", [1e-3, 1e-6, 1e-9, 0.1 + 0.2 - 0.3])
def test_a_small_margin_leaves_a_model_feasible(margin, method):
    m, x, y = bare_model(POSITIVE, POSITIVE)
    optimal(
        solve(pose(m, 2 * x + y, x >= y + margin, x + y >= 100), method=method), (x, 50), (y, 50)
    )


def test_a_penalised_slack_can_always_grow():
    m, u, v, slack = bare_model((0.1, -1, 1), (0.1, -1, 1), (0, 0, None))
    optimal(
        solve(pose(m, 0.01 * (u**2 + v**2) + 1e4 * slack, 2 * u + 2 * v + slack >= 7)), (slack, 3)
    )


def test_a_leftover_start_leaves_a_model_feasible():
    m, u, t, y = bare_model((0, 0, None), (1e-9, 0, None), 0.5)
    optimal(solve(pose(m, u + t, y + u >= 0.5, 100 * y <= t)), (m.f, 0.5))


def test_a_calibration_with_residual_variables():
    """The first ten points of NIST's Pontius."""
    m, a, b, c, *residuals = bare_model(*[0] * 13)
    loads = range(150_000, 1_500_001, 150_000)
    rows = [
        r == y - a - b * x - c * x**2 for r, x, y in zip(residuals, loads, PONTIUS, strict=True)
    ]
    optimal(solve(pose(m, sum(r**2 for r in residuals), *rows)), (m.f, 3.3338348e-7))


@given(st.lists(st.integers(-12, 12), min_size=5, max_size=5), st.sampled_from([0, 1e-9, 1e-4]))
@settings(max_examples=40)
def test_no_unit_changes_a_proof(decades, tilt):
    """x - y ≥ 1 and x - (1 + tilt) y ≤ 0 conflict only without the tilt."""
    u, v, first, second, third = 10.0 ** np.array(decades)
    m, x, y = bare_model(0, 0)
    m.c.add(first * (x / u - y / v) >= first)
    m.c.add(second * (x / u - (1 + tilt) * y / v) <= 0)
    m.c.add(third * (x / u + y / v) >= -5 * third)
    found = proof(m, [u, 0.5 * v], [-1 / first, 1.00001 / second, -1e-9 / third])
    assert (found is None) == bool(tilt)
    assert tilt or np.count_nonzero(found) == 2


@pytest.mark.parametrize(
    ("row", "start", "is_minimum"),
    [
        (lambda x: x**2 + 1 <= 0, 1e-7, True),
        (lambda x: pyo.exp(-x) + 1 <= 0, 30, True),
        (lambda x: x**2 + 1 <= 0, 0.5, False),
        (lambda x: 1 - x**2 <= 0, 0, False),  # a maximum
        (lambda x: 1 - x**3 <= 0, 0, False),  # a plateau
        (lambda x: 5 - pyo.exp(x) <= 0, -50, False),
        (lambda x: 1e3 - pyo.sqrt(x) <= 0, 1e-12, False),  # the curvature fades
    ],
)
def test_a_slope_that_vanishes_needs_a_minimum_of_the_violation(row, start, is_minimum):
    m, x = bare_model(start)
    m.c.add(row(x))
    assert (proof(m, [start], [1]) is not None) == is_minimum


def test_a_long_conflict_is_named_whole_and_nothing_else_is():
    m, spare, *x = bare_model(1, (0, 0, None), *[0] * 10, (0, None, 5))
    chain = [later >= earlier + 1 for earlier, later in zip(x, x[1:], strict=False)]
    results = solve(pose(m, spare**2, *chain, spare + x[3] <= 100))
    assert named(results) == {*(f"c[{i}]" for i in range(1, 12)), "x[1]", "x[12]"}
    assert "and 8 more" in results.report.message


@pytest.mark.parametrize(
    ("row", "unit"),
    [
        (lambda x: x + 0.1 + 0.2 <= 0.3, 1),
        (lambda x: x + 1.1 * 3e6 <= 3.3e6, 1e6),
        (lambda x: x + 1.1 * 3e6 <= 3.3e6, 1),
        (lambda x: x <= 100 * math.sin(2 * math.pi), 100),
        (lambda x: x == 0.3 - 0.1 - 0.2, 1),
    ],
)
@pytest.mark.parametrize("count", [1, 3])
def test_a_contradiction_by_rounding_is_solved(row, unit, count):
    m, y, *parts = bare_model(0, *[(0, 0, None)] * count)
    objective = sum((x / unit - 1) ** 2 for x in parts) + (y - 2) ** 2
    optimal(solve(pose(m, objective, row(sum(parts)))), (y, 2), (parts[0] / unit, 0))


def test_bounds_that_cross_by_rounding_are_named():
    m, gas, solar = bare_model((0, 0, 200), (0, 0, 100 * math.sin(2 * math.pi)))
    report = optimal(solve(pose(m, 0.05 * gas**2 + 20 * gas, gas + solar == 100)), (gas, 100))
    assert [finding.name for finding in report.diagnosis] == ["x[1]"]


@pytest.mark.parametrize("unit", [1e-6, 1e-12, 1e-15])
@pytest.mark.parametrize("least", [0, 2])
def test_a_real_contradiction_in_tiny_units_is_found(unit, least):
    m, x, y = bare_model((0, 0, None), (0, 0, None))
    rows = x + y <= (least - 1) * unit, x >= least * unit
    assert "c[1]" in named(solve(pose(m, (x / unit - 1) ** 2 + (y / unit - 1) ** 2, *rows)))


def test_a_conflict_that_curves_downward_only_across_its_equalities():
    """Chebyshev's quadrature with equal weights has no solution with eight nodes."""
    m, *x = bare_model(*[j / 9 for j in range(1, 9)])
    before, now = [1] * 8, [2 * node - 1 for node in x]
    for degree in range(1, 9):
        m.c.add(sum(now) / 8 == (0 if degree % 2 else -1 / (degree**2 - 1)))
        before, now = now, [(4 * v - 2) * t - s for v, t, s in zip(x, now, before, strict=True)]
    assert solve(m).report.status.name == "infeasible"


def test_the_curvature_of_a_row_without_weight_proves_nothing():
    """(x + y)² ≤ 1e-6 can hold. The second row curves far more, but a free t makes it idle."""
    m, x, y, t = bare_model(2, 2, 0)
    m.c.add((x + y) ** 2 <= 1e-6)
    m.c.add(1e5 * ((x - 2) ** 2 + (y - 2) ** 2) - t == 0)
    assert proof(m, [2, 2, -1e3], [1, 1]) is None
