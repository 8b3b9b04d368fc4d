"""The supernodal factorisation, on one thread and on several."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from lsopt.core.sparsity import Pattern
from lsopt.linalg import dense, routines, supernodal
from lsopt.linalg.backends import Dense
from lsopt.linalg.supernodal import Supernodal, ordering, sharing
from lsopt.linalg.supernodal.minimum_fill import minimum_fill
from lsopt.runtime.threads import using_threads
from models.large import heating
from tests.support import solved


def lower_triangle(matrix):
    lower = sp.csr_array(sp.tril(matrix))
    lower.sort_indices()
    indices = lower.indptr.astype(np.int32), lower.indices.astype(np.int32)
    return Pattern(lower.shape, *indices), lower.data


def cube(side):
    line = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.kronsum(sp.kronsum(line, line), line).tocsr()


@given(st.integers(0, 10_000), st.integers(1, 250), st.sampled_from([0.01, 0.05, 1.0]))
@settings(max_examples=40)
def test_the_inertia_and_the_solution_of_a_quasi_definite_matrix(seed, n, density):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(n, n)) * (rng.random((n, n)) < density)
    matrix[rng.integers(n)] = rng.normal(size=n)  # a dense row
    matrix += matrix.T
    signs = rng.choice([-1, 1], n)
    np.fill_diagonal(matrix, signs * (1 + np.abs(matrix).sum(axis=1)))
    pattern, values = lower_triangle(matrix)
    factoriser, x = Supernodal(pattern), rng.normal(size=n)
    assert factoriser.factor(values, n) == (signs < 0).sum()
    assert factoriser.solve(matrix @ x) == pytest.approx(x, abs=1e-10)


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize("dissection_cost", [0, np.inf])
def test_threads_and_orderings_give_the_solution_and_repeat_it(
    threads, dissection_cost, monkeypatch
):
    monkeypatch.setattr(ordering, "DISSECTION_COST", dissection_cost)
    monkeypatch.setattr(sharing, "LEAST_SHARED_PANEL", 1e5)
    monkeypatch.setattr(supernodal, "LEAST_SHARED_SOLVE", 0)
    matrix, x = cube(16), np.cos(np.arange(16**3))
    pattern, values = lower_triangle(matrix)
    solutions = []
    with using_threads(threads):
        for factoriser in (Supernodal(pattern), Supernodal(pattern)):
            assert factoriser.factor(-values, 0) > 0
            assert factoriser.factor(values, 0) == 0
            solutions.append(factoriser.solve(matrix @ x))
    assert len(factoriser._schedule.subtrees) == (threads > 1) * threads
    assert solutions[0] == pytest.approx(x, abs=1e-11) and np.array_equal(*solutions)


@pytest.mark.parametrize("entry", [0.0, np.nan, np.inf])
def test_a_breakdown_is_reported(entry):
    assert Supernodal(Pattern.diagonal(3)).factor(np.array([1, entry, 1]), 3) is None


@pytest.mark.parametrize("backend", [Supernodal, Dense])
def test_scipys_routines_serve_where_numpy_exports_none(backend, monkeypatch):
    for module in (supernodal, dense):
        monkeypatch.setattr(module, "routine", routines._from_scipy)
    matrix, x = cube(6), np.cos(np.arange(6**3))
    pattern, values = lower_triangle(matrix)
    assert (factoriser := backend(pattern)).factor(values, 0) == 0
    assert factoriser.solve(matrix @ x) == pytest.approx(x, abs=1e-11)


def test_a_solve_is_repeatable_for_a_thread_count():
    one, two, again = (solved(heating(0.5), threads=count).objective for count in (1, 2, 2))
    assert two == again == pytest.approx(one, rel=1e-9)


@given(st.integers(0, 10_000), st.integers(1, 120), st.sampled_from([0.0, 0.01, 0.04, 0.3]))
@settings(max_examples=60)
def test_the_order_comes_with_the_tree_and_the_counts_of_its_factor(seed, n, density):
    rng = np.random.default_rng(seed)
    twins = rng.integers(n, size=n)  # these have the same neighbours
    matrix = (rng.random((n, n)) < density)[np.ix_(twins, twins)] | np.eye(n, dtype=bool)
    matrix |= matrix.T
    order, parents, counts = minimum_fill(lower_triangle(matrix)[0])
    assert sorted(order) == list(range(n))
    filled = matrix[np.ix_(order, order)]
    for k in range(n):
        below = k + 1 + np.flatnonzero(filled[k + 1 :, k])
        if counts[k] > 1:  # a column of a supernode is stored with all the rows of the next
            assert parents[k] <= below.min(initial=n)
        assert counts[k] >= 1 + len(below)
        assert parents[k] > k or not len(below)
        filled[np.ix_(below, below)] = True


def test_a_tree_has_no_fill_and_a_grid_little():
    n = 2000
    branches = sp.coo_array((np.ones(n - 1), (np.arange(1, n), np.arange(n - 1) // 3)), (n, n))
    assert minimum_fill(lower_triangle(branches + sp.eye_array(n))[0])[2].sum() == 2 * n - 1
    line = sp.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(100, 100))
    counts = minimum_fill(lower_triangle(sp.kronsum(line, line))[0])[2]
    assert counts.sum() < 31 / 8 * 100**2 * np.log2(100)  # below George's bound for dissection
