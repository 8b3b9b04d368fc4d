"""The factorisation with static pivots of one row or two, against dense NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from lsopt.core.sparsity import Pattern
from lsopt.linalg import paired
from lsopt.linalg.factoriser import Declined
from lsopt.linalg.paired import Paired


def lower_triangle(matrix):
    """With every diagonal entry present."""
    matrix = sp.csr_array(matrix)
    rows, columns = sp.tril(abs(matrix) + sp.eye_array(matrix.shape[0]), format="csr").nonzero()
    pattern = Pattern.from_entries(rows, columns, matrix.shape)[0]
    return pattern, np.asarray(matrix[pattern.rows, pattern.indices], float)


def indefinite(rng, size, share_of_diagonal):
    links = rng.normal(size=(size, size)) * (rng.random((size, size)) < 2 / size)
    links[np.arange(size), rng.permutation(size)] = rng.uniform(0.5, 1, size)
    np.fill_diagonal(links, 0.0)
    return links + links.T + np.diag(rng.normal(size=size) * (rng.random(size) < share_of_diagonal))


def assert_agrees(factoriser, matrix, values):
    assert factoriser.factor(values, len(matrix)) == (np.linalg.eigvalsh(matrix) < 0).sum()
    expected = np.cos(np.arange(len(matrix)))
    assert factoriser.solve(matrix @ expected) == pytest.approx(expected, abs=1e-5)


@pytest.fixture
def choices(monkeypatch):
    calls, choose = [], paired.chosen_places
    monkeypatch.setattr(paired, "chosen_places", lambda *given: calls.append(1) or choose(*given))
    return calls


@given(st.integers(0, 10_000), st.integers(2, 60), st.sampled_from([0.0, 0.3, 1.0]))
@settings(max_examples=100)
def test_inertia_and_solutions_also_with_a_zero_diagonal(seed, size, share_of_diagonal):
    matrix = indefinite(np.random.default_rng(seed), size, share_of_diagonal)
    assume(np.linalg.cond(matrix) < 1e4)
    pattern, values = lower_triangle(matrix)
    assert_agrees(Paired(pattern), matrix, values)


def test_a_nearby_matrix_keeps_the_pivots(choices):
    matrix = indefinite(np.random.default_rng(3), 40, 0.3)
    pattern, values = lower_triangle(matrix)
    factoriser = Paired(pattern)
    assert_agrees(factoriser, matrix, values)
    matrix += 1e-3 * np.eye(40)
    assert_agrees(factoriser, matrix, lower_triangle(matrix)[1])
    assert len(choices) == 1


def test_pivots_that_have_become_unstable_are_chosen_anew(choices):
    first, second = np.array([[1.0, 0.01], [0.01, 1]]), np.array([[1e-12, 1], [1, 1e-12]])
    pattern, values = lower_triangle(first)
    factoriser = Paired(pattern)
    assert_agrees(factoriser, first, values)
    assert_agrees(factoriser, second, lower_triangle(second)[1])
    assert len(choices) == 2


def test_a_singular_matrix_breaks_down():
    pattern, values = lower_triangle(np.ones((3, 3)))
    assert Paired(pattern).factor(values, 3) is None


def test_rows_whose_largest_entry_is_in_a_dense_column_do_not_fill_in():
    n = 5000
    chain = 1e-4 * sp.eye_array(n)
    jacobian = sp.hstack([chain, np.ones((n, 1))])
    matrix = sp.block_array([[1e-8 * sp.eye_array(n + 1), jacobian.T], [jacobian, None]])
    pattern, values = lower_triangle(matrix)
    assert Paired(pattern).factor(values, n) == n


def test_a_matrix_whose_factor_is_nearly_full_is_declined():
    links = sp.random_array((3000, 3000), density=0.002, rng=np.random.default_rng(0))
    pattern, values = lower_triangle(links + links.T + sp.eye_array(3000))
    with pytest.raises(Declined):
        Paired(pattern).factor(values, 3000)
