"""Presolve follows a chain of forced values to its end, with work that is linear in its length."""

import itertools
import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.core.sparsity import Pattern
from lsopt.transform.presolve import propagation
from lsopt.transform.presolve.reductions import Reduction, propagated
from tests.blocks.cases import in_blocks, of_models
from tests.blocks.threads import on_ranks
from tests.methods.test_interior import kkt_error
from tests.support import (
    bare_model,
    new_solver,
    nl_text,
    optimal,
    param,
    pose,
    problem_of,
    solve,
    solved,
    with_duals,
)
from tests.transform.chains import KINDS, chain, recurrence

LENGTHS = 30, 1000
LONG = [("zero", 30_000), ("empty tank", 30_000), ("nonlinear", 30_000)]


@pytest.fixture(autouse=True)
def as_in_a_solve():
    with np.errstate(all="ignore"):
        yield


def read(m, variables):
    """The problem, and where these variables are in it."""
    text, info = nl_text(m)
    place = {id(v): j for j, v in enumerate(info.variables)}
    return problem_of(text), [place[id(v)] for v in variables]


def fixed_values(m, variables):
    """NaN for those that presolve leaves free."""
    problem, places = read(m, variables)
    reduced = Reduction(problem, enabled=True).problem
    return np.where(reduced.xl == reduced.xu, reduced.xl, np.nan)[places]


def work_per_size(problem):
    functions = problem.functions
    size = problem.n + problem.m + functions.jacobian_pattern.nnz + functions.graph.tokens.length
    return propagated(problem)[0].work / size


def count_calls(monkeypatch, owner, name):
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(name) or method(*given))
    return calls


@pytest.mark.parametrize(("kind", "length"), [*itertools.product(KINDS, LENGTHS), *LONG])
def test_a_chain_is_followed_to_its_end_and_back_in_linear_work(kind, length, monkeypatch):
    m, levels, values = chain(KINDS[kind], length, seed=length)
    problem, places = read(m, levels)
    assert work_per_size(problem) < 5
    evaluations = count_calls(monkeypatch, CompiledFunctions, "jacobian")
    products = count_calls(monkeypatch, Pattern, "transposed_dot")
    reduction = Reduction(problem, enabled=True)
    reduced = reduction.problem
    assert np.array_equal(reduced.xl[places], reduced.xu[places])
    assert np.allclose(reduced.xl[places], values, rtol=1e-10, atol=0)
    assert np.isinf([reduced.cl, reduced.cu]).all()

    # What is left is a sum of squares within bounds, which one projected Newton step solves.
    functions = problem.functions
    x = np.clip(-functions.gradient(np.zeros(problem.n)) / 2, reduced.xl, reduced.xu)
    y = reduction.back_multipliers(np.zeros(problem.m), x, 1.0)
    assert len(evaluations) <= 7
    assert len(products) <= 3

    pattern, jacobian = functions.jacobian_pattern, functions.jacobian(x)
    gradient = functions.gradient(x) + pattern.transposed_dot(jacobian, y)
    gradient /= 1 + pattern.transposed_dot(np.abs(jacobian), np.abs(y))
    assert np.abs(x - np.clip(x - gradient, problem.xl, problem.xu)).max() < 1e-12
    c = functions.constraints(x)
    assert np.allclose(c, np.clip(c + np.sign(y), problem.cl, problem.cu), rtol=0, atol=1e-11)


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_solve_meets_the_kkt_conditions_of_the_model_as_written(kind, length):
    m, levels, values = chain(KINDS[kind], length)
    report = solved(with_duals(m))
    assert [v.value for v in levels] == approx(values, rel=1e-10, abs=0)
    assert report.iterations < 30
    assert kkt_error(m) < 1e-5


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("kind", ["ramp", "nonlinear"])
def test_long_constraints_and_columns_are_not_read_again_for_each_link(kind, length):
    m, levels, values = chain(KINDS[kind], length)
    m.peak, m.total, m.squares, m.spare = pyo.Var(), pyo.Var(), pyo.Var(), pyo.Var(bounds=(0, 1))
    for level in levels:
        m.c.add(m.peak >= level)
    m.c.add(m.total == sum(levels))
    m.c.add(m.squares == sum(level**2 for level in levels))
    m.c.add(m.spare + sum(levels) <= 2 * sum(values))
    problem, (peak, total, squares) = read(m, [m.peak, m.total, m.squares])
    assert work_per_size(problem) < 5
    found = propagated(problem)[0].lower[[peak, total, squares]]
    assert found == approx([max(values), sum(values), sum(v**2 for v in values)], rel=1e-9)


def test_shared_expressions_that_double_at_each_level_are_visited_once():
    m = recurrence(0.5, pyo.cos, 5)
    m.z, m.e = pyo.Var(), pyo.Expression(range(61))
    m.e[0] = m.z * m.x[5]
    for k in range(60):
        m.e[k + 1] = m.e[k] * m.x[0] + m.x[0] * m.e[k]
    m.c.add(m.e[60] == 3)
    assert work_per_size(read(m, [])[0]) < 5
    last, z = fixed_values(m, [m.x[5], m.z])
    assert z == approx(3 / last)


@pytest.mark.parametrize("seed", range(40))
def test_folding_fixes_only_what_the_constraints_imply(seed, monkeypatch):
    """Random expressions, around a planted point."""
    monkeypatch.setattr(propagation, "PLAIN_ROUNDS", 0)
    rng = random.Random(seed)
    m, *x = bare_model(*[(rng.choice([0, rng.uniform(0.5, 2)]), -3, 3) for _ in range(12)])
    m.e = pyo.Expression(pyo.Any)

    def expression(known, depth):
        if not depth:
            return rng.choice([*known, *m.e.values()])
        a, b = expression(known, depth - 1), expression(known, rng.randrange(depth))
        forms = [a - b, a * b, a / (2 + b**2), -pyo.sin(a), abs(a), pyo.sqrt(1 + a**2), a + b + 1]
        return rng.choice([*forms, pyo.atan(a) ** 3, pyo.log(2 + pyo.tanh(a))])

    m.c.add(x[0] == x[0].value)
    for k in range(1, len(x)):
        m.e[k] = pyo.cos(expression(x[:k], 2))
        body = (3 + m.e[k]) * (x[k] - expression(x[:k], 1)) - x[k] / (5 + m.e[k]) + m.e[k]
        m.c.add(body == pyo.value(body))
    found = fixed_values(m, x)
    is_fixed = ~np.isnan(found)
    assert is_fixed[:3].all()
    assert found[is_fixed] == approx(np.array([v.value for v in x])[is_fixed], abs=1e-8)


def test_zero_times_what_may_be_undefined_is_not_taken_for_zero():
    m = recurrence(0, pyo.sin, 5)
    m.u, m.z = pyo.Var(bounds=(-1, 1)), pyo.Var()
    m.c.add(m.z == m.x[5] * pyo.acos(2 * m.u))
    assert np.isnan(fixed_values(m, [m.x[5], m.z])).tolist() == [False, True]


def test_a_parameter_chooses_the_branch_of_each_link():
    opt, m = new_solver(), recurrence(0, lambda x: x, 100, bounds=(0, None))
    on = param(m, 1)
    for k in range(100):
        step = pyo.Expr_if(on >= 1, m.x[k + 1] * pyo.cos(m.x[k]), 2 * m.x[k + 1] - on * m.x[k])
        m.c[k + 2].set_value(step == pyo.sin(m.x[k]) / 2)
    for on.value in 1, 0.5:
        assert solved(m, opt).iterations == 0
        assert m.x[100].value == 0


def test_a_chain_leads_through_lifted_sums_and_kinks():
    m = recurrence(0.5, pyo.cos, 500)
    m.z, m.w = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.c.add(m.z * pyo.log(sum(x**2 for x in m.x.values())) == 1)
    m.c.add(m.w >= abs(m.x[500] ** 2 - m.z))
    report = solved(pose(with_duals(m), m.w))
    assert any("Added 2 variables" in note for note in report.notes)
    assert m.z.value == approx(1 / math.log(sum(x.value**2 for x in m.x.values())), rel=1e-12)
    assert kkt_error(m) < 1e-6


def test_duals_and_sensitivities_at_the_head_of_a_long_chain():
    opt, m = new_solver(), with_duals(recurrence(0.5, lambda x: x - x**2 / 1000, 500))
    p = param(m, 0.5)
    m.c[1].set_value(m.x[0] == p)
    m.z = pyo.Var(initialize=0)
    solved(pose(m, (m.z - m.x[500]) ** 2 + m.z**2), opt)
    dual, slopes = m.dual[m.c[1]], opt.sensitivity(p)
    derivatives, ends = [dual, slopes[m.f], slopes[m.z]], []
    for p.value in 0.5 + 1e-4, 0.5 - 1e-4:
        solved(m, opt)
        ends.append(np.array([m.f(), m.f(), m.z.value]))
    assert derivatives == approx((ends[0] - ends[1]) / 2e-4, rel=1e-5)


@pytest.mark.parametrize("gain", [0.9, 1.02, 2])
def test_a_re_solve_may_fill_the_tank_and_empty_it_again(gain):
    opt, m = new_solver(), with_duals(recurrence(0, lambda x: gain * x, 1500, bounds=(0, None)))
    feed = param(m, 0)
    m.u = pyo.Var(range(1500), bounds=(0, None), initialize=1)
    for k in m.u:
        m.c[k + 2].set_value(m.x[k + 1] == gain * m.x[k] + feed - m.u[k])
    m.f = pyo.Objective(expr=sum((u - 1) ** 2 for u in m.u.values()))
    for feed.value, objective in (0, 1500), (1, 0), (0, 1500):
        optimal(solve(m, opt), (m.f, objective))


def test_a_conflict_at_the_end_of_a_long_chain_names_the_chain():
    m = recurrence(0.5, lambda x: x + 0.01, 200)
    m.z, m.other = pyo.Var(initialize=0), pyo.Var()
    m.c.add(m.other == 4)
    m.c.add(m.z**2 + m.x[200] <= 1)
    problem, _ = read(m, [])
    reduction = Reduction(problem, enabled=True)
    x = np.clip(0.0, reduction.problem.xl, reduction.problem.xu)
    y = reduction.back_multipliers(np.isfinite(reduction.problem.cu) * 1.0, x, 0.0)
    functions = problem.functions
    assert np.count_nonzero(y) == 202
    assert not functions.jacobian_pattern.transposed_dot(functions.jacobian(x), y).any()
    assert solve(pose(m, m.z)).report.status.name == "infeasible"


@pytest.mark.parametrize(
    "link", [lambda x: 11 * x - 1, lambda x: 1.5 * x - 0.05, lambda x: 100 * x**3]
)
def test_an_unstable_recurrence_is_followed_only_while_it_is_right_to_rounding(link):
    m = recurrence(0.1, link, 300)
    found = fixed_values(m, m.x.values())
    assert np.isnan(found[-1])
    assert found[~np.isnan(found)] == approx(0.1, rel=1e-12)


def test_an_unstable_recurrence_that_stays_on_a_bound_is_exact():
    m = recurrence(0.1, lambda x: 11 * x - 1, 300, bounds=(0.1, None))
    assert (fixed_values(m, m.x.values()) == 0.1).all()


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize("end", ["bound", "equality", "nonlinear"])
def test_errors_that_add_up_make_no_contradiction(unit, end):
    """In decimals, the tank is just empty at the end."""
    step = unit / 3
    m = recurrence(1000 * unit, lambda x: x - step, 3000, bounds=(0, None), start=unit)
    m.z = pyo.Var(initialize=0)
    if end != "bound":
        m.x[3000].setlb(None)
        m.c.add(m.x[3000] == 0 if end == "equality" else m.z**2 <= m.x[3000] / unit + 1e-9)
    report = solve(pose(m, m.z**2)).report
    assert report.status.success
    assert m.x[1500].value == approx(500 * unit, rel=1e-7)


def test_a_chain_through_zero_is_judged_by_its_scale():
    m = recurrence(-300, lambda x: x + 0.1, 6000)
    assert fixed_values(m, m.x.values()) == approx(np.arange(-3000, 3001) / 10, abs=1e-9)


def test_values_that_underflow_are_zero():
    m = with_duals(recurrence(1, lambda x: 0.7 * x, 3000, bounds=(0, None)))
    optimal(solve(pose(m, sum(m.x.values()))), (m.f, 1 / 0.3), tol=1e-12)
    assert m.x[3000].value == 0
    assert m.dual[m.c[1]] == approx(1 / 0.3)


@pytest.mark.parametrize("bounds", [(0, None), (None, None)])
@pytest.mark.parametrize(("gain", "length"), [(2, 1100), (1e10, 40)])
def test_a_chain_that_underflows_and_grows_back_is_left_alone(gain, length, bounds):
    m = recurrence(1, lambda x: x / gain, 2 * length, bounds)
    for k in range(length, 2 * length):
        m.c[k + 2].set_value(m.x[k + 1] == gain * m.x[k])
    assert np.isnan(fixed_values(m, m.x.values())).all()


@pytest.mark.parametrize("link", [lambda x: 1e3 * x, lambda x: x**2])
def test_values_that_overflow_are_no_solution(link):
    m = recurrence(2, link, 200)
    assert not np.isinf(fixed_values(m, m.x.values())).any()
    assert solve(pose(m, m.x[1]), max_iter=50).report.status.name == "iteration_limit"


def test_bounds_take_the_multipliers_that_would_grow_along_the_chain():
    m = with_duals(recurrence(0, lambda x: 2 * x, 2000, bounds=(0, None)))
    optimal(solve(pose(m, sum(m.x.values()))), (m.f, 0))
    assert kkt_error(m) < 1e-12


def test_multipliers_beyond_the_range_of_floats_keep_their_sign():
    m = with_duals(recurrence(0, lambda x: 2 * x, 2000, bounds=(0, None)))
    optimal(solve(pose(m, -m.x[2000])), (m.f, 0))
    duals = [m.dual[row] for row in m.c.values()]
    assert duals[-900:] == [-(2.0**k) for k in range(899, -1, -1)]
    assert all(-math.inf < dual < -1e270 for dual in duals[:-900])


@pytest.mark.parametrize("row", [lambda s, a: a * s == 3 * a, lambda s, a: a * s <= 3 * a])
def test_constraints_on_several_ranks_that_give_one_bound_share_its_multiplier(row):
    def build(a):
        m = pyo.ConcreteModel()
        m.s, m.x = pyo.Var(initialize=0), pyo.Var(initialize=0)
        m.c = pyo.Constraint(expr=row(m.s, a))
        m.f = pyo.Objective(expr=(m.s - 9) ** 2 + m.x**2)
        return m

    result = on_ranks(2, lambda on: in_blocks(build, [1, 2, 4], "s", workers=on))[0]
    assert [(m := result.model(k)).dual[m.c] for k in (1, 2, 4)] == approx([-12, -6, -3])


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("kind", ["zero", "empty tank", "nonlinear", "nonlinear forcing"])
def test_a_chain_crosses_ranks(kind, count):
    """Each block leads from one shared variable to the next."""
    kind, names = KINDS[kind], [f"s{k}" for k in range(13)]

    def block(k):
        def build():
            m, levels, _ = chain(kind, 15, seed=k)
            for row in m.c.values():
                if k and row.body is levels[0]:
                    row.deactivate()
            for name in names:
                m.add_component(name, pyo.Var(initialize=1))
            m.ends = pyo.ConstraintList()
            m.ends.add(levels[0] == m.component(names[k]))
            m.ends.add(levels[-1] == m.component(names[k + 1]))
            m.f.expr += sum((m.component(name) - 1) ** 2 for name in names) / 100
            return m

        return build

    keys = random.Random(count).sample(range(12), 12)
    blocks = {k: block(k) for k in keys}

    def solve_on(workers):
        return of_models(blocks, shared=names, workers=workers)

    one, many = solve_on(None), on_ranks(count, solve_on)[0]
    assert many.report.status.success
    assert many.report.iterations == one.report.iterations
    assert dict(many.shared) == dict(one.shared)
    for k in keys:
        ours, theirs = many.model(k), one.model(k)
        duals = [[m.dual[row] for row in m.ends.values()] for m in (ours, theirs)]
        assert duals[0] == approx(duals[1], rel=1e-6, abs=1e-9)
