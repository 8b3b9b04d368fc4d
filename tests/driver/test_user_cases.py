"""Small models of the kinds on which NLP solvers fail their users."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.environ import TerminationCondition, exp, log, sqrt
from pytest import approx

from tests.support import model, solve, solved


def imports(m, *names):
    for name in names:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


@pytest.mark.parametrize("start", [0, None, -40])
def test_a_start_outside_the_domain(start):
    m = model(lambda x: x - log(x), x=start)
    assert "domain" in solved(m).message
    assert m.x.value == approx(1)


def test_a_domain_that_needs_a_different_move_in_each_variable():
    m = model(
        lambda x, y, z: (
            x - log(x - 500) - y - log(-y - 7) + z - log(log(z)) + (z - math.e) / math.e - z
        ),
        x=0,
        y=0,
        z=0,
    )
    solved(m)
    assert (m.x.value, m.y.value, m.z.value) == approx((501, -8, math.e))


def test_an_infinite_second_derivative_at_a_bound():
    m = model(lambda x: x + x**1.5, x=(0, 0, None))
    solved(m)
    assert 0 <= m.x.value <= 1e-7


def test_an_evaluation_error_names_the_row_the_operation_and_its_argument():
    m = model(None, x=(-1.5, -2, -1))
    m.root = pyo.Expression(expr=sqrt(m.x))
    m.needs_root = pyo.Constraint(expr=m.root == 1)
    results = solve(m)
    assert results.solver.termination_condition == TerminationCondition.error
    assert "needs_root applies sqrt to -1.5" in results.solver.message
    assert m.x.value == -1.5


def test_more_equations_than_variables():
    m = model(
        lambda x, y: x,
        lambda x, y: x + y == 3,
        lambda x, y: x - y == 1,
        lambda x, y: x * y == 2,
        x=0,
        y=0,
    )
    solved(m)
    assert (m.x.value, m.y.value) == approx((2, 1))


def test_redundant_rows_have_bounded_duals():
    m = model(
        lambda *v: sum(u**2 for u in v),
        lambda *v: sum(v) == 3,
        lambda *v: 2 * sum(v) == 6,
        x=0,
        y=0,
        z=0,
    )
    solved(imports(m, "dual"))
    assert (m.x.value, m.y.value, m.z.value) == approx((1, 1, 1))
    assert m.dual[m.c0] + 2 * m.dual[m.c1] == approx(2)
    assert abs(m.dual[m.c0]) < 10


def test_a_row_that_floating_point_cannot_satisfy():
    m = model(None, lambda x: 1e12 * (x**2 - 2) == 0, x=1)
    assert "precision" in solved(m).message
    assert m.x.value == approx(math.sqrt(2), rel=1e-15)


@pytest.mark.parametrize("row", [lambda x: x**2 <= 0, lambda x: x**2 == 0])
def test_no_multiplier_exists(row):
    m = model(lambda x: x, row, x=1)
    solved(m)
    assert abs(m.x.value) < 1e-3


def test_a_cusp():
    m = model(
        lambda x, y: (x - 2) ** 2 + y**2,
        lambda x, y: (1 - x) ** 3 >= y,
        x=(-2, 0, None),
        y=(-2, 0, None),
    )
    solved(m)
    assert m.x.value == approx(1, abs=1e-2)


def test_complementarity_written_as_a_product():
    m = model(
        lambda x, y: (x - 1) ** 2 + (y - 2) ** 2,
        lambda x, y: x * y == 0,
        x=(1, 0, None),
        y=(1, 0, None),
    )
    assert solved(m).objective == approx(1, abs=1e-6)


def test_a_saddle_is_left():
    m = model(
        lambda x, y: x**2 + y**2,
        lambda x, y: x + y <= 2,
        sense=pyo.maximize,
        x=(0.5, 0, None),
        y=(0.5, 0, None),
    )
    assert solved(m).objective == approx(4)


@pytest.mark.parametrize("method", ["auto", "interior"])
@pytest.mark.parametrize(
    ("build", "optimum"),
    [
        (lambda: model(lambda x: (x**2 - 1) ** 2, x=0), 0),
        (lambda: model(lambda x, y: x**2 - y**2 + y**4, x=1, y=0), -0.25),
        (lambda: model(lambda x, y: x * y, x=(0, -1, 1), y=(0, -1, 1)), -1),
        (lambda: model(lambda x, y: x, lambda x, y: x**2 + y**2 == 1, x=1, y=0), -1),
        (lambda: model(lambda x, y: x**2 + 2 * y**2, lambda x, y: x**2 + y**2 == 4, x=0, y=0), 4),
        (lambda: model(lambda x, y: x**2 + y**2, lambda x, y: x * y >= 1, x=0, y=0), 2),
        (lambda: model(lambda x: x**3, x=(0, -1, 1)), -1),
        (
            lambda: model(lambda x, y, z: -x * y * z + (x**4 + y**4 + z**4) / 4, x=0, y=0, z=0),
            -0.25,
        ),
    ],
)
def test_a_stationary_start_is_left(build, optimum, method):
    assert solved(build(), method=method).objective == approx(optimum, abs=1e-6)


@pytest.mark.parametrize(("sense", "dual"), [(pyo.minimize, -4), (pyo.maximize, 4)])
def test_duals_are_derivatives_by_the_right_hand_side(sense, dual):
    m = model(lambda x: sense.value * (x - 3) ** 2, lambda x: x <= 1, sense=sense, x=0)
    solved(imports(m, "dual"))
    assert m.dual[m.c0] == approx(dual)


def test_reduced_costs():
    m = imports(model(lambda x: (x - 3) ** 2, x=(0, None, 1)), "rc", "ipopt_zL_out", "ipopt_zU_out")
    solved(m)
    assert (m.rc[m.x], m.ipopt_zU_out[m.x], m.ipopt_zL_out[m.x]) == approx((-4, -4, 0))


def test_no_point_outside_the_bounds_is_evaluated():
    seen, m = [], model(None, x=(0, 1e-12, 2e-12))
    m.spy = pyo.ExternalFunction(
        fgh=lambda a, *_: (seen.append(a[0]) or 1e12 * a[0], [1e12], [0.0])
    )
    m.goal = pyo.Objective(expr=m.spy(m.x))
    solved(m)
    assert m.x.value == approx(1e-12, rel=1e-5, abs=0)
    assert 1e-12 <= min(seen) <= max(seen) <= 2e-12


@pytest.mark.parametrize("scaled", [True, False])
def test_scaling_factors_on_a_sub_block(scaled):
    m = pyo.ConcreteModel()
    m.unit = model(lambda x, y: (1e6 * x - 1) ** 2 + (1e-6 * y - 1) ** 2, x=0, y=0)
    if scaled:
        m.unit.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.unit.scaling_factor[m.unit.x], m.unit.scaling_factor[m.unit.y] = 1e6, 1e-6
    solved(m)
    assert (m.unit.x.value * 1e6, m.unit.y.value / 1e6) == approx((1, 1))


@pytest.mark.parametrize("objective_unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("row_unit", [1e-10, 1, 1e8])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_wild_units(objective_unit, row_unit, unit):
    m = model(
        lambda x, y: objective_unit * ((x / unit - 2) ** 2 + (y - 2) ** 4),
        lambda x, y: row_unit * ((x / unit) ** 2 + 2 * y**2) <= 3 * row_unit,
        x=(0.3 * unit, 0, None),
        y=0.3,
    )
    solved(m)
    assert (m.x.value / unit, m.y.value) == approx((1, 1), abs=1e-4)


def test_integers():
    m = model(lambda b: (b - 0.4) ** 2, b=0)
    m.b.domain = pyo.Binary
    assert solved(m).objective == approx(0.16) and m.b.value == 0
    solved(m, relax_integers=True)
    assert m.b.value == approx(0.4)
    m.b.fix(1)
    assert solved(m).objective == approx(0.36)


def test_the_branch_not_taken_poisons_nothing():
    m = model(lambda x: (x + 1) ** 2 + pyo.Expr_if(x >= 0, sqrt(x), 0), x=-2)
    solved(m)
    assert m.x.value == approx(-1)


@pytest.mark.parametrize(
    "build",
    [
        lambda: model(lambda x: abs(x - 1), x=3),
        lambda: model(lambda x, y: abs(x - 1) + (y - x) ** 2 + x / 3, x=(3, -5, 5), y=0),
        lambda: model(lambda x, y: y, lambda x, y: y >= abs(x - 1), x=3.3, y=4),
    ],
)
def test_a_kink_that_the_model_presses_on_is_solved(build):
    m = build()
    assert solved(m).iterations < 20
    assert m.x.value == approx(1, abs=1e-6)


def test_a_least_absolute_deviations_fit_finds_the_median():
    m, solver, data = model(None, x=0), pyo.SolverFactory("cnsqp"), [1, 2, 7, 50, 90]
    m.weight = pyo.Param(initialize=-2.0, mutable=True)
    m.spread = pyo.Expression(expr=sum(abs(m.x - point) for point in data))
    m.goal = pyo.Objective(expr=m.weight * m.spread, sense=pyo.maximize)
    m.x.bounds = -100, 100
    assert (solved(m, solver).objective, m.x.value) == approx((-274, 7))
    assert solver.sensitivity(m.weight)[m.goal] == approx(137)
    m.weight, m.x.value = 1.0, -3  # now the kinks push the other way, and must not be relaxed
    assert (solved(m, solver).objective, m.x.value) == approx((650, -100))


@pytest.mark.parametrize(
    ("build", "status"),
    [
        (lambda: model(lambda x: exp(abs(x - 1)), x=3), "stalled"),
        (
            lambda: model(
                lambda x, y: pyo.Expr_if(x >= 1, x - 1, 2 - 2 * x) + (y - x) ** 2, x=3.3, y=0
            ),
            "stalled",
        ),
        (
            lambda: model(
                lambda x, y: y + x**2 / 4, lambda x, y: y == abs(x - 1), x=(3.3, -9, 9), y=4
            ),
            "optimal",
        ),
    ],
)
def test_another_kink_stops_the_solve_early_and_is_named(build, status):
    m = build()
    report = solve(m).report
    assert report.iterations < 200
    assert m.x.value == approx(1, abs=1e-3)
    assert report.status.name == status
    assert status == "optimal" or "is at a kink of" in report.message


@pytest.mark.parametrize("given", [1, 2, 3])
def test_a_python_external_function(given):
    m = model(None, x=1)
    callbacks = lambda x: x**3, lambda a, _: [3 * a[0] ** 2], lambda a, _: [6 * a[0]]
    m.cube, m.other = (
        pyo.ExternalFunction(*callbacks[:given]),
        pyo.ExternalFunction(lambda x: 8 + 0 * x),
    )
    m.goal = pyo.Objective(expr=(m.cube(m.x) - m.other(m.x)) ** 2)
    solved(m)
    assert m.x.value == approx(2)


def test_trivial_models():
    fixed = model(lambda x: x**2, lambda x: x <= 5, x=3)
    fixed.x.fix()
    assert solved(fixed).objective == 9
    assert solved(pyo.ConcreteModel()).iterations == 0
    no_objective = model(None, lambda x: exp(x) == 2, x=0)
    solved(no_objective)
    assert no_objective.x.value == approx(math.log(2))
    assert [c.name for c in no_objective.component_objects()] == ["x", "c0"]


def test_rows_of_fixed_variables():
    m = model(None, lambda x: 3 * x == 0.3, x=0.1)
    m.x.fix()
    solved(m)
    m.too_much = pyo.Constraint(expr=3 * m.x == 1)
    results = solve(m)
    assert results.solver.termination_condition == TerminationCondition.infeasible
    found = [finding[:2] for finding in results.report.diagnosis]
    assert found == [("row", "too_much"), ("count", ""), ("fixed variable", "x")]


def test_crossed_bounds_and_a_value_fixed_outside_its_bounds():
    assert (
        "x has bounds that no value meets" in solve(model(lambda x: x, x=(0, 2, 1))).solver.message
    )
    m = model(lambda x, y: (x - y) ** 2, x=(0, 0, 1), y=0)
    m.x.fix(2, skip_validation=True)
    assert "x is fixed at 2, outside its bounds" in solve(m).solver.message


def test_an_unchanged_model_is_solved_again_at_once():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("cnsqp")
    m.x = pyo.Var(range(50), bounds=(0, 1))
    m.miss = pyo.Objective(expr=sum((x - (i / 20 - 0.7)) ** 2 for i, x in m.x.items()))
    solved(m, solver)
    assert solved(m, solver).iterations <= 1


@pytest.mark.parametrize("as_row", [True, False])
def test_sensitivity_to_a_bound(as_row):
    m, solver = model(lambda x: (x - 5) ** 2, x=0), pyo.SolverFactory("cnsqp")
    m.p = pyo.Param(initialize=2, mutable=True)
    if as_row:
        m.limit = pyo.Constraint(expr=m.x <= m.p)
    else:
        m.x.setub(m.p)
    solved(m, solver)
    slopes = solver.sensitivity(m.p)
    assert (slopes[m.x], slopes[m.goal]) == approx((1, -6))


def test_bounds_that_cross_by_rounding_fix_the_variable():
    assert solved(model(lambda x: x, x=(0.3, 0.1 * 3, 0.3))).objective == 0.3


@pytest.mark.parametrize("radius", [0.99, -1.0])
def test_a_feasible_solve_never_evaluates_the_objective_outside(radius):
    m, seen = model(None, lambda x, y: x**2 + y**2 <= radius, x=0, y=0), []
    m.spy = pyo.ExternalFunction(fgh=lambda a, *_: (seen.append(a[0]) or a[0], [1.0], [0.0]))
    m.goal = pyo.Objective(expr=-m.x - m.y - sqrt(1 - m.spy(m.x**2 + m.y**2)))
    report = solve(m, feasible=True).report
    if radius > 0:
        assert report.objective == approx(-math.sqrt(3))
        assert max(seen) <= radius
    else:
        assert (report.status.name, seen) == ("infeasible", [])


@pytest.mark.parametrize("method", ["auto", "interior"])
@pytest.mark.parametrize("size", [1e12, 1e20])
def test_a_gradient_that_rounding_keeps_from_vanishing(size, method):
    m = model(lambda x, y: size * ((x**2 - 2) ** 2 + (3 * y - x) ** 2), x=1, y=1)
    solved(m, method=method)
    assert (m.x.value, 3 * m.y.value) == approx((math.sqrt(2), math.sqrt(2)), rel=1e-13)


def test_a_row_that_rounding_leaves_violated_ends_at_the_limit_of_precision():
    m = model(None, lambda x, y: 1e14 * (x**2 - y) == 0, x=1, y=(2, 2, 2))
    report = solve(m).report
    assert report.status.name == "precision_limit" and "floating-point precision" in report.message
    assert m.x.value == approx(math.sqrt(2), rel=1e-15)
