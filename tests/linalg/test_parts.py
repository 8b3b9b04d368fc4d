"""A system that is the sum of the ranks' parts, against the whole as a dense matrix."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from lsopt.blocks.channels import MpiChannel
from lsopt.blocks.team import Team
from lsopt.linalg.system import AugmentedSystem
from tests.blocks.threads import on_ranks
from tests.linalg.test_linalg import sparse_random, split


def random_part(rng, shared, own, rows):
    h = sparse_random(rng, (shared + own,) * 2, 1) if shared + own else np.zeros((0, 0))
    j = rng.normal(size=(rows, shared + own)) * (rng.random((rows, shared + own)) < 0.2)
    j[np.arange(rows), (shared + np.arange(rows)) % max(1, shared + own)] = 2.0
    return h + h.T, j


def check(parts, shared, primal, backend):
    """Whether the inertia is right, and then the solution."""
    copies = block_diag(*(np.eye(len(h))[:, shared:] for h, _ in parts))
    copies = np.hstack([np.vstack([np.eye(len(h), shared) for h, _ in parts]), copies])
    h = copies.T @ block_diag(*(h for h, _ in parts)) @ copies + primal * np.eye(copies.shape[1])
    j = block_diag(*(j for _, j in parts)) @ copies
    whole, n = np.block([[h, j.T], [j, np.zeros((len(j),) * 2)]]), len(h)
    solution = np.random.default_rng(0).normal(size=len(whole))
    rhs = whole @ solution
    tops = np.split(copies @ rhs[:n], np.cumsum([len(h) for h, _ in parts]))
    bottoms = np.split(rhs[n:], np.cumsum([len(j) for _, j in parts]))

    def solve(rank):
        (hessian, curvatures), (jacobian, slopes) = (
            split(np.tril(parts[rank][0])),
            split(parts[rank][1]),
        )
        system = AugmentedSystem(*(replace(p, shared=shared) for p in (hessian, jacobian)), backend)
        if system.factor(curvatures, slopes, np.full(system.n, primal), np.zeros(system.m)):
            return system.solve(tops[rank], bottoms[rank], 1e-11)
        return None

    found = on_ranks(len(parts), lambda own: Team(MpiChannel(own)).run(lambda: solve(own.rank)))
    is_right = (np.linalg.eigvalsh(whole) > 0).sum() == n
    assert all((part is not None) == is_right for part in found)
    if is_right:
        dx, dy = map(np.concatenate, zip(*found, strict=True))
        assert np.append(dx, dy) == pytest.approx(
            np.append(copies @ solution[:n], solution[n:]), abs=1e-6
        )
        assert all((part[0][:shared] == dx[:shared]).all() for part in found)
    return is_right


@given(
    seed=st.integers(0, 10_000),
    shared=st.sampled_from([0, 1, 4, 70]),
    sizes=st.lists(st.sampled_from([0, 5, 130]), min_size=2, max_size=3),
    primal=st.sampled_from([0.5, 4.0, 12.0]),
    backend=st.sampled_from(["supernodal", "feral"]),
)
@settings(max_examples=60)
def test_inertia_and_solutions(seed, shared, sizes, primal, backend):
    rng = np.random.default_rng(seed)
    check([random_part(rng, shared, own, own // 2) for own in sizes], shared, primal, backend)


@pytest.mark.parametrize("backend", ["supernodal", "feral"])
def test_a_part_may_be_singular_though_the_whole_is_not(backend):
    rng = np.random.default_rng(1)
    parts = [random_part(rng, 4, 6, 8), random_part(rng, 4, 6, 3)]
    assert np.linalg.matrix_rank(parts[0][1][:, 4:]) < 8
    assert check(parts, 4, 12.0, backend)


def test_more_shared_columns_than_one_panel_holds():
    rng = np.random.default_rng(2)
    assert check([random_part(rng, 400, 60, 30) for _ in range(2)], 400, 15.0, "supernodal")
