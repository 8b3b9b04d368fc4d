"""The verdict and the answer do not depend on the units, and a success is as accurate as stated."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core.expr import replace_expressions
from pytest import approx

from lsopt.termination.criteria import ERROR_PER_TOL
from models import small
from tests.support import bare_model, model, solve

SEEDS = st.integers(0, 10_000)


def restated(m, rng, decades):
    """The same model from the same start, in random units; and the variables' units."""
    variables = list(m.component_data_objects(pyo.Var))
    units = (10 ** rng.uniform(-decades, decades, len(variables))).tolist()

    def over(number, unit):
        return None if number is None else number / unit

    new, *converted = bare_model(
        *(
            tuple(over(n, unit) for n in (v.value, *v.bounds))
            for v, unit in zip(variables, units, strict=True)
        )
    )
    old = {id(v): unit * u for v, unit, u in zip(variables, units, converted, strict=True)}
    for row in m.component_data_objects(pyo.Constraint):
        unit = 10 ** rng.uniform(-decades, decades)
        body = replace_expressions(row.body, old) / unit
        new.c.add(
            body == row.lb / unit
            if row.equality
            else (over(row.lb, unit), body, over(row.ub, unit))
        )
    for goal in m.component_data_objects(pyo.Objective):
        unit = 10 ** rng.uniform(-decades, decades)
        new.f = pyo.Objective(expr=replace_expressions(goal.expr, old) / unit, sense=goal.sense)
    return new, np.array(units)


def values(m):
    return np.array([v.value for v in m.component_data_objects(pyo.Var)])


def convex_program(rng, n=6):
    """A strictly convex model built around its own optimality conditions; the optimum, and x."""
    best, root = rng.uniform(0.5, 2, n), rng.normal(size=(n, n)) + 2 * np.eye(n)
    at_bound, rows = rng.random(n) < 0.3, rng.normal(size=(3, n))
    multipliers = np.array([rng.normal(), rng.uniform(0.1, 2), 0.0])
    slope = at_bound * rng.uniform(0.1, 2, n) - multipliers @ rows
    lower = np.where(at_bound, best, best - rng.uniform(1, 3, n)).tolist()
    m, *x = bare_model(*((low + rng.uniform(0.2, 3), low, None) for low in lower))
    move = np.array(x) - best
    m.c.add(rows[0] @ move == 0)
    m.c.add(rows[1] @ move + sum(move**2) / 10 <= 0)
    m.c.add(rows[2] @ move <= 1)
    optimum = rng.uniform(1, 5)
    m.f = pyo.Objective(expr=optimum + slope @ move + sum((root @ move) ** 2) + sum(move**4))
    return m, optimum, best


def circle_and_curve():
    return model(None, lambda x, y: x**2 + y**2 == 4, lambda x, y: pyo.exp(x) == 1 + y, x=1, y=1.5)


def hs71_with_one_minimum():
    """Its other local minima have a smaller third variable."""
    m = small.hs71()
    list(m.component_data_objects(pyo.Var))[2].setlb(3)
    return m


@pytest.mark.parametrize("build", [hs71_with_one_minimum, circle_and_curve])
@given(SEEDS)
@settings(max_examples=15)
def test_random_units_give_the_same_answer(build, seed):
    m = build()
    other, units = restated(m, np.random.default_rng(seed), 6)
    assert solve(m).report.status.success and solve(other).report.status.success
    assert values(other) * units == approx(values(m), rel=1e-4)


@pytest.mark.parametrize(
    ("build", "status"),
    [
        (
            lambda: model(
                lambda x, y: x, lambda x, y: x**2 + y**2 <= 1, lambda x, y: x + y >= 3, x=1, y=1
            ),
            "infeasible",
        ),
        (
            lambda: model(lambda x, y: y - x, lambda x, y: y**2 <= x, x=(2, 0, None), y=1),
            "unbounded",
        ),
    ],
)
@given(SEEDS)
@settings(max_examples=10)
def test_random_units_give_the_same_failure(build, status, seed):
    other, _ = restated(build(), np.random.default_rng(seed), 4)
    assert solve(other).report.status.name == status


@given(SEEDS, st.sampled_from([1e-4, 1e-6, 1e-8]), st.sampled_from([0, 3, 6]))
@settings(max_examples=60)
def test_a_success_on_a_convex_model_has_its_stated_accuracy(seed, tol, decades):
    rng = np.random.default_rng(seed)
    m, optimum, best = convex_program(rng)
    other, units = restated(m, rng, decades)
    report = solve(other, tol=tol).report
    assert report.status.success, report.message
    for variable, number in zip(m.x.values(), values(other) * units, strict=True):
        variable.set_value(number, skip_validation=True)
    stated = tol if report.status.name == "optimal" else max(tol, 1e-6)
    assert m.f() == approx(optimum, rel=ERROR_PER_TOL * stated)
    assert values(m) == approx(best, rel=10 * stated**0.5)
