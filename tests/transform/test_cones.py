"""Cones, norms and kinks in equalities, with answers in closed form."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.environ import sqrt
from pytest import approx

import lsopt
from lsopt.structure.cone_search import cones_in
from tests.blocks.threads import on_ranks
from tests.support import dense_hessian, model, nl_text, problem_of, solve, solved, with_duals


def has_note(report, words):
    return any(words in note for note in report.notes)


def assert_stationary(m):
    """By Pyomo's own derivatives of the model as written."""
    for v in m.component_data_objects(pyo.Var):
        pulls = (dual * differentiate(row.body, wrt=v) for row, dual in m.dual.items())
        assert differentiate(m.goal.expr, wrt=v) == approx(sum(pulls) + m.rc.get(v, 0), abs=1e-5)


SAME_CONE = [
    lambda x, y, t: x**2 + y**2 <= t**2,
    lambda x, y, t: t * t >= x * x + y * y,
    lambda x, y, t: t**2 - x**2 - y**2 >= 0,
    lambda x, y, t: 4 * x * x + (2 * y) ** 2 <= (-2 * t) ** 2,
    lambda x, y, t: ((x + y) ** 2 + (x - y) * (x - y)) / 2 - t**2 <= 0,
    lambda x, y, t: (x + y) ** 2 - 2 * x * y <= t**2,
    lambda x, y, t: sqrt(x**2 + y**2) <= t,
]


@pytest.mark.parametrize("cone", SAME_CONE)
@pytest.mark.parametrize("start", [(-1, 0, 2), (0, 0, 0), (5, 5, 0)])
def test_the_apex_is_no_trap(cone, start):
    x, y, t = start
    m = model(lambda x, y, t: 0.5 * t - 0.6 * x - 0.8 * y, cone, x=x, y=y, t=(t, 0, 10))
    report = solved(with_duals(m))
    assert (m.x.value, m.y.value, report.objective) == approx((6, 8, -5))
    assert has_note(report, "Restated 1 second-order cones")
    assert report.iterations < 40
    assert_stationary(m)


@pytest.mark.parametrize("slope", [0.0, 0.3, 0.9])
@pytest.mark.parametrize("cone", [SAME_CONE[0], SAME_CONE[2]])
def test_a_solution_at_the_apex(cone, slope):
    def cost(x, y, t):
        return 1 + t - slope * (0.6 * x + 0.8 * y)

    m = with_duals(model(cost, cone, x=-1, y=0, t=(2, 0, None)))
    assert solved(m).objective == approx(1)
    assert (m.x.value, m.y.value, m.t.value) == approx((0, 0, 0), abs=1e-5)
    if not slope:  # else the model as written has no multipliers there
        assert_stationary(m)


def test_a_negative_axis_with_its_sign_from_a_constraint():
    m = model(
        lambda x, y, t: 0.6 * x + 0.8 * y - 0.5 * (0.7 - 0.3 * t),
        lambda x, y, t: x**2 + y**2 <= (0.3 * t - 0.7) ** 2,
        lambda x, y, t: 0.3 * t - 0.7 <= 0,
        sense=pyo.maximize,
        x=-1,
        y=0,
        t=(0, -31, None),
    )
    report = solved(with_duals(m))
    assert report.objective == approx(5)
    assert has_note(report, "cones")
    assert_stationary(m)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("unit", [1, 1e3, 1e-5])
def test_a_rotated_cone(sign, unit):
    bounds = sorted([0, sign * 1e9])
    m = model(
        lambda x, y, z: sign * (y * unit + 4 * z / unit) - x,
        lambda x, y, z: x**2 + 15 <= y * z,
        x=0,
        y=(0, *bounds),
        z=(0, *bounds),
    )
    # y + 4 z is at least 4 √(x² + 15).
    assert solved(with_duals(m)).objective == approx(15)
    assert m.x.value == approx(1, rel=1e-4)


def test_a_covariance_matrix_under_the_cone():
    rng = np.random.default_rng(0)
    root, gain = rng.normal(size=(9, 6)), rng.uniform(1, 2, 6)
    covariance = root.T @ root
    gain = covariance @ gain  # so that the best x is positive
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(range(6), bounds=(0, None)), pyo.Var(bounds=(0, 2))
    risk = sum(covariance[i, j] * m.x[i] * m.x[j] for i in m.x for j in m.x)
    m.cone = pyo.Constraint(expr=risk <= m.t**2)
    m.goal = pyo.Objective(expr=m.t - sum(gain[i] * m.x[i] for i in m.x))
    report = solved(m)
    assert report.objective == approx(2 - 2 * math.sqrt(gain @ np.linalg.solve(covariance, gain)))
    assert has_note(report, "cones")


def cones_of(row):
    m = model(None, row, x=0, y=0, t=(1, 0, None), u=(1, 0, None))
    return cones_in(problem_of(nl_text(m)[0]))


@pytest.mark.parametrize(
    "row",
    [
        lambda x, y, t, u: x**2 <= y**2,
        lambda x, y, t, u: x**2 <= t * y,
        lambda x, y, t, u: x**2 <= (t - 1) ** 2,
        lambda x, y, t, u: x**2 <= t**2 + 1,
        lambda x, y, t, u: x**2 <= t**2 + u**2,
        lambda x, y, t, u: x**2 + y <= t**2,
        lambda x, y, t, u: x**2 + 3 * x * y + y**2 <= t**2,
        lambda x, y, t, u: x * (x - 1) + y**2 <= t**2,
        lambda x, y, t, u: x**2 + y**2 >= t**2,
        lambda x, y, t, u: x**2 + y**2 == t**2,
    ],
)
def test_what_only_looks_like_a_cone_stays(row):
    assert cones_of(row) is None


@pytest.mark.parametrize(
    "row",
    [
        lambda x, y, t, u: 2 * (x - y) ** 2 + 0.1 <= 3 * (t + 1) * u,
        lambda x, y, t, u: (t + u) ** 2 >= x**2 + x * y + y**2 + t**2,
    ],
)
def test_the_convex_form_has_the_same_feasible_points_and_the_right_derivatives(row):
    link, rng, steps = cones_of(row), np.random.default_rng(0), 1e-6 * np.eye(4)
    problem, functions = link.problem, link.problem.functions
    side = np.array([1.0 if problem.cu[0] == 0 else -1.0])
    for _ in range(100):
        x = np.where(problem.xl == 0, rng.uniform(0.01, 1, 4) ** 2, rng.normal(0, 1.5, 4))
        before, after = (p.violation(p.functions.constraints(x)) for p in (link.source, problem))
        assert np.sign(before) == np.sign(after)
        slopes = [functions.constraints(x + h) - functions.constraints(x - h) for h in steps]
        assert functions.jacobian(x) == approx(np.ravel(slopes) / 2e-6, abs=1e-6)
        changes = np.array([functions.jacobian(x + h) - functions.jacobian(x - h) for h in steps])
        excess = dense_hessian(functions, x, side) - side * changes / 2e-6
        assert np.linalg.eigvalsh(excess).min() > -1e-4
        assert after or np.abs(excess).max() < 1e-4


def test_re_solves_and_sensitivities_follow_the_parameters_and_the_bounds():
    m, solver = model(None, x=0, y=0, t=(1, 0, 10)), pyo.SolverFactory("cnsqp")
    m.p = pyo.Param(mutable=True, initialize=1.0)
    m.cone = pyo.Constraint(expr=m.x**2 + m.y**2 <= m.p * m.t**2)
    m.goal = pyo.Objective(expr=0.5 * m.t - 0.6 * m.x - 0.8 * m.y)
    solved(m, solver)
    m.p = 1.21
    report = solved(m, solver)
    assert report.objective == approx(-6)
    assert report.iterations <= 6
    assert solver.sensitivity(m.p)[m.x] == approx(3 / 1.1, rel=1e-5)
    m.t.bounds = -10, 0
    assert solved(m, solver).objective == approx(-16)
    m.t.bounds = 2, 2
    assert solved(m, solver).objective == approx(-1.2)


def test_an_infeasible_cone_is_named():
    m = model(None, SAME_CONE[0], lambda x, y, t: x + y >= 2 * t + 1, x=0, y=0, t=(1, 0, None))
    report = solve(m).report
    assert report.status.name == "infeasible"
    assert {"c0", "c1"} <= {finding.name for finding in report.diagnosis}


def test_norms_far_from_the_start():
    m = model(lambda x, y, r: r, x=0, y=0, r=(0, 0, None))
    m.covers = pyo.ConstraintList()
    for a, b in (10, 0), (-6, 8), (-6, -8), (1, 2), (5, -5):
        m.covers.add(sqrt((m.x - 4.5e5 - a) ** 2 + (m.y - 5.4e6 - b) ** 2) <= m.r)
    report = solved(m)
    assert report.objective == approx(10)
    assert report.iterations < 130
    assert has_note(report, "Added 5 variables for Euclidean norms")


def test_a_wide_norm_its_sensitivity_and_a_re_solve_in_which_it_is_smooth():
    m, n, solver = pyo.ConcreteModel(), 2500, pyo.SolverFactory("cnsqp")
    m.x, m.p = pyo.Var(range(n)), pyo.Param(mutable=True, initialize=2.0)
    m.floor = pyo.Param(mutable=True, initialize=0.0)
    m.squares = pyo.Expression(expr=sum((v - 1) ** 2 for v in m.x.values()))
    m.ball = pyo.Constraint(expr=sqrt(m.p**2 * m.squares + m.floor) <= 10)
    m.goal = pyo.Objective(expr=sum(m.x.values()))
    report = solved(m, solver)
    assert report.objective == approx(n - 250)
    assert not has_note(report, "wide sums")
    assert solver.sensitivity(m.p)[m.goal] == approx(125, rel=1e-5)
    m.floor = 36.0
    assert solved(m, solver).objective == approx(n - 200)


def test_a_norm_starts_warm_from_the_users_duals():
    m = model(lambda x, y: x + 2 * y, lambda x, y: sqrt(x * x + y * y) <= 1, x=0, y=0)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    solved(m)
    assert solved(m).iterations <= 2
    assert m.dual[m.c0] == approx(-math.sqrt(5))


def test_a_norm_that_is_zero_at_the_solution():
    def cost(x, y):
        return 3 * sqrt((x - 1) ** 2 + y**2) + sqrt(x**2 + (y - 2) ** 2) + sqrt(x**2 + y**2)

    m = model(cost, x=0, y=0)
    assert solved(m).objective == approx(1 + math.sqrt(5))


@pytest.mark.parametrize("ranks", [1, 3])
def test_cones_and_norms_in_some_of_the_blocks(ranks):
    def block(k):
        m = model(None, t=(1, 0, 10), x=-1, y=0)
        if k == 2:
            m.goal = pyo.Objective(expr=0.5 * m.t + m.x**2 + m.y**2)
        else:
            m.goal = pyo.Objective(expr=-0.6 * m.x - 0.8 * m.y)
            m.cone = pyo.Constraint(expr=SAME_CONE[-k](m.x, m.y, m.t))
        return m

    def run(workers):
        weights = dict.fromkeys(range(3), 1.0)
        return lsopt.solve_blocks(
            block, range(3), "t", weights=weights, workers=workers, progress=False
        )

    for result in on_ranks(ranks, run) if ranks > 1 else [run(None)]:
        assert result.report.objective == approx(-15)
        assert has_note(result.report, "Restated 2 second-order cones")


def least_deviations():
    m = model(None, level=0, rise=0)
    m.miss, m.defines = pyo.Var(range(9)), pyo.ConstraintList()
    for t in m.miss:
        m.defines.add(m.miss[t] == abs(m.level + m.rise * t - (1 + 2 * t + 5 * (t == 3))))
    m.goal = pyo.Objective(expr=sum(m.miss.values()))
    return m


def test_an_abs_in_an_equality_is_solved():
    m = least_deviations()
    assert solved(m).objective == approx(5)
    assert (m.level.value, m.rise.value) == approx((1, 2))


def test_that_kink_on_one_of_two_ranks():
    def block(k):
        return least_deviations() if k else model(lambda level: (level - 1) ** 2, level=0)

    def run(workers):
        return lsopt.solve_blocks(block, range(2), "level", workers=workers, progress=False)

    for result in on_ranks(2, run):
        assert result.report.status.success
        assert result.shared["level"] == approx(1)


def test_without_retries_that_kink_is_named():
    report = solve(least_deviations(), retries=0).report
    assert report.status.name == "stalled"
    assert any(f.kind == "kink" and f.name.startswith("defines") for f in report.diagnosis)


def test_a_relaxation_that_leaves_the_kink_is_no_solution():
    m = least_deviations()
    m.u, m.v = pyo.Var(bounds=(0, 9), initialize=1), pyo.Var(bounds=(0, 2), initialize=1)
    m.pushed_up = pyo.Constraint(expr=m.u == abs(m.v))
    m.goal.expr -= m.u
    report = solve(m).report
    assert report.status.name == "stalled"
    assert "kink" in report.message
