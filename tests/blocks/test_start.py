"""`start=` changes the iterations, and never the answer."""

import pickle

import pyomo.environ as pyo
import pytest

from lsopt.errors import InputError
from lsopt.result import BlockResult
from tests.blocks.cases import in_blocks, optimal, plant, plant_data
from tests.blocks.threads import on_ranks


def solve(names=range(8), price=1.0, sense=pyo.minimize, **keywords):
    def data(k):
        return plant_data(k) | {"price": price * plant_data(k)["price"]}

    return optimal(in_blocks(lambda k: plant(k, sense), names, "size", data=data, **keywords))


def check_is_warm(warm, cold):
    assert warm.report.objective == pytest.approx(cold.report.objective, rel=1e-7)
    assert warm.report.iterations <= cold.report.iterations / 3


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("change", [{}, {"price": 1.01}, {"weights": [100, 102] * 4}])
def test_a_small_change_takes_a_third_of_the_iterations(change, sense):
    first = solve(sense=sense)
    check_is_warm(solve(sense=sense, start=first, **change), solve(sense=sense, **change))


def test_a_result_serves_any_mode_and_outlives_a_pickle():
    cold = solve(price=1.01)
    stored = pickle.loads(pickle.dumps(solve(outputs=["bill"])))
    on_workers = solve(price=1.01, start=stored, workers=2)
    check_is_warm(on_workers, cold)
    for result in on_ranks(3, lambda on: solve(start=on_workers, workers=on)):
        check_is_warm(result, solve())


def test_ranks_that_hold_only_their_own_blocks_start_from_those():
    def twice(on):
        first = solve(outputs=["bill"], workers=on)
        return solve(price=1.01, start=first, outputs=["bill"], workers=on)

    check_is_warm(on_ranks(2, twice)[0], solve(price=1.01))


def test_blocks_may_come_and_go():
    names = [9, 7, 3, 2, 1]
    warm = solve(names, start=solve())
    assert warm.report.objective == pytest.approx(solve(names).report.objective, rel=1e-7)
    with pytest.warns(UserWarning, match="none of these blocks"):
        solve([20, 21], start=warm)


def test_a_result_stored_without_multipliers_gives_its_values():
    first = solve()
    again = solve(start=BlockResult(first.report, first.shared, dict(first.values)))
    assert again.report.history[0].objective == pytest.approx(first.report.objective, rel=0.05)


def test_anything_else_is_refused():
    with pytest.raises(InputError, match="start must be a result of solve_blocks, not dict"):
        solve(start={})
