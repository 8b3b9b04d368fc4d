"""Fits whose rows define residuals or predictions, against SciPy's least_squares."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import least_squares

from tests.support import bare_model, optimal, pose, solve, solved

# The curve, its inputs, the true parameters and a far start.
CURVES = {
    "arrhenius": (
        lambda p, t, exp: p[0] * exp(-p[1] / t),
        np.linspace(300, 420, 15),
        [4e7, 7.5e3],
        [1e3, 2.5e3],
    ),
    "thermistor": (
        lambda p, t, exp: p[0] * exp(p[1] / (t + p[2])),
        np.linspace(50, 125, 16),
        [5.6e-3, 6181, 345],
        [2, 4e5, 2.5e4],
    ),
    "ageing": (
        lambda p, t, exp: p[0] - p[1] * exp(-p[2] * t),
        np.linspace(180, 275, 20),
        [2.6, 3e-7, -0.055],
        [2, 1e-4, -0.01],
    ),
}


def fitted(name, form, bounds=(None, None)):
    """The report, the fitted values and SciPy's, which start from the truth."""
    curve, inputs, truth, start = CURVES[name]
    noise = 1 + 1e-3 * np.random.default_rng(0).normal(size=len(inputs))
    data = curve(truth, inputs, np.exp) * noise
    m, *p = bare_model((start[0], *bounds), *start[1:])
    m.predicted, m.residual = pyo.Var(range(len(data))), pyo.Var(range(len(data)))
    squared = []
    for i, (t, y) in enumerate(zip(inputs.tolist(), data.tolist(), strict=True)):
        value = curve(p, t, pyo.exp)
        if form != "residuals":
            m.c.add(m.predicted[i] == value)
            value = m.predicted[i]
        if form != "predictions":
            m.c.add(2 * m.residual[i] == y - value)
        squared.append((y - value if form == "predictions" else m.residual[i]) ** 2)
    report = solved(pose(m, sum(squared)))
    low, high = np.full((2, len(p)), [[-np.inf], [np.inf]])
    high[0] = bounds[1] or np.inf
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "x_scale": np.abs(truth)}
    right = least_squares(
        lambda p: curve(p, inputs, np.exp) - data,
        np.minimum(truth, high),
        bounds=(low, high),
        **tight,
    )
    return report, [v.value for v in p], right.x


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("form", ["residuals", "predictions", "both"])
def test_a_far_start_reaches_the_fit(name, form):
    report, values, right = fitted(name, form)
    assert values == pytest.approx(right, rel=1e-3)
    assert "Gauss-Newton" in report.notes[0] and not report.diagnosis
    assert report.iterations <= 100


def test_a_bound_holds_its_parameter():
    report, values, right = fitted("arrhenius", "residuals", (0, 1e6))
    assert values[0] == 1e6 and values == pytest.approx(right, rel=1e-5)
    assert report.iterations <= 100


@pytest.mark.parametrize(
    ("start", "rate", "idle"), [(1, 0.4, []), (60, 0.4, []), (60, 100, ["x[1]"])]
)
def test_a_parameter_that_no_longer_matters_is_named(start, rate, idle):
    """A plateau is left if the data allow. At a true rate of 100 they are level too."""
    m, height, k = bare_model(1, start)
    times = np.linspace(1, 10, 12).tolist()
    misses = [height * (1 - pyo.exp(-k * t)) - 5 * (1 - np.exp(-rate * t)) for t in times]
    report = optimal(solve(pose(m, sum(miss**2 for miss in misses))), (height, 5))
    assert [f.name for f in report.diagnosis if f.kind == "idle variable"] == idle
    assert ("x[1] no longer matters" in report.message) == bool(idle)


def test_a_flat_minimum_is_no_plateau():
    m, x = bare_model(1)
    assert not solved(pose(m, 1 + x**4)).diagnosis


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_a_root_at_a_turning_point(unit):
    m, x, y = bare_model(3 * unit, unit)
    optimal(
        solve(pose(m, None, x**2 + y**2 == 2 * unit**2, x + y == 2 * unit)), (x, unit), tol=1e-3
    )
