"""The interior-point method, against known optima and independently computed KKT residuals."""

import math
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import differentiate, identify_variables
from pytest import approx

from lsopt.core.monitor import Usage
from lsopt.driver.frame import Frame
from lsopt.options import Options
from models import large, small
from tests.conftest import require_cholmod
from tests.support import (
    hs71,
    iteration_counts,
    model,
    nl_text,
    problem_of,
    solve,
    solved,
    typical_iterations,
    with_duals,
)


def kkt_error(m):
    """From Pyomo's own derivatives, as the largest move of a projected gradient step."""
    goal, reduced, error = next(m.component_data_objects(pyo.Objective)), ComponentMap(), 0.0
    sense = goal.sense.value

    def add(expression, weight):
        variables = list(identify_variables(expression, include_fixed=False))
        for v, slope in zip(variables, differentiate(expression, wrt_list=variables), strict=True):
            reduced[v] = reduced.get(v, 0.0) + weight * slope

    def move(value, force, part):
        return abs(
            value
            - np.clip(
                value - force,
                -math.inf if part.lb is None else part.lb,
                math.inf if part.ub is None else part.ub,
            )
        )

    add(goal.expr, sense)
    scale = max(1.0, *map(abs, reduced.values()))
    for row in m.component_data_objects(pyo.Constraint):
        add(row.body, -sense * m.dual[row])
        error = max(error, move(row(), sense * m.dual[row] / scale, row))
    return max(error, *(move(v.value, force / scale, v) for v, force in reduced.items()))


VARIANTS = [
    {},
    {"mu_strategy": "monotone"},
    {"elastic": True},
    {"hessian": "bfgs"},
    {"hessian": "lbfgs"},
    {"scaling": "none"},
]


@pytest.mark.parametrize("options", VARIANTS, ids=str)
@pytest.mark.parametrize("build", small.OPTIMA)
def test_known_optima(build, options):
    m = with_duals(build())
    report = solved(m, method="interior", **options)
    assert report.objective == approx(small.OPTIMA[build], rel=1e-6, abs=1e-7)
    assert kkt_error(m) < 1e-4


@pytest.mark.parametrize("build", [small.hs71, small.hs106, small.waechter_biegler])
def test_every_back_end_solves(build, backend):
    report = solved(build(), linear_solver=backend)
    assert report.objective == approx(small.OPTIMA[build], rel=1e-6)
    assert backend in report.linear_solver.split(", ")


@pytest.mark.parametrize("linear_solver", ["cholmod", "supernodal"])
@pytest.mark.parametrize("build", large.MODELS)
def test_the_large_families_meet_the_kkt_conditions(build, linear_solver):
    if linear_solver == "cholmod":
        require_cholmod()
    m = with_duals(build(0.04))
    solved(m, linear_solver=linear_solver)
    assert kkt_error(m) < 1e-4


def test_the_chain_hangs_as_a_catenary():
    m, a = large.chain(0.1), 0.3
    solved(m)
    for _ in range(20):  # Newton's method on the length: 2 a sinh(1 / 2a) = 1.5
        a -= (2 * a * math.sinh(0.5 / a) - 1.5) / (2 * math.sinh(0.5 / a) - math.cosh(0.5 / a) / a)
    assert m.y[500].value == approx(a * (1 - math.cosh(0.5 / a)), abs=1e-5)


def test_iteration_counts_do_not_creep_up():
    """The budgets are about a quarter above today's totals."""
    count = partial(typical_iterations, method="interior")
    assert sum(map(count, small.OPTIMA)) <= 200
    assert sum(count(partial(build, 0.04), starts=3) for build in large.MODELS) <= 82


def test_a_restoration_is_not_undone_by_forgetting_the_rows_curvature():
    """HS27's iterates are chaotic while its multiplier is zero: some starts took hundreds."""
    assert max(iteration_counts(small.hs27, starts=40, method="interior")) <= 80


@given(st.integers(0, 10_000))
@settings(max_examples=40)
def test_random_nonconvex_models_from_random_starts(seed):
    """Each is feasible by construction, so it must end at a KKT point, and never outside its
    bounds.
    """
    rng, m, n = np.random.default_rng(seed), with_duals(pyo.ConcreteModel()), 6
    m.x, m.rows = (
        pyo.Var(range(n), bounds=(-3, 3), initialize=lambda *_: rng.uniform(-2, 2)),
        pyo.ConstraintList(),
    )

    def mixed(curvature):
        i, j, k = rng.choice(n, 3, replace=False)
        return sum(float(rng.normal()) * v for v in m.x.values()) + curvature * (
            m.x[i] * m.x[j] + pyo.sin(m.x[k])
        )

    for kind in rng.integers(3, size=4):
        body = mixed(0.1)
        m.rows.add([body == body(), body <= body(), (body() - 1, body, body() + 0.5)][kind])
    m.goal = pyo.Objective(expr=mixed(2.0) + mixed(-1.0) ** 2)
    for v in m.x.values():
        v.set_value(rng.uniform(-9, 9), skip_validation=True)
    solver, points = pyo.SolverFactory("cnsqp"), []
    solver.config.callback = lambda it: points.extend(it.value(v) for v in m.x.values())
    solved(m, solver)
    assert kkt_error(m) < 1e-4
    assert -3 <= min(points) <= max(points) <= 3


def test_a_huge_first_gradient_does_not_end_the_solve_early():
    m = model(lambda x, y: (0.01 * x - 0.03) ** 2 - x + y + pyo.exp(20 * (x - y)), x=0, y=-1)
    solved(m, method="interior")
    assert (m.x.value, m.y.value) == approx((3, 3 + math.log(20) / 20), abs=1e-4)


@pytest.mark.parametrize(("method", "lower"), [("interior", 0), ("cg_path", None)])
def test_a_function_of_a_wide_sum_keeps_the_hessian_sparse(method, lower):
    n, m = 30_000, pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=(lower, None), initialize=1)
    m.goal = pyo.Objective(
        expr=sum(x**2 for x in m.x.values()) - 2 * n * pyo.log(sum(m.x.values()))
    )
    m.x[0].value = 5
    assert "wide sums" in " ".join(solved(m, method=method).notes)
    assert m.x[0].value == approx(1)


def test_a_retry_is_logged_and_can_be_switched_off():
    def notes(**options):
        return " ".join(solve(model(None, lambda x: x**2 == -1, x=1), **options).report.notes)

    assert "with elastic constraints" in notes() and "perturbed start" in notes()
    assert "elastic" not in notes(retries=0) and "perturbed" not in notes(retries=0)


def test_the_verdict_refuses_points_that_are_not_optimal():
    m = with_duals(hs71())
    solved(m)
    text, info = nl_text(m)
    problem, y = problem_of(text), -np.array([m.dual[row] for row in info.constraints])
    x, frame = problem.x0, Frame(problem, Options(), Usage())

    def is_solution(x, y):
        point, tolerances = frame.assess(x, y), frame.tolerances
        if not tolerances.are_met(point.residuals):
            return False
        return not frame.examine(point, tolerances.optimal).failure

    with np.errstate(all="ignore"):
        assert is_solution(x, y)
        assert not any(is_solution(wrong, y) for wrong in (x + 1e-6, x * np.nan))
        assert not any(is_solution(x, y * wrong) for wrong in (1 + 1e-5, [-1, 1], np.nan))
