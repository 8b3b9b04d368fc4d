"""The ladder always has a level in force, and the system's answers are true on every one."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lsopt.core.monitor import Usage
from lsopt.linalg.ladder import LONGEST_BACK_OFF, Ladder, Level
from lsopt.linalg.system import AugmentedSystem
from lsopt.runtime.memory import NotEnoughMemory
from tests.linalg.test_linalg import assert_solves, sparse_random, split


def test_the_back_off_doubles_with_each_climb_from_a_level():
    low, high = Level(object()), Level(object())
    ladder, stays = Ladder([low, high]), []
    for _ in range(6):
        assert ladder.climb(leave_form=True)
        stays.append(-1)
        while ladder.level is high:
            ladder.begin_matrix()
            stays[-1] += 1
    assert stays == [1, 3, 7, 15, 15, 15]


@given(
    repeats=st.lists(st.integers(1, 2), min_size=1, max_size=4),
    calls=st.lists(st.sampled_from(["begin", "begin", "refine", "leave", "drop"]), max_size=200),
)
@settings(max_examples=200)
def test_any_sequence_of_calls_leaves_a_level_in_force(repeats, calls):
    levels = [Level(form, k) for form, count in enumerate(repeats) for k in range(count)]
    ladder = Ladder(levels)
    for call in calls:
        before = ladder.level
        if call == "begin":
            ladder.begin_matrix()
            assert levels.index(before) - levels.index(ladder.level) in (0, 1)
        elif call == "drop":
            others = [level for level in levels if level.form != before.form]
            with contextlib.nullcontext() if others else pytest.raises(MemoryError):
                ladder.drop_form(NotEnoughMemory("it", 2.0, 1.0))
            levels = others or levels
        else:
            higher = levels[levels.index(before) + 1 :]
            higher = [level for level in higher if call == "refine" or level.form != before.form]
            assert ladder.climb(leave_form=call == "leave") == bool(higher)
            assert ladder.level == [*higher, before][0]
        assert ladder.level in levels
    for _ in range(LONGEST_BACK_OFF + len(levels)):
        ladder.begin_matrix()
    assert ladder.level == levels[0]


CALLS = ["convex", "concave", "singular", "dependent", "not finite", "increase", "lend", "restart"]


@given(
    seed=st.integers(0, 10_000),
    is_diagonal=st.booleans(),
    calls=st.lists(st.sampled_from([*CALLS, "increase", "increase"]), min_size=10, max_size=40),
)
@settings(max_examples=60)
def test_any_sequence_of_calls_gives_true_inertias_and_solutions(seed, is_diagonal, calls):
    rng, n, m = np.random.default_rng(seed), 110, 30
    coupling = np.zeros((n, n)) if is_diagonal else 0.05 * sparse_random(rng, (n, n), 1)
    h = np.eye(n) + coupling + coupling.T
    j = 0.2 * sparse_random(rng, (m, n)) + np.eye(m, n)
    (hessian, _), (jacobian, _) = split(np.tril(h)), split(j)
    system = AugmentedSystem(hessian, jacobian)

    def factor(kind):
        curvatures, slopes = h.copy(), j.copy()
        if kind == "concave":
            curvatures *= -1
        elif kind == "singular":  # the normal equations break down
            curvatures[0, 0] = 0.0
        elif kind == "dependent":
            slopes[0] = 0.0
        elif kind == "not finite":
            slopes[0, 0] = np.nan
        values = curvatures[hessian.rows, hessian.indices], slopes[jacobian.rows, jacobian.indices]
        is_right = system.factor(*values, np.zeros(n), np.zeros(m))
        assert is_right == (kind not in ("concave", "not finite"))
        whole = np.block([[curvatures, slopes.T], [slopes, np.zeros((m, m))]])
        return whole if is_right else None

    matrix = factor("convex")
    for call in calls:
        if call == "increase":
            system.increase_quality()
        elif call == "restart":
            system.restart(Usage(), iterates=rng.random() < 0.5)
        elif call == "lend":
            with system.lent(Usage()):
                while factor("concave") is None and system.increase_quality():
                    pass
        else:
            matrix = factor(call)
        if matrix is not None:
            assert_solves(system, matrix, rng)
