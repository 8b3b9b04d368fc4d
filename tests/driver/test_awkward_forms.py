"""Roots at zero, exponentials that overflow, switched-off terms and missing data."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.environ import exp, log, sqrt
from pytest import approx

from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.nl.reader import parse_nl
from tests.support import (
    bare_model,
    dense_hessian,
    new_solver,
    nl_text,
    optimal,
    param,
    pose,
    problem_of,
    solve,
)

FORMS = [
    lambda x, y: log(1 + exp(x * y)),
    lambda x, y: 1 / (1 + exp(-x)) + y / (2 + 3 * exp(x - y)),
    lambda x, y: exp(x) / (exp(x) + exp(y) + 0.5),
    lambda x, y: log(exp(x) + 2 * exp(y) + exp(x - y) / 3 + 4) ** 2,
    lambda x, y: log(1 + exp(log(1 + exp(x)) - y / (1 + exp(y)))),
    lambda x, y: x / (1 + exp(y) / (1 + exp(x))) + log(exp(x) - 1e-3 + y**2),
]


@pytest.mark.parametrize("form", FORMS)
@given(st.floats(-4, 4), st.floats(-4, 4))
def test_a_rewritten_form_has_the_derivatives_of_the_written_one(form, a, b):
    m, x, y = bare_model(0, 0)
    m.shared = pyo.Expression(expr=form(x, y))
    m.f = pyo.Objective(expr=m.shared * x + m.shared**2)
    text, at = nl_text(m)[0], np.array([a, b])
    safe, plain = problem_of(text).functions, CompiledFunctions(parse_nl(text.encode()).graph)
    assert not np.array_equal(safe.graph.tokens.op, plain.graph.tokens.op)
    assert safe.objective(at) == approx(plain.objective(at), rel=1e-10, abs=1e-11)
    assert safe.gradient(at) == approx(plain.gradient(at), rel=1e-8, abs=1e-9)
    assert dense_hessian(safe, at) == approx(dense_hessian(plain, at), rel=1e-8, abs=1e-8)


def test_a_steep_softplus():
    m, x = bare_model((0, -5, 5))
    optimal(solve(pose(m, (x - 3) ** 2 + log(1 + exp(1000 * x)) / 1000)), (x, 2.5))


def test_a_steep_sigmoid():
    m, x = bare_model(0.5)
    optimal(solve(pose(m, (x + 3) ** 2 + 1 / (1 + exp(-1000 * x)))), (x, -3))


def test_log_sum_exp_far_out():
    m, x, y = bare_model(2000, 0)
    optimal(solve(pose(m, log(exp(x) + exp(y) + exp(3000 - x - y)))), (x, 1000), (y, 1000))


def test_an_overflow_that_cannot_be_rewritten_is_named_early():
    m, x = bare_model((0, -5, 5))
    report = solve(pose(m, (x - 3) ** 2 + log(x**2 + 1 + exp(1000 * x)) / 1000)).report
    assert not report.status.success and "f applies exp to" in report.message
    assert report.iterations < 100


@pytest.mark.parametrize("root", [sqrt, lambda u: u**0.5])
def test_a_facility_that_belongs_on_a_customer(root):
    m, x, y = bare_model(0.7, 0.7)
    customers = [(1, 2, 3), (4, 0, 1), (0, 4, 1)]
    f = sum(weight * root((x - a) ** 2 + (y - b) ** 2) for a, b, weight in customers)
    optimal(solve(pose(m, f)), (x, 1), (y, 2), tol=1e-6)


def test_a_closed_valve():
    m, flow, pressure = bare_model((1, 0, None), 2)
    optimal(
        solve(pose(m, None, flow == 3 * sqrt(pressure - 1), flow == 0)), (pressure, 1), tol=1e-10
    )


def test_without_retries_a_root_at_zero_is_named():
    m, x, y = bare_model(0.7, 0.7)
    report = solve(pose(m, 3 * sqrt(x**2 + (y - x**2) ** 2) + x), retries=0).report
    assert "f is at a kink of sqrt" in report.message and report.iterations < 200


def test_a_zero_param_switches_off_its_own_logarithm():
    m, a, b = bare_model((0.3, 1e-9, 1), (0.3, 1e-9, 1))
    inert = param(m, 0)
    optimal(
        solve(pose(m, a * log(a) + b * log(b) + inert * log(inert), a + b + inert == 1)), (a, 0.5)
    )


def test_a_flow_fixed_at_zero_under_a_root_in_a_named_expression():
    opt, (m, x, flow) = new_solver(), bare_model(1, 0)
    flow.fix(0)
    m.duty = pyo.Expression(expr=flow * x)
    optimal(solve(pose(m, (x - 3) ** 2 + m.duty**0.6), opt), (x, 3))
    flow.fix(1)
    optimal(solve(m, opt), (2 * (x - 3) + 0.6 * x**-0.4, 0))
    flow.fix(0)
    optimal(solve(m, opt), (x, 3))


@pytest.mark.parametrize("missing", [math.nan, None])
@pytest.mark.parametrize("place", ["objective", "product", "side", "bound"])
def test_missing_data_is_named(missing, place):
    m, x = bare_model(0)
    m.reading = pyo.Param(range(3), mutable=True, initialize=1, within=pyo.Any)
    m.f = pyo.Objective(expr=x**2)
    if place == "objective":
        m.f.expr = sum((x - y) ** 2 for y in m.reading.values())
    elif place == "product":
        m.f.expr += 2 * m.reading[0] * m.reading[1] * x
    elif place == "side":
        m.c.add(x >= 2 * m.reading[1])
    else:
        x.setlb(2 * m.reading[1])
    m.reading[1] = missing
    try:
        text = solve(m).solver.message
    except ValueError as error:
        text = str(error)
    assert "reading[1]" in text


def test_missing_data_in_a_plain_param_is_named():
    m, x = bare_model(0)
    m.reading = pyo.Param(["a", "b"], initialize={"a": 1, "b": math.nan}, within=pyo.Any)
    with pytest.raises(ValueError, match=r"reading\[b\]"):
        solve(pose(m, sum((x - m.reading[k]) ** 2 for k in "ab")))
