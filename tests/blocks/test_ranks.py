"""The same solves across ranks. Each exchange checks that all are at one place in the code."""

import threading

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from lsopt.blocks import across
from lsopt.blocks.channels import MpiChannel
from lsopt.blocks.team import Team
from lsopt.core.space import sharing
from lsopt.errors import InputError
from lsopt.plugin.lookup import find_component
from lsopt.runtime import ranks
from models import inequality, small
from tests.blocks import cases, planted, test_failures, test_one_process
from tests.blocks.cases import in_blocks, of_models, optimal, plant, pull
from tests.blocks.threads import on_ranks
from tests.support import model

INTERIOR = {"method": "interior"}


@pytest.fixture(autouse=True)
def the_copies_of_a_shared_variable_never_differ(monkeypatch):
    objective = across.Summed.objective

    def checked(functions, x):
        assert len(set(ranks.gather(x[: functions.jacobian_pattern.shared].tobytes()))) == 1
        return objective(functions, x)

    monkeypatch.setattr(across.Summed, "objective", checked)


def assert_as_in_one_process(solve, count):
    one, results = solve(None), on_ranks(count, solve)
    assert len({repr((r.report, r.shared, dict(r.values))) for r in results}) == 1
    assert one.report.status.name == "optimal"
    assert results[0].report.status is one.report.status
    assert results[0].report.objective == pytest.approx(one.report.objective, rel=1e-7, abs=1e-9)
    return one, results[-1]


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("data", [None, cases.plant_data])
def test_the_iterates_are_those_of_one_process(count, data):
    def solve(workers):
        return in_blocks(plant, range(4 * count - 1), "size", data=data, workers=workers)

    one, many = assert_as_in_one_process(solve, count)
    objectives = ([record.objective for record in r.report.history] for r in (one, many))
    assert next(objectives) == pytest.approx(next(objectives), rel=1e-6)
    mine, theirs = many.model(1), one.model(1)
    for row in "budget", "balance[2]":
        dual = theirs.dual[find_component(theirs, row)]
        assert mine.dual[find_component(mine, row)] == pytest.approx(dual, abs=1e-6)


@pytest.mark.parametrize("count", [2, 4, 9])
def test_a_ring_crosses_ranks_only_at_their_ends_and_a_rank_may_have_no_block(count):
    assert_as_in_one_process(
        lambda on: in_blocks(cases.day, range(7), cases.ring(7), workers=on), count
    )


@pytest.mark.parametrize("build", [*small.OPTIMA, inequality.hs100, inequality.hs113])
@pytest.mark.parametrize("options", [{}, {"elastic": True}, {"linear_solver": "supernodal"}])
def test_a_hard_model_taken_twice(build, options):
    first = next(build().component_data_objects(pyo.Var)).name

    def solve(workers):
        return in_blocks(
            lambda _: build(), range(2), first, options=INTERIOR | options, workers=workers
        )

    assert_as_in_one_process(solve, 2)


@pytest.mark.parametrize("kind", planted.DRAWS)
@pytest.mark.parametrize(("count", "weights"), [(1, (1, 1e-6)), (2, (1, 1)), (3, (1e-6, 1))])
def test_every_claim_on_a_planted_model_is_true(kind, count, weights):
    assert not [found for seed in range(3) if (found := planted.fault(kind, seed, count, weights))]


def test_a_saddle_along_which_like_blocks_part_is_left():
    def build(_):
        return model(
            lambda s, x, y: 2 * s**2 - y**2 + y**4 + x**2 * 0, lambda s, x, y: x == 0, s=0, x=0, y=0
        )

    result = on_ranks(2, lambda on: in_blocks(build, range(2), "s", workers=on))[0]
    assert optimal(result).report.objective == pytest.approx(-0.5)


def test_presolve_exchanges_the_shared_bounds():
    def capped(limit):
        return lambda: model(
            lambda s, x: (s - 9) ** 2 + x**2, lambda s, x: 2 * s <= limit, s=0, x=1
        )

    blocks = {"a": capped(8), "b": capped(6), "c": pull(9)}
    result = optimal(on_ranks(3, lambda on: of_models(blocks, workers=on))[0])
    a, b = result.model("a"), result.model("b")
    assert (result.shared["s"], a.dual[a.c0], b.dual[b.c0]) == pytest.approx((3, 0, -18), abs=1e-6)


def test_a_kink_on_one_rank_is_lifted():
    blocks = {"kink": lambda: model(lambda s: 9 * abs(s - 1), s=0), "smooth": pull(2)}
    assert on_ranks(2, lambda on: of_models(blocks, workers=on))[0].shared["s"] == pytest.approx(1)


def test_a_rare_scenario_is_solved_as_accurately_as_alone():
    on_ranks(2, lambda on: test_one_process.check_rare_scenario(1e-6, workers=on))


@pytest.mark.parametrize("hessian", ["exact", "gauss_newton"])
def test_error_bars(hessian):
    on_ranks(2, lambda on: test_one_process.check_error_bars(hessian, workers=on))


def test_with_outputs_only_those_travel():
    results = on_ranks(
        2, lambda on: in_blocks(plant, range(4), "size", outputs=["bill"], workers=on)
    )
    assert results[0].values[3] == {"bill": results[1].model(3).bill()}
    with pytest.raises(InputError, match="only the rank that solved 3"):
        results[0].model(3)


@pytest.mark.parametrize("case", test_failures.BAD_INPUT)
def test_bad_input_on_one_rank_is_raised_on_all(case):
    on_ranks(2, lambda on: test_failures.check_bad_input(case, workers=on))


@pytest.mark.parametrize("case", test_failures.ENDINGS)
def test_a_block_on_the_last_rank_decides_the_status_and_is_named(case):
    on_ranks(3, lambda on: test_failures.check_ending(case, workers=on))


@pytest.mark.parametrize(
    ("options", "status"), [({"max_iter": 2}, "iteration_limit"), ({"time_limit": 0}, "time_limit")]
)
def test_a_limit_stops_all(options, status):
    results = on_ranks(
        2, lambda on: in_blocks(plant, range(4), "size", options=options, workers=on)
    )
    assert results[1].report.status.name == status


def test_an_error_in_the_middle_of_a_solve_is_raised_on_all():
    def build(k):
        def function(s):
            return {}["lost"] if k and s > 1 else (s - 5) ** 2

        m = model(None, s=0)
        with registering:
            m.f = pyo.ExternalFunction(function)
        m.goal = pyo.Objective(expr=m.f(m.s))
        return m

    registering = threading.Lock()  # Pyomo may give two threads' functions one number
    with pytest.raises(KeyError, match="lost.*\nIn the block 1"):
        on_ranks(2, lambda on: in_blocks(build, range(2), "s", workers=on))


@pytest.mark.parametrize(
    "options",
    [{"method": "bfgs"}, {"hessian": "lbfgs"}, {"feasible": True}, {"linear_solver": "qdldl"}],
)
def test_what_ranks_cannot_run_is_refused(options):
    with pytest.raises(InputError, match="does not work across ranks"):
        in_blocks(plant, range(2), "size", options=options, workers=2)


def test_pairs_and_too_many_shared_variables_are_refused(monkeypatch):
    def market(k):
        m = model(lambda s, y: s**2, s=0, y=0)
        m.pair = Complementarity(expr=complements(m.y >= 0, m.y - m.s >= 0))
        return m if k else pull(1)()

    with pytest.raises(InputError, match="1: pair is a complementarity condition"):
        on_ranks(2, lambda on: in_blocks(market, range(2), "s", workers=on))
    monkeypatch.setattr(across, "MOST_CROSSING", 1)
    with pytest.raises(InputError, match="2 variables are shared between ranks"):
        on_ranks(2, lambda on: in_blocks(plant, range(2), "size", workers=on))


def test_the_ranks_follow_the_first_ones_order_of_names_and_refuse_other_names():
    def solve(names):
        return on_ranks(
            2, lambda on: in_blocks(lambda k: pull(k)(), names[on.rank], "s", workers=on)
        )

    assert solve([[0, 1, 8], [8, 1, 0]])[1].shared["s"] == pytest.approx(3)
    with pytest.raises(InputError, match="rank 1 was given other names"):
        solve([[0, 1], [0, 2]])


def test_ranks_that_are_out_of_step_raise():
    def astray():
        if ranks.rank():
            return ranks.sum(1.0)
        return ranks.sum(2.0)

    with pytest.raises(RuntimeError, match="out of step"):
        on_ranks(2, lambda on: Team(MpiChannel(on)).run(astray))


@pytest.mark.parametrize("length", [3, 1000])
def test_sums_go_in_the_order_of_the_ranks(length):
    parts = np.random.default_rng(0).normal(size=(3, length)) * [[1e16], [1], [1e16]]
    found = on_ranks(
        3,
        lambda on: Team(MpiChannel(on)).run(
            lambda: sharing(length).assemble(parts[on.rank].copy())
        ),
    )
    assert all((total == parts[0] + parts[1] + parts[2]).all() for total in found)


def test_every_rank_gets_the_traceback_of_the_one_that_failed():
    def fails_on_the_last_rank():
        if ranks.rank():
            raise ZeroDivisionError("here")

    def notes(communicator):
        with pytest.raises(ZeroDivisionError) as caught:
            Team(MpiChannel(communicator)).run(fails_on_the_last_rank)
        return getattr(caught.value, "__notes__", [])

    (note,), own = on_ranks(2, notes)
    assert note.startswith("On rank 1:") and "fails_on_the_last_rank" in note and not own
