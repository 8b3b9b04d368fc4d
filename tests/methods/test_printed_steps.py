"""Single steps of the papers' methods, beside their formulas worked out densely."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import rosen, rosen_der

import lsopt
from lsopt.errors import OptionError
from lsopt.methods.feasible.side_qp import SideQp
from models import inequality
from tests.support import model, solve, solved
from tests.support_feasible import FEASIBLE, steps


def after_one_step(m, method):
    solver, seen = pyo.SolverFactory("cnsqp"), []
    variables = list(m.component_data_objects(pyo.Var))
    solver.config.callback = lambda it: seen.append([it.value(v) for v in variables])
    report = solve(m, solver, method=method, variant="printed", max_iter=1).report
    return np.array(seen[1]), report.history[1].step


@pytest.mark.parametrize(("pull", "gap", "is_rho"), [(1000, 1e-3, True), (1, 1e-2, False)])
def test_both_margins_of_2_4(pull, gap, is_rho):
    m = model(lambda x: -pull * x, lambda x: x <= 1, x=1 - gap)
    r, r_side, sigma = 0.25, 0.002, 0.001
    d = gap / (1 + r_side * sigma * pull / r)  # (2.3), with both rows active
    z = -pull * d / r
    assert (d * d < -r_side * sigma * z) == is_rho
    (x,), length = after_one_step(m, "fsqp_active_set")
    margin = -r_side * sigma**0.5 * z * d if is_rho else d**2.7
    assert length == 1 and 1 - x == approx(margin, rel=1e-4)


def test_the_correction_3_12_returns_to_the_ridge():
    m = model(None, x=-0.02, y=0.1)
    m.worst = lsopt.minimax([m.x + 2.25 * m.y**2, -m.x - 1.75 * m.y**2])
    (x, y, _), length = after_one_step(m, "minimax")
    tangents_miss = 4 * (y - 0.1) ** 2
    assert length == 1 and abs(2 * x + 4 * y**2) < 0.2 * tangents_miss


class Balls:
    """The nearest point to a target in three balls, from the origin, which is inside them all."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.target, self.centres = 0.3 * rng.normal(size=3), rng.normal(size=(3, 3))
        self.squares = (self.centres**2).sum(axis=1) + 10 ** rng.uniform(-2, 0.5, 3)
        self.gradient, self.jacobian = -self.target, -2 * self.centres

    def f(self, x):
        return sum((x - self.target) ** 2) / 2

    def g(self, x):
        return ((x - self.centres) ** 2).sum(axis=1) - self.squares

    def model(self):
        rows = (lambda *x, k=k: self.g(np.array(x))[k] <= 0 for k in range(3))
        return model(lambda *x: self.f(np.array(x)), *rows, x=0, y=0, z=0)


def working_set_of_chapter_5(balls, limit):
    g, jacobian, epsilon = balls.g(np.zeros(3)), balls.jacobian, 2.0
    estimate = np.linalg.solve(jacobian @ jacobian.T + np.diag(g**2), -jacobian @ balls.gradient)
    phi = np.append(balls.gradient + estimate @ jacobian, np.minimum(-g, estimate))
    while (chosen := g + epsilon * np.linalg.norm(phi) ** 0.5 >= 0).any():
        rows = jacobian[chosen]
        matrix = np.block([[np.eye(3), rows.T], [rows, np.zeros((len(rows),) * 2)]])
        if np.linalg.norm(np.linalg.inv(matrix), 2) <= limit:
            break
        epsilon, limit = 0.4 * epsilon, 3.5 * limit
    return chosen.tolist()


@pytest.mark.parametrize("method", ["qpfree", "qpfree_ylq"])
def test_the_norm_test_of_chapter_5(method):
    drawn = [Balls(seed) for seed in range(8)]
    firsts = (steps(b.model(), method, "printed", solve, max_iter=1)[1][0] for b in drawn)
    ours = [(first.weights > 0).tolist() for first in firsts]
    assert ours == [working_set_of_chapter_5(balls, 0.8) for balls in drawn]
    assert ours != [working_set_of_chapter_5(balls, np.inf) for balls in drawn]


def step_of_chapter_6(balls, with_mismatch=True):
    g, jacobian, gradient, zero = balls.g(np.zeros(3)), balls.jacobian, balls.gradient, np.zeros(3)
    radius = np.hypot(g, 1)
    eta, theta = g / radius + 1, np.sqrt(1 - 1 / radius)
    matrix = np.block(
        [[np.eye(3), jacobian.T], [eta[:, None] * jacobian, -(2**0.5) * np.diag(theta)]]
    )
    newton = np.linalg.solve(matrix, -np.append(gradient, zero))  # (6.2)
    push = np.full(3, np.linalg.norm(newton[:3]) ** 2.8)
    inward = np.linalg.solve(matrix, -np.append(gradient, push))  # (6.3)
    first, second = gradient @ newton[:3], gradient @ inward[:3]
    beta = 1.0 if second <= 0.35 * first else (0.35 - 1) * first / (second - first)
    d, multipliers = np.split((1 - beta) * newton + beta * inward, 2)
    near, size = g >= -multipliers, np.linalg.norm(d)
    mismatch = np.abs(eta / (2**0.5 * theta / -g * multipliers) - 1)[near].max(initial=0)
    psi = max(size**2.5, with_mismatch * mismatch**0.6 * size**2)
    bend = np.linalg.solve(matrix, -np.append(zero, eta * near * (psi + balls.g(d))))[:3]  # (6.4)
    bend *= np.linalg.norm(bend) < size
    for t in 0.6 ** np.arange(60):  # (6.5)
        x = t * d + t * t * bend
        is_lower = balls.f(x) <= balls.f(zero) + 0.25 * t * gradient @ d
        if is_lower and (balls.g(x) < (multipliers < 0) * g).all():
            return x
    raise AssertionError("no step")


def test_a_step_of_chapter_6():
    drawn = [Balls(seed) for seed in range(20)]
    ours = np.array([after_one_step(balls.model(), "qpfree_interior")[0] for balls in drawn])
    assert ours == approx(np.array([step_of_chapter_6(balls) for balls in drawn]), abs=1e-9)
    assert ours != approx(np.array([step_of_chapter_6(b, False) for b in drawn]), abs=1e-6)


def test_in_chapter_6_a_side_with_a_negative_multiplier_comes_no_closer():
    tested = 0
    for build, _ in inequality.PROBLEMS.values():
        seen = steps(build(), "qpfree_interior", "printed")[1]
        for now, then in zip(seen, seen[1:], strict=False):
            released = now.step.multipliers < 0
            assert (then.point.g < now.point.g + 1e-10)[released].all()
            tested += released.sum()
    assert tested > 50


def test_yang_li_and_qi_stay_inside_where_chapter_5_may_touch():
    def gaps(method):
        seen = steps(inequality.PROBLEMS["HS31"].build(), method, "printed")[1]
        return [-state.point.g.max() for state in seen]

    assert min(gaps("qpfree_ylq")) > 0 and min(gaps("qpfree")) == 0
    assert "as printed" in solved(inequality.hs43(), method="qpfree_ylq").notes[0]
    with pytest.raises(OptionError, match="only as printed"):
        solve(inequality.hs43(), method="qpfree_ylq", variant="practical")


@pytest.mark.parametrize("method", [*FEASIBLE[:3], "qpfree_ylq"])
@pytest.mark.parametrize("factor", [1, 3])
def test_a_copy_of_a_row_costs_a_printed_method_little(method, factor):
    plain, m = solved(inequality.hs43(), method=method, variant="printed"), inequality.hs43()
    m.copies = pyo.ConstraintList()
    for row in list(m.component_data_objects(pyo.Constraint)):
        m.copies.add((row.lb and factor * row.lb, factor * row.body, row.ub and factor * row.ub))
    report = solved(m, method=method, variant="printed")
    assert report.objective == approx(-44) and report.iterations <= 2 * plain.iterations


def test_a_short_first_step_from_the_boundary_counts():
    m = inequality.PROBLEMS["HS31"].build()
    assert solved(m, method="fsqp_active_set", variant="printed").iterations == 9


def test_practical_minimax_begins_with_the_functions_near_the_largest(monkeypatch):
    m, seen, on = model(None, x=0), [], SideQp.on
    m.worst = lsopt.minimax([(m.x - t) ** 2 / 2 - 40 * t for t in np.linspace(0, 1, 2000)])

    def recording(self, working, given):
        seen.append(given.point.g[working])
        return on(self, working, given)

    monkeypatch.setattr(SideQp, "on", recording)
    solved(m, method="minimax", scaling="none")
    assert len(seen[0]) > 10 and seen[0].min() >= -1  # of a range of 40


def test_the_second_direction_of_ncg_is_zprps():
    seen = [start := np.array([-1.2, 1.0, 0.4])]
    settings = {"variant": "printed", "max_iter": 2, "beta_mu": 2}
    lsopt.minimize(rosen, start, jac=rosen_der, method="ncg", callback=seen.append, **settings)
    h, g, step = rosen_der(seen[0]), rosen_der(seen[1]), seen[2] - seen[1]
    beta = (g @ g - (g @ h) ** 2 / (h @ h)) / (h @ h + 2 * abs(g @ h))  # (8), with d = -h
    direction = -g - beta * h
    assert step / np.linalg.norm(step) == approx(direction / np.linalg.norm(direction), abs=1e-9)
