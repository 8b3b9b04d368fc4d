"""The linear systems, QPs and phase 1 problem of the feasible methods, against dense algebra."""

from types import SimpleNamespace

import numpy as np
import piqp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from lsopt.core.monitor import Usage
from lsopt.core.sparsity import Pattern
from lsopt.hessian.models import Exact, Hessian, LimitedBfgs
from lsopt.methods.feasible.qp import Qp, QpSolver
from lsopt.methods.feasible.relaxation import Relaxation
from lsopt.methods.feasible.side_system import SideSystem
from lsopt.methods.feasible.sides import Sides
from lsopt.methods.feasible.working_set import thinned
from lsopt.options import Options
from models import inequality
from tests.support import dense_hessian, model, nl_text, problem_of, solved


def mixed_problem():
    m = model(
        lambda x, y, z: x**2 + 2 * y**2 + z**4 + x * y,
        lambda x, y, z: (-1, x * y + z, 3),
        lambda x, y, z: x**2 + z >= -4,
        lambda x, y, z: x + 2 * y - z == 1,
        x=(0.5, -1, 2),
        y=(0.5, None, 3),
        z=0.5,
    )
    return problem_of(nl_text(m)[0])


def differences(function, x):
    return np.array([(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]).T


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_the_folded_system_solves_the_full_one(seed):
    rng, problem = np.random.default_rng(seed), mixed_problem()
    sides, x = Sides(problem), problem.x0
    hessian = Exact(problem).at(x, np.zeros(problem.m))
    weights = 10 ** rng.uniform(-3, 3, sides.count) * (rng.random(sides.count) < 0.8)
    shift, top, target = rng.random(3), rng.normal(size=3), rng.normal(size=sides.count)
    system = SideSystem(sides, hessian.pattern, Options(), SimpleNamespace(usage=Usage()))
    assert system.factor(sides.point(sides.values(x)), hessian, shift, weights)
    d, multipliers, equalities = system.solve(top, target, np.array([0.3]))
    a = differences(lambda x: sides.values(x).g, x)
    e = differences(lambda x: sides.values(x).drift, x)
    h = dense_hessian(problem.functions, x, np.zeros(problem.m)) + np.diag(shift)
    assert h @ d + a.T @ multipliers + e.T @ equalities == pytest.approx(top, abs=1e-5)
    assert multipliers == pytest.approx(weights * (a @ d - target), abs=1e-5)
    assert e @ d == pytest.approx([-0.3])


def test_the_derivatives_of_phase_one():
    problem = mixed_problem()
    relaxation = Relaxation(Sides(problem), problem.x0)
    x, y = np.array([0.3, -2.0, 1.5, 0.7]), np.array([1.0, -2.0, 3.0, 4.0])

    def jacobian(x):
        return relaxation.jacobian_pattern.matrix(relaxation.jacobian(x)).toarray()

    assert jacobian(x) == pytest.approx(differences(relaxation.constraints, x), abs=1e-8)
    expected = differences(lambda x: y @ jacobian(x), x)
    assert dense_hessian(relaxation, x, y) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("pairs", [1, 4])
def test_a_qp_with_limited_memory_meets_its_optimality_conditions(pairs):
    rng, memory = np.random.default_rng(pairs), LimitedBfgs(mixed_problem(), 5)
    for step in rng.normal(size=(pairs, 3)):
        memory.update(step, step * [1, 5, 20])
    hessian, cost, row = memory.current(), np.array([-9.0, 4.0, -7.0]), np.ones((1, 3))
    lower, upper = np.array([-np.inf, -np.inf, 0.0, -np.inf]), np.array([0.1, *[np.inf] * 3])
    d, of_rows, of_variables, is_solved = QpSolver().solve(
        Qp(hessian, np.zeros(3), cost, csr_array(row), lower, upper)
    )
    assert is_solved and of_rows[0] > 0 and d.sum() == pytest.approx(0.1)
    assert cost + hessian.dot(d) + of_rows @ row + of_variables == pytest.approx([0] * 3, abs=1e-7)


def test_the_qp_library_is_set_up_once(monkeypatch):
    calls = []

    class Counting(piqp.SparseSolver):
        def setup(self, **data):
            calls.append("setup")
            super().setup(**data)

        def update(self, **data):
            calls.append("update")
            super().update(**data)

    monkeypatch.setattr(piqp, "SparseSolver", Counting)
    monkeypatch.setattr("lsopt.methods.feasible.practical.sqp.MAX_EXCHANGES", 1)
    solved(inequality.chain(500), method="fsqp_active_set")
    assert calls.count("setup") == 1 and calls.count("update") >= 2


def test_thinning_keeps_the_most_urgent_and_spreads_the_rest():
    candidates = np.arange(1000) >= 100
    chosen = np.flatnonzero(thinned(candidates, -np.abs(np.arange(1000.0) - 500), 40))
    assert len(chosen) <= 40 and 500 in chosen and chosen.min() >= 100
    assert np.diff(chosen).max() <= 32


@pytest.mark.parametrize("is_dense", [True, False])
def test_a_dense_and_a_sparse_qp_both_give_the_known_projection(is_dense):
    """(2, 2, 2) onto x + y + z = 3 and x - y <= -1 is (0.5, 1.5, 1)."""
    pattern = Pattern.from_entries(np.array([0, 0, 1, 1, 1]), np.array([0, 1, 0, 1, 2]), (2, 3))[0]
    values, order = np.array([1.0, -1, 1, 1, 1]), np.array([1, 0])
    rows = pattern.dense_rows(values, order) if is_dense else pattern.matrix(values)[order]
    lower, upper = np.array([3] + [-np.inf] * 4), np.array([3, -1] + [np.inf] * 3)
    identity = Hessian(Pattern.diagonal(3), np.ones(3))
    found = QpSolver().solve(Qp(identity, np.zeros(3), np.full(3, -2.0), rows, lower, upper))
    assert found.d == pytest.approx([0.5, 1.5, 1], abs=1e-7)
    assert found.of_rows == pytest.approx([1, 0.5], abs=1e-7)
