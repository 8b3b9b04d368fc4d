"""No method ends at a saddle or a maximum."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import NonlinearConstraint

import lsopt
from tests.support import bare_model, optimal, pose, solve, solved

WITH_ROWS = "interior fsqp_active_set fsqp_combined qpfree qpfree_interior".split()
HESSIANS = "exact", "bfgs", "lbfgs"


@pytest.mark.parametrize("hessian", HESSIANS)
@pytest.mark.parametrize("method", WITH_ROWS)
def test_the_top_of_a_dome(method, hessian):
    m, x, y = bare_model(0, 0)
    results = solve(pose(m, -(x**2) - 2 * y**2, x**2 + y**2 <= 1), method=method, hessian=hessian)
    optimal(results, (m.f, -2))


@pytest.mark.parametrize("hessian", HESSIANS)
@pytest.mark.parametrize("method", WITH_ROWS)
def test_the_largest_parcel_from_a_start_of_zero(method, hessian):
    m, x, y, z = bare_model(*[(0, 0, None)] * 3)
    row, options = x + 2 * y + 2 * z <= 72, {"method": method, "hessian": hessian}
    optimal(solve(pose(m, x * y * z, row, sense=pyo.maximize), **options), (m.f, 3456))


@pytest.mark.parametrize("method", ["auto", "minimax", *WITH_ROWS])
@pytest.mark.parametrize("count", [2, 4])
def test_points_that_start_on_top_of_each_other(count, method):
    m, level, *x = bare_model(0, *[(None, 0, 1)] * (2 * count))
    points = list(zip(x[::2], x[1::2], strict=True))
    pairs = [(p, q) for i, p in enumerate(points) for q in points[:i]]
    rows = [(a - c) ** 2 + (b - d) ** 2 >= level for (a, b), (c, d) in pairs]
    solved(pose(m, level, *rows, sense=pyo.maximize), method=method)
    assert level.value > 0.2


@pytest.mark.parametrize("method", ["interior", "cg_path", "trust_region", "bfgs", "ncg"])
@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
@pytest.mark.parametrize(("power", "least"), [(2, -1 / 4), (3, -27 / 256)])
def test_a_saddle_in_any_unit_beside_a_large_constant(method, unit, power, least):
    m, x, y = bare_model(0, 0)
    t = x / unit
    results = solve(pose(m, t**4 - t**power + y**2 + 1e3), method=method)
    optimal(results, (m.f - 1e3, least), tol=1e-2)


def test_a_function_is_never_called_outside_its_rows_on_the_way_down():
    def dome(x):
        assert x @ x <= 1 + 1e-4  # a difference step
        return -(x[0] ** 2) - 2 * x[1] ** 2

    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
    assert lsopt.minimize(dome, [0.0, 0.0], constraints=disc).fun == pytest.approx(-2, abs=1e-4)


def test_many_inflection_points_are_left_together():
    m, *x = bare_model(*[(0, -1, 1)] * 60)
    optimal(solve(pose(m, sum(v**3 for v in x))), (m.f, -60))


def test_an_inactive_constraint_does_not_hide_a_plateau():
    m, x, y = bare_model(7, 7)
    optimal(solve(pose(m, 1 - pyo.exp(-(x**2) - y**2), x + y >= 0)), (m.f, 0))
