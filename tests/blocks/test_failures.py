"""Whatever goes wrong is told in the block's name."""

import pyomo.environ as pyo
import pytest

from lsopt.errors import InputError
from tests.blocks import cases
from tests.blocks.cases import in_blocks, of_models, plant, pull
from tests.support import model


def changed(change):
    """Blocks 0 to 3, of which the last is edited."""

    def build(k):
        m = plant(k)
        if k == 3:
            change(m)
        return m

    return build


def with_data(extra):
    return {"data": lambda k: cases.plant_data(k) | (extra if k == 2 else {})}


def foreign(m, other=plant(0)):  # noqa: B008
    m.more = pyo.Constraint(expr=m.buy[0] <= other.buy[0])


BAD_INPUT = {
    "raises": (changed(lambda m: {}["sheet"]), {}, "3: build raised KeyError: 'sheet'"),
    "no model": (lambda k: plant(k) if k < 3 else None, {}, "3: build must return .* NoneType"),
    "missing": (lambda k: plant(k) if k < 3 else pull(1)(), {}, "3: shared names 'size', which"),
    "deleted": (
        changed(lambda m: m.del_component("buy")),
        {},
        "3: it uses a variable that has been",
    ),
    "misspelt": (plant, {"shared": ["sizes"]}, "0: shared names 'sizes'"),
    "not a variable": (plant, {"shared": ["price"]}, "0: shared names 'price', which is not"),
    "indexed": (plant, {"shared": lambda m, k: {"a": m.size}}, "0: .* must be a single variable"),
    "nothing shared": (plant, {"shared": None}, "0: nothing says what the blocks share"),
    "senses": (changed(lambda m: m.cost.set_sense(-1)), {}, "0 minimises and 3 maximises"),
    "bounds": (
        changed(lambda m: m.size["mill"].fix(0.1) or m.size["store"].setlb(11)),
        {},
        r"shared size\[store\] contradict each other: at least 11 in 3, and at most 10 in 0",
    ),
    "integer": (changed(lambda m: setattr(m.buy[1], "domain", pyo.Binary)), {}, r"3: buy\[1\]"),
    "foreign": (changed(foreign), {}, r"3: it uses buy\[0\] of another model"),
    "weight": (plant, {"weights": [1, 1, 1, -1]}, "3: its weight must be"),
    "no weight": (plant, {"weights": {0: 1}}, "1: weights has no entry"),
    "output": (plant, {"outputs": ["bills"]}, "0: outputs names 'bills'"),
    "unknown data": (plant, with_data({"prize": 1}), "2: data names 'prize'"),
    "unknown index": (plant, with_data({"demand": {9: 1}}), r"2: data sets demand\[9\]"),
    "text as data": (plant, with_data({"price": "1"}), "2: data gives price the value '1'"),
    "variable as data": (plant, with_data({"buy": 1}), r"2: data sets buy\[0\], a variable"),
    "row as data": (plant, with_data({"budget": 1}), "2: data sets budget, which is not a Param"),
    "Param left out": (plant, {"data": lambda k: {}}, "as built, it differs from a copy of 0"),
    "number in a row": (
        changed(lambda m: m.mill[1].set_value(1.001 * m.make[1] <= m.size["mill"])),
        with_data({}),
        r"3: as built, it differs .* in mill\[1\]",
    ),
    "number in a bound": (
        changed(lambda m: m.buy[2].setub(9)),
        with_data({}),
        r"3: as built, .* the bounds of buy\[2\]",
    ),
    "further row": (
        changed(lambda m: m.add_component("more", pyo.Constraint(expr=m.buy[0] <= 5))),
        with_data({}),
        "3: as built, .* its variables or constraints",
    ),
}


@pytest.mark.parametrize("case", BAD_INPUT)
def test_bad_input_names_the_block(case):
    check_bad_input(case)


def check_bad_input(case, **more):
    build, keywords, text = BAD_INPUT[case]
    with pytest.raises(InputError, match=text):
        in_blocks(build, range(4), **{"shared": ["size"]} | keywords | more)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((plant, [], "size"), "names is empty"),
        ((plant, [1, 1], "size"), "the block 1 is listed twice"),
        ((plant, 3, "size"), "names must list"),
        ((plant(0), [1], "size"), "build must be a function"),
        ((plant, [1], [3]), "shared lists the names"),
    ],
)
def test_a_wrong_call_is_refused(arguments, text):
    with pytest.raises(InputError, match=text):
        in_blocks(*arguments)


def test_a_row_that_the_first_block_lacks_cannot_be_copied():
    def build(_):
        m = pull(1)()
        m.cap = pyo.Param(initialize=float("inf"), mutable=True)
        m.limit = pyo.Constraint(expr=2 * m.s <= m.cap)
        return m

    with pytest.raises(InputError, match="b: a copy cannot take its data"):
        in_blocks(build, "a b c".split(), "s", data={"a": {}, "b": {"cap": 1}, "c": {}})


def outside():
    m = model(lambda s, x: s**2 + x, s=0, x=(5, 0, 1))
    m.x.fix()
    return m


ENDINGS = {
    "infeasible": (
        lambda: model(
            lambda s, x, y: x**2,
            lambda s, x, y: x**2 + y**2 <= 1,
            lambda s, x, y: x + y >= 3 + s**2,
            s=0,
            x=0,
            y=0,
        ),
        "infeasible",
        "bad: c1",
    ),
    "linear conflict": (
        lambda: model(None, lambda s, x: x + s >= 9, s=(0, 0, 4), x=(0, 0, 2)),
        "infeasible",
        "the shared s is at its upper bound 4",
    ),
    "fixed outside": (outside, "infeasible", "bad: x is fixed at 5"),
    "unbounded": (
        lambda: model(lambda s, x: -x, lambda s, x: x >= s, s=0, x=0),
        "unbounded",
        "bad: x has reached",
    ),
    "undefined": (
        lambda: model(lambda s, x: pyo.log(-1 - x**2) + s, s=0, x=1),
        "evaluation_error",
        "bad: goal applies log",
    ),
}


@pytest.mark.parametrize("case", ENDINGS)
def test_one_block_decides_the_status_and_is_named(case):
    check_ending(case)


def check_ending(case, **keywords):
    build, status, text = ENDINGS[case]
    good = lambda: model(lambda s, x: (s - 1) ** 2 + x**2, lambda s, x: x >= s, s=0, x=0)  # noqa: E731
    report = of_models({"good": good, "fine": good, "bad": build}, **keywords).report
    assert report.status.name == status and text in report.message
    assert "good:" not in report.message and "fine:" not in report.message
