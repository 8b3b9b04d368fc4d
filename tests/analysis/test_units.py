"""Sensitivities and error bars in any units and in either form of a fit."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import curve_fit

from lsopt.errors import ModelError
from tests.support import bare_model, new_solver, param, pose, solved

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
# NIST's MGH10, with its certified standard errors.
MEYER = (
    *(34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744),
    *(8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872),
)
MEYER_ERRORS = 1.5687892471e-4, 2.3309021107e1, 7.8486103508e-1
FORMS = {
    "power": lambda m, misses: sum(miss**2 for miss in misses),
    "product": lambda m, misses: sum(miss * miss for miss in misses),
    "weighted": lambda m, misses: sum(
        param(m, 4, f"w{k}") * (r / 2) ** 2 for k, r in enumerate(misses)
    ),
    "rows": lambda m, misses: sum(r**2 for r in named(m, misses)),
}


def named(m, misses):
    m.r = pyo.Var(range(len(misses)), initialize=0)
    for r, miss in zip(m.r.values(), misses, strict=True):
        m.c.add(r == miss)
    return m.r.values()


def fitted(m, *model_parts):
    solver = new_solver()
    solved(pose(m, *model_parts), solver)
    return solver


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1, 1e6, 1e9])
@pytest.mark.parametrize(("capacity", "slope"), [(1, 0), (5, 1)])
@pytest.mark.parametrize("as_row", [False, True])
def test_a_slope_at_a_limit_and_within_it(unit, capacity, slope, as_row):
    m, x, y = bare_model((unit / 2, 0, None if as_row else capacity * unit), 0)
    target, rows = param(m, 2.0), [x + unit * y <= 2 * capacity * unit] * as_row
    by = fitted(m, (x / unit - target) ** 2 + (y - x / unit) ** 2, *rows)
    assert by.sensitivity(target)[x + unit * y] / unit == pytest.approx(2 * slope, abs=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_nists_certified_errors(form):
    m, a, b, c = bare_model(0.02, 4000, 250)
    misses = [y - a * pyo.exp(b / (t + c)) for t, y in zip(range(50, 130, 5), MEYER, strict=True)]
    by = fitted(m, FORMS[form](m, misses))
    found = by.covariance([a, b, c], 16, hessian="gauss_newton")
    assert found.diagonal() ** 0.5 == pytest.approx(MEYER_ERRORS, rel=1e-5)
    assert by.covariance([b], 16)[0, 0] ** 0.5 == pytest.approx(MEYER_ERRORS[1], rel=1e-2)


@pytest.mark.parametrize("form", FORMS)
def test_a_small_rate_with_large_residuals_agrees_with_curve_fit(form):
    times = 1e5 * np.arange(12)
    data = 5e3 * np.exp(-2e-6 * times) + 900 * np.sin(7 * np.arange(12) + 1)
    known = curve_fit(lambda t, a, k: a * np.exp(-k * t), times, data, (5e3, 2e-6), xtol=1e-13)[1]
    m, amount, rate = bare_model((5500, 0, None), (2.2e-6, 0, None))
    misses = [amount * pyo.exp(-rate * t) - y for t, y in np.c_[times, data].tolist()]
    by = fitted(m, FORMS[form](m, misses))
    assert by.covariance([amount, rate], 12, "gauss_newton") == pytest.approx(known, rel=1e-3)
    assert by.covariance([amount, rate], 12) != pytest.approx(known, rel=1e-2)


def line(m, a, b):
    return sum((a + b * t - 1 - 0.5 * t - 0.02 * np.sin(7 * t)) ** 2 for t in range(12))


@pytest.mark.parametrize("row", [lambda a, b: b <= 0.4, lambda a, b: a + 9 * b <= 4])
def test_an_estimate_that_a_row_holds_gets_a_warning(row):
    m, a, b = bare_model(1, 1)
    by = fitted(m, line(m, a, b), row(a, b))
    with pytest.warns(RuntimeWarning, match=r"limited by an active inequality.*c\[1\]"):
        by.covariance([b], 12)


def test_a_bound_on_an_estimate_that_was_not_asked_for_gets_a_warning():
    m, a, b = bare_model(1, (0, None, 0.4))
    with pytest.warns(RuntimeWarning, match=r"at a bound.*x\[1\]"):
        fitted(m, line(m, a, b)).covariance([a], 12)


@pytest.mark.parametrize(
    ("objective", "hessian", "message"),
    [
        (lambda x: pyo.exp(x) - x, "gauss_newton", "a term with exp"),
        (lambda x: x, "gauss_newton", "squares to stand in the objective"),
        (lambda x: x**2, "bfgs", "exact or gauss_newton"),
    ],
)
def test_gauss_newton_needs_squares(objective, hessian, message):
    m, x = bare_model((1, -1, None))
    with pytest.raises(ModelError, match=message):
        fitted(m, objective(x)).covariance([x], hessian=hessian)
