"""The option `derivative_test`, and the check that runs unasked."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint, rosen, rosen_der, rosen_hess

import lsopt
from tests.support import hs71, model, solve, solved


def notes_of(result):
    return [note for note in result.report.notes if note.startswith("Derivative test")]


def test_a_right_derivative_is_not_blamed_when_large_terms_swallow_the_steps():
    large, bounds = 1e14, [(1, 2), (1e14, 1e14)]
    found = lsopt.minimize(
        lambda x: (x[0] + x[1]) - x[1], [1, large], jac=lambda x: np.array([1, 0]), bounds=bounds
    )
    assert found.success and found.x[0] == pytest.approx(1, abs=1e-2)


@given(st.integers(0, 10_000), st.sampled_from([3, 30, 3000]))
@settings(max_examples=15)
def test_a_wrong_jac_is_no_success_and_its_entry_is_named(seed, n):
    rng = np.random.default_rng(seed)
    centre, wrong = rng.normal(size=n), int(rng.integers(n))
    found = lsopt.minimize(
        lambda x: np.sum((x - centre) ** 2),
        np.zeros(n),
        jac=lambda x: 2 * (x - centre) + 3.0 * (np.arange(n) == wrong),
    )
    assert not found.success
    assert [finding.name for finding in found.report.diagnosis] == ["jac"]
    assert f"for x[{wrong}]," in found.message


def test_an_optimum_of_the_wrong_gradient_at_the_start():
    found = lsopt.minimize(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, [0, 0], jac=lambda x: 2 * x)
    assert not found.success and "jac is 0 for x[0], but differences give -2" in found.message


@given(st.integers(0, 10_000))
@settings(max_examples=20)
def test_right_derivatives_pass_in_any_units(seed):
    rng = np.random.default_rng(seed)
    units, weight = 10 ** rng.uniform(-5, 5, 3), 10 ** rng.uniform(-5, 5)
    found = lsopt.minimize(
        lambda x: weight * rosen(x / units),
        units * rng.uniform(-2, 2, 3),
        jac=lambda x: weight * rosen_der(x / units) / units,
        hess=lambda x: weight * rosen_hess(x / units) / np.outer(units, units),
        derivative_test="second-order",
    )
    assert notes_of(found) == ["Derivative test: no errors in hess, jac."] and found.success


def test_noise_in_the_values_is_not_blamed_on_the_gradient():
    found = lsopt.minimize(
        lambda x: np.sum((x - 1) ** 2) + 1e-11 * math.sin(1e9 * x.sum()),
        [0, 3],
        jac=lambda x: 2 * (x - 1),
    )
    assert found.success


@pytest.mark.parametrize(
    ("level", "listed"),
    [
        ("first-order", ["constraints[0].jac"]),
        ("only-second-order", ["hess"]),
        ("second-order", ["hess", "constraints[0].jac"]),
    ],
)
def test_each_level_lists_its_wrong_entries(level, listed):
    row = NonlinearConstraint(lambda x: x @ x, 0, 9, jac=lambda x: [2 * x[0], 2.1 * x[1]])
    found = lsopt.minimize(
        rosen,
        [0.5, 0.5],
        jac=rosen_der,
        hess=lambda x: rosen_hess(x) + np.diag([0, 7]),
        constraints=row,
        derivative_test=level,
    )
    notes = notes_of(found)
    assert [note.split()[2] for note in notes] == listed
    assert all("x[1]" in note and "x[0]" not in note for note in notes)


@pytest.mark.parametrize("options", [{}, {"derivative_test": "first-order"}])
def test_an_external_function_is_named_with_its_argument(options):
    m = model(None, x=0.5, y=0.5)
    m.bowl = pyo.ExternalFunction(
        function=lambda a, b: (a - 1) ** 2 + (b - 2) ** 2,
        gradient=lambda given, _: [2 * (given[0] - 1), 2 * given[1]],
    )
    m.cost = pyo.Objective(expr=m.bowl(m.x, m.y))
    report = solve(m, **options).report
    assert report.status.name == "stalled"
    assert "the gradient of bowl" in report.message and "for argument 2," in report.message


def test_an_algebraic_model_has_nothing_to_check():
    notes = solved(hs71(), derivative_test="second-order").notes
    assert "Derivative test: no derivative of yours to check." in notes
