"""Nothing is linked or copied wrongly, and nothing that was solved is lost."""

import enum
import math
import time
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

from lsopt.errors import InputError
from tests.blocks.cases import in_blocks, optimal, plant, plant_data, pull
from tests.blocks.threads import on_ranks
from tests.support import model, solved


def near(target, indices):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(indices)
    m.goal = pyo.Objective(expr=sum((x - target) ** 2 for x in m.x.values()))
    return m


def in_each_mode(solve):
    return [solve(None), *on_ranks(2, solve)]


def test_an_index_of_1_is_that_of_1_point_0():
    def build(k):
        return near(k, [(1, "1.0"), (0, "a")] if k < 2 else [(1.0, "1.0"), (-0.0, "a")])

    for result in in_each_mode(lambda on: in_blocks(build, range(4), "x", workers=on)):
        assert result.shared == pytest.approx({"x[1,'1.0']": 1.5, "x[0,a]": 1.5})


@pytest.mark.parametrize(
    "pair", [("wind", np.str_("wind")), (1, True), (frozenset([0, 8]), frozenset([8, 0]))]
)
def test_equal_indices_are_linked_whatever_their_text(pair):
    def solve(on):
        return in_blocks(lambda k: near(k, [pair[k // 2]]), range(4), "x", workers=on)

    assert [list(r.shared.values()) for r in in_each_mode(solve)] == [pytest.approx([1.5])] * 3


def test_two_shared_variables_of_one_name_are_refused():
    class Unit:
        def __str__(self):
            return "unit"

        __repr__ = __str__

    with pytest.raises(InputError, match="two of its shared variables have the name"):
        in_blocks(lambda k: near(k, [Unit(), Unit()]), range(2), "x")


def test_an_index_may_hold_brackets():
    result = in_blocks(lambda k: near(k, ["a", "T[K].in", "it's ["]), [1, 3], "x", outputs=["x"])
    assert list(result.values[1].values()) == pytest.approx([2, 2, 2])
    assert result.covariance(["x"]).shape == (3, 3)


def test_each_rank_may_have_its_own_class_of_keys_and_names():
    def solve(on):
        Key = enum.Enum("Key", "size")

        @dataclass(frozen=True)
        class Case:
            number: int

        cases = [Case(k) for k in range(4)]
        result = in_blocks(
            lambda case: pull(case.number)(), cases, lambda m, _: {Key.size: m.s}, workers=on
        )
        return result.shared[Key.size], len(result.shared), result.values[Case(3)]["s"]

    assert on_ranks(2, solve) == [pytest.approx((1.5, 1, 1.5))] * 2


@pytest.mark.parametrize("key", [object(), math.nan, (1, object())])
def test_a_key_that_no_other_process_could_recognise_is_refused(key):
    def solve(on):
        return in_blocks(lambda k: pull(k)(), range(4), lambda m, _: {key: m.s}, workers=on)

    assert solve(None).shared[key] == pytest.approx(1.5)
    with pytest.raises(InputError, match="does not equal a copy of itself"):
        on_ranks(2, solve)


@pytest.mark.parametrize(
    "wrong",
    [
        {"weights": {0: 1}},
        {"weights": [1, 2, 3, 4]},
        {"options": {"tol": "small"}},
        {"outputs": ["s"]},
        {"verify": 3},
        {"shared": []},
    ],
)
def test_other_arguments_on_one_rank_are_refused_on_all(wrong):
    def solve(on):
        keywords = {"shared": "s"} | (wrong if on.rank else {})
        return in_blocks(lambda k: pull(k)(), range(4), workers=on, **keywords)

    with pytest.raises(ValueError):
        on_ranks(2, solve)


def test_build_may_solve_a_model_of_its_own():
    def build(k):
        m = pull(k)()
        for _ in range(k):
            solved(m)
            assert m.s.value == pytest.approx(k)
        return m

    for result in on_ranks(2, lambda on: in_blocks(build, range(4), "s", workers=on)):
        assert result.shared["s"] == pytest.approx(1.5)


def scenario(k, listed="ab", probability=None):
    m = model(lambda a, b, c: (a - k) ** 2 + (b - 10 - k) ** 2, a=0, b=0, c=0)
    variables = [m.component(name) for name in listed]
    m._mpisppy_node_list = [SimpleNamespace(name="ROOT", nonant_vardata_list=variables)]
    if probability is not None:
        m._mpisppy_probability = probability
    return m


def with_placeholder(k):
    m = scenario(k, "abc")
    if k == 3:
        m.c.fix(0)
    return m


@pytest.mark.parametrize(
    ("build", "text"),
    [
        (lambda k: scenario(k, "ba" if k == 3 else "ab"), "3: .* lists b where 0 lists a"),
        (lambda k: scenario(k, "b" if k == 3 else "ab"), "3: it lists 1 variables .* and 0 2"),
        (lambda k: scenario(k, probability=0.3 if k < 3 else None), "3: it has no number"),
        (lambda k: scenario(k, probability=0.3 if k else "uniform"), "0: it has no number"),
        (with_placeholder, "3: it fixes c at 0 .* variable probability"),
    ],
)
def test_scenarios_that_disagree_are_refused(build, text):
    with pytest.raises(InputError, match=text):
        in_blocks(build, range(4), None)
    with pytest.raises(InputError, match=text):
        on_ranks(2, lambda on: in_blocks(build, range(4), None, workers=on))


def test_variables_of_other_names_are_linked_with_a_warning():
    with pytest.warns(UserWarning, match="lists c where 0 lists b"):
        result = in_blocks(lambda k: scenario(k, "ac" if k else "ab"), range(2), None)
    assert result.values[1]["c"] == pytest.approx(10)


def with_outage(outages):
    def build(k):
        m = plant(k)
        if k in outages:
            m.make[2].setub(0.5)
        return m

    return build


@pytest.mark.parametrize("outages", [{1}, range(1, 40, 2), range(2, 39, 2), range(15, 25), {39}])
def test_a_few_copies_are_verified_by_default(outages):
    with pytest.raises(InputError, match=r"differs from a copy .* bounds of make\[2\]"):
        in_blocks(with_outage(outages), range(40), "size", data=plant_data)


def test_all_copies_are_verified_on_request():
    def solve(**keywords):
        return in_blocks(with_outage({5}), range(12), "size", data=plant_data, **keywords)

    assert any("of 11 copies were verified" in note for note in solve().report.notes)
    with pytest.raises(InputError, match="5: as built"):
        solve(verify="all")
    with pytest.raises(InputError, match="5: as built"):
        on_ranks(2, lambda on: solve(verify="all", workers=on))


def test_a_copy_may_lift_a_limit():
    def build(_):
        m = pull(5)()
        m.cap = pyo.Param(initialize=1, mutable=True)
        m.limit = pyo.Constraint(expr=m.s <= m.cap)
        return m

    result = in_blocks(build, [2, 3, math.inf], "s", data=lambda cap: {"cap": cap})
    assert result.shared["s"] == pytest.approx(2)


def test_a_function_that_a_later_block_changes_is_refused():
    state = {}

    def build(k):
        state["target"] = k
        m = model(None, s=0)
        m.f = pyo.ExternalFunction(lambda s: s**2 - s * state["target"])
        m.goal = pyo.Objective(expr=m.f(m.s))
        return m

    with pytest.raises(InputError, match="1: goal has changed since the block was built"):
        in_blocks(build, [1, 3], "s")


def test_a_list_of_weights_is_indexed_by_the_names():
    def solve(names):
        return in_blocks(lambda k: pull(k)(), names, "s", weights=[0.1, 0.2, 0.7]).shared["s"]

    with pytest.raises(InputError, match=r"dict\(zip\(names, weights\)\)"):
        solve([-1, 0, 1])
    with pytest.warns(UserWarning, match="indexed by the names"):
        assert solve([2, 1, 0]) == pytest.approx(1.6)


@pytest.mark.parametrize("order", [(False, True), (True, False)])
def test_a_repeated_constraint_counts_once_though_a_block_fixes_a_member(order):
    def build(fixes):
        m = near(3, ["a", "b"])
        m.c = pyo.Constraint(expr=m.x["a"] + m.x["b"] <= 1)
        if fixes:
            m.x["b"].fix(0)
        return m

    for m in map(in_blocks(build, order, "x").model, order):
        assert m.dual[m.c] == pytest.approx(-8)


def test_an_unused_shared_variable_is_not_counted_as_fitted():
    def build(data):
        return model(
            lambda mean, spare: sum((mean - d) ** 2 for d in data), mean=0, spare=(9, 0, 4)
        )

    result = in_blocks(build, [(1, 2), (4, 5)], ["mean", "spare"])
    variance = np.var([1, 2, 4, 5], ddof=1) / 4
    assert result.covariance(["mean"], observations=4)[0, 0] == pytest.approx(variance)
    assert result.shared["spare"] == result.values[1, 2]["spare"] == 4


def test_the_time_limit_stops_the_building():
    built = []

    def build(k):
        built.append(time.sleep(0.05))
        return pull(k)()

    result = in_blocks(build, range(50), "s", options={"time_limit": 0.1})
    assert result.report.status.name == "time_limit" and len(built) <= 2 and not result.values


def test_an_undefined_output_does_not_cost_the_result():
    def build(k):
        m = pull(k)()
        m.ratio = pyo.Expression(expr=pyo.log(m.s - 9))
        return m

    result = optimal(in_blocks(build, range(2), "s", outputs=["ratio", "s"]))
    assert result.values[0] == {"ratio": None, "s": pytest.approx(0.5)}


@pytest.mark.parametrize("trace", [1e-7, 4e-9, 1e-10])
def test_a_light_block_has_its_trace_amounts_right(trace):
    """Two isomers at equilibrium, whose amounts have the ratio `trace`."""

    def build(_):
        return model(
            lambda a, b: a * pyo.log(a) + b * (pyo.log(b) - math.log(trace)),
            lambda a, b: a + b == 1,
            a=(0.1, 1e-20, None),
            b=(0.1, 1e-20, None),
        )

    result = optimal(in_blocks(build, range(2), [], weights=[1, 1e-4]))
    assert result.values[1]["b"] == pytest.approx(trace, rel=1e-2)
