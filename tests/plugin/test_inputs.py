"""Params and fixed variables stay inputs, and mean what Pyomo's writer makes of their values."""

import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

from lsopt.compiling.compiled import CompiledModel
from lsopt.plugin.solver import Cnsqp
from tests.support import (
    bare_model,
    dense_hessian,
    new_solver,
    nl_text,
    optimal,
    param,
    pose,
    problem_of,
    python,
    solve,
    solved,
)

DATA = st.lists(st.sampled_from([0.0, 0.0, 0.5, 2.0]), min_size=4, max_size=4)


def random_expression(m, rng, data, depth):
    if not depth:
        return [m.x[0], m.x[1], m.x[0], *data, 1.5][rng.integers(8)]
    a, b = (random_expression(m, rng, data, rng.integers(depth)) for _ in range(2))
    datum, x = data[rng.integers(4)], m.x[rng.integers(2)]

    def named(body):
        m.add_component(name := f"e{len(m.component_map())}", pyo.Expression(expr=body))
        return m.component(name)

    return [
        lambda: a + b,
        lambda: a * b,
        lambda: datum * a,
        lambda: datum * pyo.log(x - 9),  # undefined, unless it is switched off
        lambda: named(datum * x) ** 0.6,
        lambda: named(a * datum) * b,
        lambda: datum * named(pyo.sqrt(x - 9)),
        lambda: a / (1 + b**2),
        lambda: named(a - b),
        lambda: pyo.Expr_if(datum >= 1, a, b),
        lambda: pyo.Expr_if(x >= 1, a, b),
        lambda: pyo.sqrt(datum * x) + a,
    ][rng.integers(12)]()


@given(st.integers(0, 10_000), DATA, DATA)
@settings(max_examples=150)
def test_both_routes_give_the_same_functions(seed, first, second):
    m, x, y, u, v = bare_model(0.7, 1.3, 0, 0)
    data = [param(m, 0, "p"), param(m, 0, "q"), u, v]

    def assign(numbers):
        for datum, number in zip(data, numbers, strict=True):
            datum.fix(number) if datum.is_variable_type() else datum.set_value(number)

    assign(first)
    body = random_expression(m, np.random.default_rng(seed), data, 4)
    m.f = pyo.Objective(expr=body + (x * y) ** 2)
    compiled = CompiledModel(m, Cnsqp().config.writer_config)
    assign(second)
    ours, (text, info) = compiled.problem(m, is_new=False), nl_text(m)
    plain = problem_of(text)
    with np.errstate(all="ignore"):
        expected = plain.functions.gradient(plain.x0)
    assume(np.isfinite(expected).all() and math.isfinite(plain.functions.objective(plain.x0)))
    order = [[id(v) for v in compiled.variables].index(id(v)) for v in info.variables]
    assert ours.functions.objective(ours.x0) == approx(plain.functions.objective(plain.x0))
    assert ours.functions.gradient(ours.x0)[order] == approx(expected)
    hessian = dense_hessian(ours.functions, ours.x0)[np.ix_(order, order)]
    assert hessian == approx(dense_hessian(plain.functions, plain.x0))


def test_a_condition_on_a_param_as_the_first_of_a_process():
    code = """
import lsopt, pyomo.environ as pyo
from tests.support import bare_model, new_solver, param, pose, solve
opt, (m, x) = new_solver(), bare_model(0)
p = param(m, 1)
solve(pose(m, pyo.Expr_if(p >= 1, (x - 1) ** 2, (x - 5) ** 2)), opt); print(round(x.value))
p.value = 0
solve(m, opt); print(round(x.value))
m, x = bare_model(1)
solve(pose(m, (x + 2) ** 2 + pyo.Expr_if(x >= 0, x**2, 0))); print(round(x.value))"""
    assert python(code).stdout.split() == ["1", "5", "-2"]


def test_sos_suffixes_are_refused_also_on_a_re_solve():
    opt, (m, x, y) = new_solver(), bare_model((0, 0, 5), (0, 0, 5))
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT, datatype=pyo.Suffix.INT)
    solved(pose(m, (x - 3) ** 2 + (y - 2) ** 2), opt)
    m.sosno[x] = m.sosno[y] = 1
    for chosen in (opt, new_solver()):
        with pytest.raises(ValueError, match="SOS"):
            solve(m, chosen)


@pytest.mark.parametrize(
    "function",
    [
        *(getattr(pyo, name) for name in "tanh sinh cosh asinh atanh asin acos atan tan".split()),
        *(pyo.log10, pyo.sqrt, pyo.exp, pyo.log, pyo.sin, pyo.cos),
        lambda p: pyo.acosh(1 + p) / p + p**p - abs(1 - 3 * p),
        lambda p: pyo.Expr_if(p >= 0.5, p**2, p),
    ],
)
def test_sensitivity_through_any_function_of_a_param(function):
    opt, (m, x) = new_solver(), bare_model(1)
    p = param(m, 0.7)
    solved(pose(m, (x - function(p)) ** 2), opt)
    difference = (pyo.value(function(0.7 + 1e-6)) - pyo.value(function(0.7 - 1e-6))) / 2e-6
    assert opt.sensitivity(p)[x] == approx(difference, rel=1e-6)


def test_pyomos_writer_costs_only_the_cheap_re_solves():
    opt, (m, x, fixed) = new_solver(), bare_model(0, 0)
    p, m.dual = param(m, 2), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.square = pyo.ExternalFunction(lambda a: a * a)
    fixed.fix(1)
    optimal(solve(pose(m, m.square(x - 9), fixed * x <= p), opt, writer="pyomo"), (x, 2))
    p.value, fixed.value = 6, 2
    notes = optimal(solve(m, opt, writer="pyomo"), (x, 3)).notes
    assert notes[0] == "Pyomo's NL writer has run, as requested."
    assert m.dual[m.c[1]] == approx(-6, rel=1e-5)


@given(st.integers(0, 10_000))
def test_the_writer_gives_the_values_of_pyomos_own_expressions(seed):
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=lambda *_: rng.uniform(0.5, 2))
    m.p, m.named = pyo.Param(mutable=True, initialize=1.5), pyo.Expression(expr=m.x[0] * m.x[1])
    m.x[3].fix()
    leaves = [*m.x.values(), m.p, m.p + 1, m.named, 0, 1, -2.5, np.float64(3)]
    steps = [
        lambda a, b: a + b,
        lambda a, b: a - 3 * b,
        lambda a, b: a * b,
        lambda a, b: -a / 4 + b / (1 + a**2),
        lambda a, b: pyo.sin(a) * abs(b),
        lambda a, b: pyo.quicksum([a, b, a**1]),
        lambda a, b: named(a * b) - 2 * named(a + b) * named(b),
    ]
    m.shared = pyo.Expression(pyo.Any)

    def named(body):
        m.shared[len(m.shared)] = body
        leaves.append(m.shared[len(m.shared) - 1])
        return leaves[-1]

    def expression(depth):
        if not depth:
            return rng.choice(leaves)
        return rng.choice(steps)(expression(depth - 1), expression(rng.randrange(depth)))

    m.goal = pyo.Objective(expr=expression(4) + m.x[0] + m.x[1] + m.x[2])
    m.row = pyo.Constraint(expr=expression(2) + m.x[0] <= 0)
    compiled = CompiledModel(m, pyo.SolverFactory("cnsqp").config.writer_config)
    m.p.value, m.x[3].value = 0.7, -1.1
    problem = compiled.problem(m, is_new=False)
    assert problem.functions.objective(problem.x0) == pytest.approx(m.goal(), rel=1e-11, abs=1e-11)
    excess = problem.functions.constraints(problem.x0) - problem.cu
    assert excess == pytest.approx([m.row()], rel=1e-11, abs=1e-11)


def test_an_expression_deeper_than_pythons_recursion_limit():
    m = pyo.ConcreteModel()
    m.x = body = pyo.Var(initialize=0.3)
    for _ in range(3000):
        body = pyo.atan(body) + 0.1
    m.goal = pyo.Objective(expr=(m.x - 1) ** 2 + body)
    assert pyo.check_optimal_termination(pyo.SolverFactory("cnsqp").solve(m))
    assert m.x.value == pytest.approx(1)
