"""The papers' tables and lemmas."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

from benchmarks import descent_tables as tables
from lsopt.linalg.conjugate import Residual, conjugate_directions
from lsopt.methods.descent import doglegs
from lsopt.methods.descent.bfgs import DenseInverse, LimitedInverse
from lsopt.methods.descent.doglegs import ConvexModel, norm
from lsopt.methods.descent.implicit_dogleg import ImplicitDogleg, vertices
from lsopt.methods.descent.ncg import FORMULAS, InnerProducts
from lsopt.methods.descent.objective import Objective
from lsopt.methods.descent.path import Path
from lsopt.methods.descent.wolfe import wolfe_search

randoms = st.integers(0, 2**32).map(np.random.default_rng)
quick = settings(max_examples=40)
DOGLEG_ROWS = [(b, *row) for b, rows in tables.DOGLEG_TABLES.items() for row in rows]


@pytest.mark.parametrize(("name", "published"), tables.CG_PATH_TABLE.items())
def test_cg_path_table(name, published):
    assert tables.cg_path_counts(name) == (published, published)


def test_dogleg_tables():
    valid = 0
    for curvature, radius, tangent, implicit in DOGLEG_ROWS:
        ours, least = (
            f(curvature, radius) for f in (tables.dogleg_values, tables.constrained_minimum)
        )
        assert ours[0] == pytest.approx(tangent, abs=1e-8)
        assert ours[1] >= least - 1e-8
        if implicit >= least:
            valid += 1
            assert ours[1] == pytest.approx(implicit, abs=1e-8)
    assert (len(DOGLEG_ROWS), valid) == (33, 26)


def symmetric(rng, n, least=0.1):
    rotation = np.linalg.qr(rng.standard_normal((n, n)))[0]
    return rotation * rng.uniform(least, 10, n) @ rotation.T


def random_path(rng, least, capacity):
    """The path of a random problem, with an explicit null-space basis as the preconditioner."""
    n = rng.integers(3, 12)
    rows = rng.standard_normal((rng.integers(1, n - 1), n))
    hessian, metric, g = symmetric(rng, n, least), symmetric(rng, n), rng.standard_normal(n)
    basis = null_space(rows)
    inverse = basis @ np.linalg.inv(basis.T @ metric @ basis) @ basis.T

    def precondition(v):
        return Residual(metric @ inverse @ v, inverse @ v)

    path = Path(n, capacity)
    for segment in islice(
        conjugate_directions(hessian.dot, precondition, precondition(g), 1e-11), 50
    ):
        path.extend(segment)
    return path, g, hessian, metric, basis


@quick
@given(randoms, st.sampled_from([0.1, -5.0]), st.sampled_from([2, 3, 50]))
def test_cg_path_grows_in_norm_and_falls_in_value(rng, least, capacity):
    path, g, hessian, metric, _ = random_path(rng, least, capacity)
    steps, predicted = zip(*map(path, np.linspace(0, path.end, 60)), strict=True)
    values = np.array([g @ p + p @ hessian @ p / 2 for p in steps])
    norms = np.array([p @ metric @ p for p in steps])
    assert len(path.vertices) <= capacity + 1
    assert (np.diff(norms) >= -1e-9 * norms[-1]).all()  # Lemma 2.2 (i)
    assert (np.diff(values) <= -1e-9 * values[-1]).all()  # Lemma 2.2 (ii)
    assert (np.diff(np.array(steps) @ g) <= -1e-9 * values[-1]).all()  # Lemma 2.3
    assert -values == pytest.approx(predicted, rel=1e-6, abs=1e-12)


@quick
@given(randoms, st.sampled_from([2, 50]))
def test_cg_path_ends_at_the_newton_point(rng, capacity):
    path, g, hessian, _, basis = random_path(rng, 0.1, capacity)
    newton = -basis @ np.linalg.solve(basis.T @ hessian @ basis, basis.T @ g)
    assert path(np.inf)[0] == pytest.approx(newton, abs=1e-8)  # Lemma 2.2 (iii)


def random_model(rng, scale=1.0):
    n = rng.integers(2, 8)
    b, g = scale * symmetric(rng, n), scale * rng.standard_normal(n)

    def solve(mu, v):
        return np.linalg.solve(b + mu * np.eye(n), v)

    return ConvexModel(g, b.dot, solve, -solve(0.0, g))


def q(model, step):
    return step @ (model.gradient + model.dot(step) / 2)


@quick
@given(randoms, st.sampled_from([0.0, 0.3]))
def test_implicit_dogleg_falls_in_norm_and_grows_in_value(rng, limit):
    model = random_model(rng)
    corners = [model.newton, *islice(vertices(model, model.newton, 0.0, limit), 30)]
    assert len(corners) == 31
    points = [a + t * (b - a) for a, b in zip(corners, corners[1:], strict=False) for t in (0, 0.5)]
    assert (np.diff([norm(p) for p in points]) < 0).all()  # Theorem 4.1 (i)
    assert (np.diff([q(model, p) for p in points]) > 0).all()  # Theorem 4.1 (ii)
    assert all(corners[0] @ p >= p @ p for p in corners)  # Lemma 4.1 (ii)


@quick
@given(st.integers(0, 2**32), st.sampled_from([1e-6, 1e6]))
def test_the_default_step_limit_is_scale_free(seed, scale):
    plain, scaled = (random_model(np.random.default_rng(seed), s) for s in (1.0, scale))
    radius = 0.1 * norm(plain.newton)
    assert ImplicitDogleg(scaled, 0)(radius) == pytest.approx(ImplicitDogleg(plain, 0)(radius))


RULES = {
    "implicit": lambda model: ImplicitDogleg(model, 0.0),
    "single": doglegs.dogleg,
    "double": doglegs.double_dogleg,
    "tangent": doglegs.tangent_dogleg,
    "steihaug": lambda model: doglegs.steihaug(model.gradient, model.dot, 1e-12),
}


@pytest.mark.parametrize("name", RULES)
@quick
@given(randoms)
def test_steps_reach_the_boundary_or_the_newton_point(name, rng):
    model = random_model(rng)
    rule, length = RULES[name](model), norm(model.newton)
    assert rule(1.01 * length) == pytest.approx(model.newton)
    for radius in length * np.array([0.9, 0.5, 0.01]):
        step, cauchy = rule(radius), doglegs.cauchy_step(model.gradient, model.dot, radius)
        assert norm(step) == pytest.approx(radius)
        assert q(model, step) <= (0 if name == "tangent" else 0.9 * q(model, cauchy))


@given(randoms, st.floats(1.01, 100), st.floats(-6, 6))
def test_zprp_lemmas_hold_for_any_line_search(rng, mu, exponent):
    g, h, d = rng.standard_normal((3, 4)) * [[10**exponent], [1], [1]]
    beta, fr = (FORMULAS[name](InnerProducts.of(g, h, d), mu) for name in ("zprp", "fr"))
    assert 0 <= beta <= fr  # Lemma 1
    assert g @ (beta * d - g) <= -(1 - 1 / mu) * (g @ g) * (1 - 1e-12)  # Lemma 2


@pytest.mark.parametrize("name", FORMULAS)
def test_every_beta_is_conjugate_on_a_quadratic(name):
    rng = np.random.default_rng(0)
    b, g = symmetric(rng, 5), rng.standard_normal(5)
    d = -g
    for _ in range(5):
        old, g = g, g - (g @ d) / (d @ b @ d) * (b @ d)
        d = FORMULAS[name](InnerProducts.of(g, old, d), 2.0) * d - g
    assert norm(g) < 1e-9


@quick
@given(randoms)
def test_bfgs_inverts_the_notes_update(rng):
    hessian, (step, probe) = symmetric(rng, 4), rng.standard_normal((2, 4))
    change = hessian @ step
    b = (change @ change) / (step @ change) * np.eye(4)
    b += np.outer(change, change) / (step @ change) - np.outer(b @ step, b @ step) / (
        step @ b @ step
    )
    for inverse in (DenseInverse(), LimitedInverse(3)):
        inverse.update(step, change)
        assert b @ inverse.dot(probe) == pytest.approx(probe)


class Offset:
    """With a large constant, the values say nothing near the minimum."""

    def __init__(self, constant):
        self.objective, self.gradient = lambda x: constant + np.cosh(x).sum(), np.sinh


@given(
    st.floats(-9, 0.5), st.floats(-6, 4), st.sampled_from([0, 1e9]), st.sampled_from([1e-3, 0.9])
)
def test_the_line_search_meets_the_strong_wolfe_conditions(distance, first, constant, sigma):
    objective = Objective(Offset(constant))
    start = objective.start(10**distance * np.array([1.0, -2.0]))
    direction = -start.gradient * [1, 3]
    with np.errstate(all="ignore"):
        point, length = wolfe_search(objective, start, direction, 10**first, 1e-4, sigma)
    slope = start.gradient @ direction
    rise = 2 * (np.sinh(point.x / 2) ** 2 - np.sinh(start.x / 2) ** 2).sum()
    assert abs(point.gradient @ direction) <= -sigma * slope
    assert rise <= 1e-4 * length * slope
