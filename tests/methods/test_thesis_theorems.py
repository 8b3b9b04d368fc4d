"""What the thesis proves of each chapter, and the idea that is each chapter's own."""

import numpy as np
import pyomo.environ as pyo
import pytest

from lsopt.errors import ModelError, OptionError
from lsopt.options import parse_options
from models import inequality, minimax
from tests.support import model, solve, solved
from tests.support_feasible import FEASIBLE, steps

VARIANTS, CHAPTERS = ("printed", "practical"), (*FEASIBLE, "minimax")


def with_known_solution(method):
    """Rosen and Suzuki's problem: x* = (0, 1, 2, -1), and all but one side is active there."""
    if method == "minimax":
        return minimax.rosen_suzuki(), [True, True, False, True]
    return inequality.hs43(), [True, False, True]


def on_the_circle():
    """From the boundary, the plain SQP direction is a tangent, and so leaves the disc."""
    return model(lambda x, y: (x - 2) ** 2 + (y - 2) ** 2, lambda x, y: x**2 + y**2 <= 1, x=1, y=0)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("method", FEASIBLE)
def test_every_direction_descends_and_every_iterate_is_feasible(method, variant):
    for build in (inequality.hs12, inequality.hs43, inequality.hs100, inequality.hs113):
        report, seen = steps(build(), method, variant)
        assert all((state.point.g <= 0).all() for state in seen)
        assert all(state.slope < 0 for state in seen if np.abs(state.step.d).max() > 1e-5)
        objectives = np.array([record.objective for record in report.history])
        assert (np.diff(objectives) <= 1e-10 * np.abs(objectives[1:])).all()


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("method", CHAPTERS)
def test_unit_steps_and_a_superlinear_rate_at_the_end(method, variant):
    report, seen = steps(
        with_known_solution(method)[0], method, variant, hessian="exact", tol=1e-11
    )
    x = np.array([state.point.x[:4] for state in seen])
    errors = np.linalg.norm(x - [0, 1, 2, -1], axis=1)
    near = np.flatnonzero(errors < 1e-2)
    assert [report.history[k + 1].step for k in near] == [1.0] * len(near)
    assert (errors[near[1:]] / errors[near[:-1]]).min(initial=0 if len(near) == 1 else 1) < 0.02
    assert len(near) <= 6


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("method", CHAPTERS)
def test_the_active_set_is_identified(method, variant):
    m, active = with_known_solution(method)
    last = steps(m, method, variant)[1][-1]
    assert (last.weights > (1.0 if method == "qpfree_interior" else 0.0)).tolist() == active


@pytest.mark.parametrize("method", ["fsqp_active_set", "minimax", "fsqp_combined"])
def test_one_qp_in_a_printed_iteration_and_at_most_one_near_a_practical_solution(method):
    assert {state.qps for state in steps(with_known_solution(method)[0], method, "printed")[1]} == {
        1
    }
    assert steps(with_known_solution(method)[0], method, "practical")[1][-1].qps <= 1


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("method", ["qpfree", "qpfree_interior"])
def test_the_qp_free_methods_solve_no_qp(method, variant):
    report, seen = steps(inequality.hs100(), method, variant, hessian="bfgs")
    assert not any(state.qps for state in seen)
    if method == "qpfree_interior":
        assert report.evaluations["factorisation"] == len(report.history)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("method", ["fsqp_active_set", "fsqp_combined", "qpfree"])
def test_the_direction_points_strictly_inward_from_the_boundary(method, variant):
    """Chapter 2's tilt, chapter 4's d₁, and the third system of chapter 5."""
    first = steps(on_the_circle(), method, variant)[1][0]
    assert first.point.g[0] == 0 and first.slope < 0
    assert first.rates[0] < -1e-8


def test_the_printed_tilt_is_that_of_2_3():
    first = steps(on_the_circle(), "fsqp_active_set", "printed")[1][0]
    assert first.rates[0] == pytest.approx(0.002 * 0.001 * first.slope / 0.25, rel=1e-4)


@pytest.mark.parametrize("variant", VARIANTS)
def test_chapter_5_releases_a_side_with_a_negative_multiplier(variant):
    m = model(lambda x: (x - 0.5) ** 2, x=(0, 0, None))
    first = steps(m, "qpfree", variant)[1][0]
    assert first.point.g[0] == 0 and first.step.d[0] > 5e-4


def test_chapter_6_weighs_each_side_by_the_fischer_burmeister_function():
    for state in steps(inequality.hs43(), "qpfree_interior", "printed")[1][:5]:
        g, mu = state.point.g, state.mu
        eta, theta = g / np.hypot(g, mu) + 1, np.sqrt(1 - mu / np.hypot(g, mu))
        assert state.weights == pytest.approx(eta / (np.sqrt(2) * theta), rel=1e-5)


@pytest.mark.parametrize("variant", VARIANTS)
def test_chapter_6_stays_strictly_inside_and_turns_from_newtons_step(variant):
    seen = steps(inequality.hs43(), "qpfree_interior", variant)[1]
    assert all((state.point.g < 0).all() for state in seen)
    # Row i of (6.2) alone would give the rate λᵢ / weightᵢ.
    assert any((s.rates < s.step.multipliers / s.weights - 1e-6).all() for s in seen)


def test_chapter_3s_printed_search_is_nonmonotone_over_three_values():
    report = solved(minimax.wong2(), method="minimax", variant="printed")
    values = [record.objective for record in report.history]
    assert any(after > before + 1e-6 for before, after in zip(values, values[1:], strict=False))
    assert all(values[k] <= max(values[max(0, k - 3) : k]) + 1e-9 for k in range(1, len(values)))


@pytest.mark.parametrize("variant", VARIANTS)
def test_chapter_3_keeps_the_level_on_the_largest_function(variant):
    for state in steps(minimax.wong1(), "minimax", variant)[1]:
        assert state.point.g.max() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("method", FEASIBLE)
def test_printed_takes_duplicated_rows_and_linear_equalities(method):
    m = inequality.hs43()
    if method != "qpfree":  # its φ differs between the two, which contradicts itself
        m.again = pyo.Constraint(expr=m.rows[0].expr)
    m.plane = pyo.Constraint(expr=m.x[1] + m.x[2] == 1)
    assert solved(m, method=method, variant="printed").objective == pytest.approx(-44, rel=1e-6)


def test_printed_gives_the_papers_settings_unless_the_user_does():
    options = parse_options({"method": "qpfree", "variant": "printed", "arc_beta": 0.7})
    assert (options.arc_tau, options.arc_beta, options.hessian) == (2.85, 0.7, "bfgs")
    assert parse_options({"method": "trust_region", "variant": "printed"}).dogleg_limit == 0.3
    with pytest.raises(OptionError, match="papers' methods"):
        parse_options({"variant": "printed"})


@pytest.mark.parametrize("method", ["cg_path", "ncg", "bfgs", "trust_region"])
def test_the_descent_methods_solve_rosenbrock_as_printed(method):
    m = model(lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2, x=-1.2, y=1)
    report = solved(m, method=method, variant="printed")
    assert (m.x.value, m.y.value) == pytest.approx((1, 1), abs=1e-5)
    assert f"Method {method}, as printed: as requested." in report.notes


def test_printed_minimax_refuses_other_rows():
    m = minimax.cb2()
    m.other = pyo.Constraint(expr=m.x[1] + m.x[2] <= 1)
    with pytest.raises(ModelError, match="variant=practical"):
        solve(m, method="minimax", variant="printed")
