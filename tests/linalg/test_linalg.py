"""One conformance kit, run on every back end against dense NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import lsopt
from lsopt.core.products import Product
from lsopt.core.sparsity import Pattern
from lsopt.linalg.formulation import dense_rows
from lsopt.linalg.refined import LowRank
from lsopt.linalg.system import AugmentedSystem


def split(matrix):
    rows, columns = np.nonzero(matrix)
    return Pattern.from_entries(rows, columns, matrix.shape)[0], matrix[rows, columns]


def sparse_random(rng, shape, per_row=3):
    return rng.normal(size=shape) * (rng.random(shape) < per_row / shape[1])


def factored(backend, h, j, primal=0.0, dual=0.0, low_rank=None):
    (h_pattern, h_values), (j_pattern, j_values) = split(np.tril(h)), split(j)
    system, (m, n) = AugmentedSystem(h_pattern, j_pattern, backend), j.shape
    primal, dual = primal + np.zeros(n), dual + np.zeros(m)
    matrix = np.block([[h + np.diag(primal), j.T], [j, -np.diag(dual)]])
    return system, matrix, system.factor(h_values, j_values, primal, dual, low_rank)


def factor_again(system, h, j):
    return system.factor(split(np.tril(h))[1], split(j)[1], np.zeros(system.n), np.zeros(system.m))


def assert_solves(system, matrix, rng):
    for _ in range(3):
        rhs = matrix @ rng.normal(size=len(matrix))
        solution = np.concatenate(system.solve(rhs[: system.n], rhs[system.n :]))
        assert np.linalg.norm(matrix @ solution - rhs) <= 1e-7 * np.linalg.norm(rhs)


@given(seed=st.integers(0, 10_000), m=st.integers(0, 15), shift=st.sampled_from([0.0, 2.0, 8.0]))
@settings(max_examples=30)
def test_inertia_and_solutions(backend, seed, m, shift):
    rng, n = np.random.default_rng(seed), 25
    h, j = sparse_random(rng, (n, n), 2), sparse_random(rng, (m, n)) + 2 * np.eye(m, n)
    system, matrix, correct = factored(
        backend, h + h.T, j, shift + 0.01, rng.random(m) * (rng.random(m) < 0.5)
    )
    assert correct == ((np.linalg.eigvalsh(matrix) > 0).sum() == n)
    if correct:
        assert_solves(system, matrix, rng)


def test_negative_curvature_that_the_rows_forbid_is_fine(backend):
    system, matrix, correct = factored(backend, np.diag([1.0, -5.0]), np.array([[0.0, 1.0]]))
    assert correct
    assert_solves(system, matrix, np.random.default_rng(0))


def test_redundant_rows(backend):
    system, matrix, correct = factored(
        backend, np.eye(3), np.array([[1.0, 1, 1], [2, 2, 2], [1, 0, 0]])
    )
    assert correct
    assert_solves(system, matrix, np.random.default_rng(0))


def test_contradictory_rows_give_a_least_squares_step(backend):
    system, _, correct = factored(backend, np.eye(2), np.array([[1.0, 1], [1, 1]]))
    assert correct
    assert system.solve(np.zeros(2), np.array([1.0, 3.0]))[0] == pytest.approx([1, 1], abs=1e-5)


def test_barrier_like_diagonals(backend):
    rng = np.random.default_rng(1)
    j, primal = sparse_random(rng, (20, 60)) + np.eye(20, 60), 10.0 ** rng.uniform(-8, 12, 60)
    system, matrix, correct = factored(backend, np.zeros((60, 60)), j, primal)
    rhs = rng.normal(size=80) * np.append(np.ones(60), np.zeros(20))
    solution = np.concatenate(system.solve(rhs[:60], rhs[60:]))
    assert correct
    assert solution[:60] == pytest.approx(
        np.linalg.solve(matrix, rhs)[:60], abs=1e-5 * np.abs(solution[:60]).max()
    )


@pytest.mark.parametrize("first_entry", [1.0, -1e-4])
def test_dense_rows_and_columns_stay_sparse(backend, first_entry):
    rng, n = np.random.default_rng(2), 600
    j = np.vstack([np.eye(100, n, 1) + np.eye(100, n, 2), rng.uniform(1, 2, (2, n))])
    j[:, -1], j[-1, 0] = 1.0, 30.0
    h = np.diag(np.append(first_entry, np.ones(n - 1)))
    system, matrix, correct = factored(backend, h, j)
    assert np.flatnonzero(dense_rows(system.hessian, system.jacobian)).tolist() == [100, 101]
    assert correct
    assert_solves(system, matrix, rng)


@given(st.integers(0, 10_000))
@settings(max_examples=30)
def test_units_change_neither_the_inertia_nor_the_solution(backend, seed):
    """H is negative only across the rows, and some variables have no curvature to be scaled by."""
    rng, n, m = np.random.default_rng(seed), 20, 8
    j = np.hstack([sparse_random(rng, (m, n - m)), np.eye(m)])
    h = np.diag(np.append(rng.uniform(1, 2, n - m), np.zeros(m))) - 0.5 * j.T @ j
    columns, rows = 10 ** rng.uniform(-3, 3, n), 10 ** rng.uniform(-6, 6, m)
    scaled = h * columns * columns[:, None], j * columns * rows[:, None]
    system, _, correct = factored(backend, *scaled)
    while not correct:
        assert system.increase_quality()
        correct = factor_again(system, *scaled)
    step = rng.normal(size=n)
    found, _ = system.solve(columns * (h @ step), rows * (j @ step))
    assert found * columns == pytest.approx(step, abs=1e-4)


def test_pivoting_overrules_negative_curvature_that_the_regularisation_fakes():
    h, j = np.diag([1.0, -6.0, 1.0]), np.array([[1.0, 1, 0], [1, 1 + 1e-5, 0]])
    h[0, 2] = h[2, 0] = 0.1  # or the normal equations would serve, which need no regularisation
    system, matrix, correct = factored("supernodal", h, j)
    assert (np.linalg.eigvalsh(matrix) > 0).sum() == 3
    assert not correct
    assert system.increase_quality()
    assert factor_again(system, h, j)


def test_a_low_rank_term(backend):
    rng = np.random.default_rng(3)
    update = LowRank(rng.normal(size=(2, 12)), np.diag([0.5, -100.0]))
    system, matrix, correct = factored(backend, np.eye(12), np.eye(3, 12), low_rank=update)
    matrix[:12, :12] += update.basis.T @ np.linalg.solve(update.core, update.basis)
    assert correct
    assert_solves(system, matrix, rng)


@pytest.mark.parametrize(("n", "pivoted"), [(2400, 1), (3000, 0)], ids=["small", "large"])
def test_a_nearly_singular_jacobian_gets_pivoting_or_less_regularisation(n, pivoted):
    # Second differences: the least singular value is about 1e-6.
    j = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n)).tocsr()
    system = AugmentedSystem(
        Pattern.diagonal(n), Pattern(j.shape, j.indptr, j.indices), "supernodal"
    )
    assert system.factor(np.ones(n), j.data, np.zeros(n), np.zeros(n - 2))
    t = np.linspace(0, 1, n)
    wavy = np.cos(9 * t) + t**2
    dx, _ = system.solve(np.zeros(n), j @ wavy)  # the shortest vector with these differences
    assert dx == pytest.approx(wavy - np.polyval(np.polyfit(t, wavy, 1), t), abs=1e-3)
    assert system.usage.factorisations["paired"] == pivoted


@given(st.integers(0, 1000))
def test_patterns_agree_with_dense_arithmetic(seed):
    rng = np.random.default_rng(seed)
    a, b, x = sparse_random(rng, (7, 9)), sparse_random(rng, (9, 7)), rng.normal(size=9)
    (left, left_values), (right, right_values) = split(a), split(b)
    product = Product(left, right, lower=True)
    np.testing.assert_allclose(
        product.pattern.matrix(product(left_values, right_values)).toarray(),
        np.tril(a @ b),
        atol=1e-12,
    )
    np.testing.assert_allclose(left.dot(left_values, x), a @ x, atol=1e-12)
    np.testing.assert_allclose(right.transposed_dot(right_values, x), x @ b, atol=1e-12)


def test_qdldl_is_served_by_the_supernodal_factorisation():
    result = lsopt.minimize(
        lambda x: (x - 1) @ (x - 1),
        np.zeros(3),
        jac=lambda x: 2 * (x - 1),
        hess=lambda x: 2 * np.eye(3),
        method="interior",
        options={"linear_solver": "qdldl"},
    )
    assert result.x == pytest.approx(np.ones(3))
    assert result.report.linear_solver == "supernodal"
