"""The promises of feasible=True, and the feasible methods on models that the thesis excludes."""

import math
import signal

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lsopt.errors import OptionError
from lsopt.result import Status
from models import applications, families, inequality
from tests.support import HS71_OPTIMUM, hs71, model, solve, solved
from tests.support_feasible import FEASIBLE, excess, watched

every_method = pytest.mark.parametrize("method", FEASIBLE)


def dome(x, y, limit=0.99):
    """A model whose objective records where it is evaluated."""
    radii = []

    def height(arguments, order, fixed):
        a, b = arguments
        radii.append(a * a + b * b)
        h = math.sqrt(max(1e-9, 1 - radii[-1]))
        curvature = [-1 / h - a * a / h**3, -a * b / h**3, -1 / h - b * b / h**3]
        return h, [-a / h, -b / h], curvature

    m = model(None, lambda x, y: x**2 + y**2 <= limit, x=x, y=y)
    m.height = pyo.ExternalFunction(fgh=height)
    m.goal = pyo.Objective(expr=-m.x - m.y - m.height(m.x, m.y))
    return m, radii


@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
@pytest.mark.parametrize("start", [(0, 0), (3, -2)])
@pytest.mark.parametrize("method", ["auto", *FEASIBLE])
def test_the_objective_is_evaluated_inside_only(method, start, hessian):
    m, radii = dome(*start)
    report = solved(m, method=method, feasible=True, hessian=hessian)
    assert report.objective == pytest.approx(-math.sqrt(3))
    assert max(radii) <= 0.99


@every_method
@pytest.mark.parametrize("limit", [0, 1, 3])
def test_a_limit_loads_the_best_feasible_point(method, limit):
    m = inequality.hs100()
    report = solve(m, method=method, feasible=True, max_iter=limit).report
    assert report.status is Status.iteration_limit
    assert excess(m) <= 0
    assert m.objective() == pytest.approx(min(record.objective for record in report.history))


def test_a_time_limit_leaves_a_feasible_point():
    m = inequality.hs34()
    assert solve(m, feasible=True, time_limit=0).report.status is Status.time_limit
    assert excess(m) <= 0


def test_an_interrupt_loads_the_best_feasible_point():
    m, solver, objectives = inequality.hs113(), pyo.SolverFactory("cnsqp"), []

    def interrupt(it):
        objectives.append(it.objective)
        if it.iteration == 2:
            signal.raise_signal(signal.SIGINT)

    solver.config.callback = interrupt
    with pytest.raises(KeyboardInterrupt):
        solve(m, solver, feasible=True)
    assert excess(m) <= 0
    assert m.objective() == pytest.approx(min(objectives))
    assert min(objectives) < objectives[0]


def test_other_methods_cannot_keep_the_promise():
    with pytest.raises(OptionError, match="qpfree_interior"):
        solve(inequality.hs12(), feasible=True, method="interior")


@every_method
def test_a_named_method_is_the_one_that_runs(method):
    assert solved(inequality.s225(), method=method).method == method


@every_method
def test_linear_equalities_hold_at_every_iterate(method):
    m = model(
        lambda x, y, z: (x - 3) ** 4 + (y + 1) ** 2 + pyo.exp(z),
        lambda x, y, z: x + y + z == 1,
        lambda x, y, z: 2 * x + 2 * y + 2 * z == 2,
        lambda x, y, z: x**2 + y**2 <= 0.5,
        **dict.fromkeys("xyz", (4, 0, None)),
    )
    solver, drifts = watched(m, lambda m, value: abs(value(m.c0.body) - 1))
    report = solved(m, solver, method=method)
    assert max(drifts) <= 1e-10
    assert (m.x.value, m.y.value) == pytest.approx((0.5**0.5, 0), abs=1e-6)
    assert report.iterations <= 20


@every_method
def test_meeting_an_equality_never_shows_an_infeasible_iterate(method):
    """The start is inside the ellipse, and its projection onto the line is not."""
    m = model(
        lambda x, y: x,
        lambda x, y: x + y == 2,
        lambda x, y: x**2 / 9 + 4 * y**2 <= 1,
        x=0,
        y=0,
    )
    solver, excesses = watched(m)
    solved(m, solver, method=method)
    assert max(excesses) <= 1e-15
    assert m.x.value == pytest.approx(min(np.roots([1 / 9 + 4, -16, 15])))


@every_method
def test_a_nonlinear_equality_is_approached_from_one_side(method):
    m = hs71()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver, seen = watched(m, lambda m, value: (excess(m, value), value(m.sphere.body)))
    report = solved(m, solver, method=method)
    assert report.objective == pytest.approx(HS71_OPTIMUM)
    assert all(over <= 1e-12 and sphere >= 40 - 1e-12 for over, sphere in seen)
    assert (m.dual[m.product], m.dual[m.sphere]) == pytest.approx((0.552294, -0.161469), abs=1e-5)
    assert any("one side" in note for note in report.notes)


@every_method
def test_ranges_bounds_and_maximisation_give_the_right_duals(method):
    m = model(
        lambda x, y: -((x - 3) ** 2) - (y + 2) ** 2,
        lambda x, y: (0.25, x**2, 1),
        sense=pyo.maximize,
        x=0.7,
        y=(0, -1, 5),
    )
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    assert solved(m, method=method).objective == pytest.approx(-5)
    assert (m.dual[m.c0], m.rc[m.y]) == pytest.approx((2, -2), abs=1e-5)


@every_method
@pytest.mark.parametrize("start", [(0, 0), (1, -1)])
def test_duplicated_and_dependent_active_rows(method, start):
    rows = [lambda x, y: x**2 + y**2 <= 2] * 3 + [lambda x, y: x + y <= 2]
    m = model(lambda x, y: -x - y, *rows, x=(start[0], None, 1), y=(start[1], None, 1))
    report = solved(m, method=method)
    assert report.objective == pytest.approx(-2)
    assert report.iterations <= 15


@every_method
@pytest.mark.parametrize("offset", [0, 1e-8])
def test_a_start_on_or_beside_the_boundary(method, offset):
    m = inequality.hs31()
    m.x.set_values({1: 1 + offset, 2: 1 + offset, 3: 1 - offset})
    assert solved(m, method=method).objective == pytest.approx(6)


@every_method
@pytest.mark.parametrize(
    ("build", "optimum"),
    [
        pytest.param(
            lambda: model(
                lambda x, y: x * pyo.log(x) + y * pyo.log(y),
                lambda x, y: x + y <= 0.5,
                **dict.fromkeys("xy", (0, 0, None)),
            ),
            -math.log(2),
            id="objective undefined on the bounds",
        ),
        pytest.param(
            lambda: model(
                lambda x, y: (x - 0.1) ** 2 + y**2, lambda x, y: x**2 + y**2 >= 1, x=0, y=0
            ),
            0.81,
            id="violation stationary at the start",
        ),
        pytest.param(
            lambda: model(
                lambda x, y: -(x**2) - y**2,
                lambda x, y: x + y <= 2,
                **dict.fromkeys("xy", (0.5, 0, None)),
            ),
            -4,
            id="saddle",
        ),
        pytest.param(
            lambda: model(
                lambda x, y: 1e-9 * ((x - 2) ** 2 + (y - 2) ** 2),
                lambda x, y: 1e-8 * (x**2 + y**2) <= 2e-8,
                x=0,
                y=0.5,
            ),
            2e-9,
            id="tiny units",
        ),
        pytest.param(
            lambda: model(lambda x, y: -x - y, lambda x, y: x**2 + y**2 <= 2e12, x=0, y=0.5),
            -2e6,
            id="distant solution",
        ),
        pytest.param(lambda: model(lambda x: x - pyo.log(x), x=0), 1, id="unconstrained"),
    ],
)
def test_awkward_models(method, build, optimum):
    assert solved(build(), method=method).objective == pytest.approx(optimum, rel=1e-6, abs=0)


@every_method
@pytest.mark.parametrize(
    "row",
    [lambda x, y: x * y >= 2, lambda x, y: x + y == 3, lambda x, y: x**2 + y**2 == 3],
    ids=["inequality", "linear equality", "nonlinear equality"],
)
def test_an_infeasible_model_names_its_row(method, row):
    m = model(lambda x, y: x, row, **dict.fromkeys("xy", (0.5, 0, 1)))
    report = solve(m, method=method).report
    assert report.status is Status.infeasible
    assert "c0" in report.message


def test_phase_one_gives_up_at_the_edge_of_a_rows_domain():
    m = model(lambda x: x, lambda x: x**2 <= 1, lambda x: pyo.log(x - 2.5) <= 50, x=3)
    report = solve(m, feasible=True).report
    assert report.status is Status.stalled
    assert report.iterations < 300


def test_rows_without_an_interior_are_explained():
    m = model(lambda x: x, lambda x: x**2 <= 0, x=1)
    report = solve(m, feasible=True).report
    assert report.status is Status.stalled
    assert "no interior" in report.message


def test_rows_that_force_variables_onto_their_bounds():
    m = model(
        lambda x, y, z: (x - 1) ** 2 + y + (z - 2) ** 2,
        lambda x, y, z: x + y <= 0,
        lambda x, y, z: z**2 + x <= 1,
        **dict.fromkeys("xyz", (3, 0, None)),
    )
    assert solved(m, method="fsqp_combined").objective == pytest.approx(2)


@every_method
def test_an_unbounded_model(method):
    m = model(lambda x, y: -x - y, lambda x, y: x - y <= 1, x=0, y=(0, 0, None))
    assert solve(m, method=method).report.status is Status.unbounded


@pytest.mark.parametrize("method", ["fsqp_combined", "qpfree"])
def test_every_linear_solver(method, backend):
    report = solved(inequality.blocks(10), method=method, linear_solver=backend)
    assert report.objective == pytest.approx(-44, rel=1e-6)


@every_method
@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 9), st.sampled_from([0.0, 5.0]))
def test_a_planted_solution_is_found(method, seed, n, count, distance):
    """Balls around the origin, some touching a chosen point whose multipliers are chosen too."""
    rng = np.random.default_rng(seed)
    best = rng.normal(size=n)
    centres = rng.normal(size=(count, n))
    centres -= np.outer(np.minimum(centres @ best / (best @ best) - 1, 0), best)  # 0 is inside
    centres = best - centres
    touches = rng.random(count) < 0.6
    multipliers = touches * (rng.random(count) < 0.8) * rng.uniform(0.5, 2, count)
    target = best + multipliers @ (best - centres)
    m = inequality.variables((distance * rng.normal(size=n)).tolist())

    def squared_distance(point):
        return sum((x - float(p)) ** 2 for x, p in zip(m.x.values(), point, strict=True))

    m.cost, m.balls = pyo.Objective(expr=squared_distance(target)), pyo.ConstraintList()
    for centre, touch in zip(centres, touches, strict=True):
        m.balls.add(squared_distance(centre) <= float(((best - centre) ** 2).sum() + (not touch)))
    solver, excesses = watched(m)
    solved(m, solver, method=method)
    assert [x.value for x in m.x.values()] == pytest.approx(best, abs=1e-3)
    assert max(excesses[[e <= 0 for e in excesses].index(True) :], default=0) <= 1e-12


@pytest.mark.parametrize("method", FEASIBLE)
def test_a_projection_onto_dense_equalities_from_far_away(method):
    best = solved(families.moments(0.2), method="interior").objective
    assert solved(families.moments(0.2), method=method).objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("method", ["fsqp_active_set", "fsqp_combined"])
def test_slack_curved_rows_do_not_make_the_sqp_methods_crawl(method):
    report = solved(families.rope(0.1), method=method)
    assert report.iterations <= 30
    assert report.objective == pytest.approx(solved(families.rope(0.1)).objective, rel=1e-6)


@pytest.mark.parametrize("build", [applications.beam, applications.rocket])
def test_a_chain_of_nonlinear_equalities_under_the_penalty(build):
    size = 0.1 if build is applications.beam else 0.01
    report = solved(build(size), method="qpfree_interior")
    assert report.iterations <= 80
    assert report.objective == pytest.approx(solved(build(size)).objective, rel=1e-6)
