"""A given start is kept."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.environ import exp, maximize

from lsopt.options import Options, parse_options
from tests.support import bare_model, new_solver, optimal, pose, solve


def first_iterate(m, variable, *parts, **options):
    seen, watching = [], new_solver()
    watching.config.callback = lambda it: seen.append(it.value(variable))
    solve(pose(m, *parts), watching, **options)
    return seen[0]


@pytest.mark.parametrize("rate", [1, 100, 1e5])
@pytest.mark.parametrize("start", [0, None])
@pytest.mark.parametrize("as_constraint", [False, True])
def test_a_start_on_a_bound_is_not_pushed_past_the_peak(rate, start, as_constraint):
    m, x = bare_model(start if as_constraint else (start, 0, None))
    rows = [x >= 0] * as_constraint
    results = solve(pose(m, rate * x / (1 + exp(rate * x - 2)), *rows, sense=maximize))
    optimal(results, (x, 2 / rate), (m.f, 1))


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
@pytest.mark.parametrize("level", [600, 6e5])
def test_a_limit_far_from_zero_keeps_the_order_of_the_start(unit, level):
    m, hot, middle, cold = bare_model(*(unit * (level + rise) for rise in (1.8, 1, 0.2)))
    area = unit / (hot - middle) + 9 * unit / (middle - cold)
    limits = hot <= unit * (level + 2), cold >= unit * level
    optimal(solve(pose(m, area, *limits)), (hot - middle, unit / 2), (m.f, 8))


@pytest.mark.parametrize(("start", "moves_far"), [(0, False), (None, True)])
def test_only_a_variable_without_a_value_is_moved_well_inside(start, moves_far):
    m, x = bare_model((start, 0, None))
    assert first_iterate(m, x, (x - 5) ** 2) == pytest.approx(1 if moves_far else 0.01)


def test_a_push_that_is_given_at_its_default_value_counts():
    m, x = bare_model((None, 0, None))
    assert first_iterate(m, x, (x - 5) ** 2, bound_push=Options.bound_push) == pytest.approx(0.01)


@pytest.mark.parametrize(("options", "computes"), [({}, True), ({"mu_init": 0.1}, False)])
def test_the_zeros_of_a_convex_model_are_placeholders(options, computes):
    m, x, y = bare_model((0, 0, None), (0, 0, None))
    report = optimal(solve(pose(m, x + 2 * y, x + y >= 50, x - y <= 10), **options), (m.f, 70))
    assert any("computed a start" in note for note in report.notes) == computes


def test_the_zeros_of_a_nonconvex_model_are_kept():
    m, x, y = bare_model((0, 0, 9), (0, 0, 9))
    assert first_iterate(m, x, x * y + pyo.cos(x), x + y <= 12) <= 0.01


def test_options_that_were_pickled_without_their_given_names_still_load():
    old = parse_options({"tol": 1e-6})
    del old.__dict__["given"]
    assert pickle.loads(pickle.dumps(old)).given == frozenset()
