"""Joined blocks against the extensive form, which Pyomo builds without any of that code."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.mpec import Complementarity, complements

import lsopt
from lsopt.errors import InputError
from lsopt.plugin.lookup import find_component
from models.blocks import by_name, extensive
from tests.blocks import cases
from tests.blocks.cases import in_blocks, of_models, optimal, plant, pull
from tests.support import model, python, solved


@given(
    weights=st.lists(st.floats(0.05, 5), min_size=1, max_size=4),
    sense=st.sampled_from([pyo.minimize, pyo.maximize]),
    copies=st.booleans(),
)
@settings(max_examples=12)
def test_values_and_duals_are_those_of_the_extensive_form(weights, sense, copies):
    names, data = range(len(weights)), cases.plant_data if copies else None
    result = optimal(
        in_blocks(lambda k: plant(k, sense), names, "size", weights=weights, data=data)
    )
    whole = extensive(lambda k: plant(k, sense), names, by_name("size"), weights)
    whole.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert result.report.objective == pytest.approx(solved(whole).objective, rel=1e-7)
    for k in names:
        mine, theirs = result.model(k), whole.component(f"block_{k}")
        assert result.shared["size[mill]"] == pytest.approx(theirs.size["mill"].value, abs=1e-4)
        assert result.values[k]["buy[2]"] == mine.buy[2].value
        assert mine.cost() == pytest.approx(theirs.cost(), rel=1e-5)
        assert mine.dual[mine.balance[1]] == pytest.approx(whole.dual[theirs.balance[1]], abs=1e-4)
    of_budgets = sum(whole.dual[whole.component(f"block_{k}").budget] for k in names)
    assert mine.dual[mine.budget] == pytest.approx(of_budgets, abs=1e-4)


def test_values_are_in_the_models_order_and_include_unused_variables():
    values = in_blocks(plant, range(2), ["size"]).values
    assert list(values) == [0, 1] and values[1]["unused"] is None
    assert list(values[1]) == [v.name for v in plant(1).component_data_objects(pyo.Var)]


def test_keys_link_a_ring_of_days():
    result = optimal(in_blocks(cases.day, range(6), cases.ring(6)))
    whole = extensive(cases.day, range(6), cases.ring(6))
    assert result.report.objective == pytest.approx(solved(whole).objective, rel=1e-7)
    assert result.values[2]["last"] == result.values[3]["first"] == result.shared[3, "level"]


def test_a_variable_under_two_keys_makes_them_one():
    with pytest.warns(UserWarning, match="only one block") as caught:
        in_blocks(cases.day, range(3), lambda m, k: {k: m.first, k + 1: m.last})
    assert "0 (0), 3 (2)" in str(caught[0].message)
    result = in_blocks(lambda k: pull(k)(), range(3), lambda m, k: {k: m.s, k + 1: m.s})
    assert result.shared == pytest.approx(dict.fromkeys(range(4), 1.0))


def test_the_tightest_bounds_and_the_first_start_hold():
    result = of_models({"a": pull(9, upper=5), "b": pull(9, upper=3), "c": pull(9, lower=1)})
    assert result.shared["s"] == pytest.approx(3)

    def wells(start):
        return lambda: model(lambda s: (s**2 - 1) ** 2, s=start)

    assert of_models({"a": wells(-2), "b": wells(2)}).shared["s"] == pytest.approx(-1)


def test_a_block_may_fix_a_shared_variable_or_leave_it_unused():
    def fixing():
        m = model(lambda s, x: (x - s) ** 2, s=4, x=0)
        m.s.fix()
        return m

    idle = lambda: model(lambda s, x: x**2, s=(0, None, 7), x=1)  # noqa: E731
    result = optimal(of_models({"pulls": pull(9), "idle": idle, "fixes": fixing}))
    assert [result.values[name]["s"] for name in result.values] == [4, 4, 4]
    assert of_models({"pulls": pull(9), "idle": idle}).model("idle").s.value == pytest.approx(7)


def test_a_repeated_row_counts_once_and_a_different_one_counts_too():
    def disc(radius):
        return lambda: model(lambda s, t: s + t, lambda s, t: s**2 + t**2 == radius, s=-1, t=0)

    result = optimal(of_models(dict.fromkeys(range(5), disc(2)), "st"))
    assert all((m := result.model(k)).dual[m.c0] == pytest.approx(-2.5) for k in range(5))
    assert of_models({0: disc(2), 1: disc(3)}, "st").report.status.name == "infeasible"


@pytest.mark.parametrize("weight", [1e-3, 1e-6])
def test_a_rare_scenario_is_solved_as_accurately_as_alone(weight):
    check_rare_scenario(weight)


def check_rare_scenario(weight, **keywords):
    weights = [0.5, 0.5, weight]
    result = optimal(in_blocks(plant, range(3), "size", weights=weights, **keywords))
    exact, alone = plant(2), plant(2)
    for m, tol in (exact, 1e-13), (alone, 1e-8):
        for part in m.size:
            m.size[part].fix(result.shared[f"size[{part}]"])
        m.budget.deactivate()
        solved(m, tol=tol)

    def error(m):
        return max(abs(find_component(m, v.name).value - v.value) for v in exact.buy.values()), abs(
            m.cost() - exact.cost()
        )

    assert (np.array(error(result.model(2))) <= 10 * np.array(error(alone)) + 1e-7).all()


def test_outputs_may_be_expressions():
    result = in_blocks(plant, range(2), "size", outputs=["buy", "make[1]", "bill", "cost"])
    m = result.model(1)
    wanted = {v.name: v.value for v in (*m.buy.values(), m.make[1])}
    assert result.values[1] == wanted | {"bill": m.bill(), "cost": m.cost()}


def test_copies_leave_the_users_model_as_it_was():
    m, built = plant(0), []
    prices = {"a": {"price": 9}, "b": {}, "c": {"demand": 2.0, "demand[1]": 3}}
    result = in_blocks(lambda name: built.append(name) or m, "a b c".split(), "size", data=prices)
    assert (
        built == ["a", "b", "c"] and m.price.value == plant(0).price.value and m.buy[0].value == 1
    )

    def edited(name):
        block = plant(0)
        block.price = 9 if name == "a" else block.price.value
        block.demand.store_values({0: 2, 1: 3, 2: 2, 3: 2} if name == "c" else {})
        return block

    plain = in_blocks(edited, "a b c".split(), "size")
    assert result.report.objective == pytest.approx(plain.report.objective, rel=1e-9)


def test_a_zero_in_one_copy_switches_its_term_off():
    def build(_):
        m = model(None, s=-1.0, x=1.0)
        m.on = pyo.Param(initialize=1, mutable=True)
        m.goal = pyo.Objective(expr=(m.s + 2) ** 2 + m.x**2 - m.on * pyo.log(m.x + 1e-30 * m.s))
        m.c = pyo.Constraint(expr=m.x <= 2 * m.on - 1)
        return m

    result = optimal(in_blocks(build, range(3), "s", data=lambda k: {"on": k % 2}))
    assert [result.values[k]["x"] for k in range(3)] == pytest.approx([-1, 0.5**0.5, -1], abs=1e-6)


def test_a_scenario_creator_of_mpi_sppy_runs_as_it_is():
    code = """
import mpisppy.utils.sputils as sputils, pyomo.environ as pyo, lsopt
from mpisppy.scenario_tree import ScenarioNode
from tests.blocks.cases import plant

def scenario_creator(name):
    m, k = plant(int(name[4:])), int(name[4:])
    m._mpisppy_probability = (1 + k) / 10
    m._mpisppy_node_list = [
        ScenarioNode("ROOT", 1.0, 1, m.size["store"], [m.size], m),
        ScenarioNode(f"ROOT_{k // 2}", 0.5, 2, m.bill, [m.make[0]], m, [m.make[1]]),
    ]
    return m

names = [f"scen{k}" for k in range(4)]
result = lsopt.solve_blocks(scenario_creator, names)
whole = sputils.create_EF(names, scenario_creator)
print(result.report.objective, pyo.SolverFactory("cnsqp").solve(whole).report.objective)
"""
    done = python(code)
    ours, theirs = map(float, done.stdout.split()[-2:])
    assert ours == pytest.approx(theirs, rel=1e-7) and "blocks: 4/4 built" in done.stderr


@pytest.mark.parametrize("hessian", ["exact", "gauss_newton"])
def test_error_bars_are_those_of_the_extensive_form(hessian):
    check_error_bars(hessian)


def check_error_bars(hessian, **keywords):
    result = optimal(in_blocks(cases.experiment, range(5), ["rate", "energy"], **keywords))
    whole = extensive(cases.experiment, range(5), by_name("rate", "energy"))
    solved(whole, solver := pyo.SolverFactory("cnsqp"))
    asked = [whole.block_0.rate, whole.block_0.energy, whole.block_4.amount, whole.block_1.amount]
    matrix = result.covariance(["rate", "energy", (4, "amount"), (1, "amount")], 30, hessian)
    assert matrix == pytest.approx(solver.covariance(asked, 30, hessian), rel=1e-5)
    return result


def test_error_bars_are_for_all_shared_variables_by_default():
    result = check_error_bars("exact")
    assert (result.covariance() == result.covariance(["rate", "energy"])).all()
    with pytest.raises(InputError, match="shared keys"):
        result.covariance([(7, "amount")])


def test_other_methods_pairs_and_kinks_work_as_on_any_model():
    quadratic = of_models({0: pull(1), 1: pull(5)}, options={"method": "bfgs"})
    assert quadratic.report.method == "bfgs" and quadratic.shared["s"] == pytest.approx(3)
    kinked = {k: lambda k=k: model(lambda s: abs(s - k), s=0) for k in (1, 2, 7)}
    assert optimal(of_models(kinked)).shared["s"] == pytest.approx(2)

    def market(k):
        m = model(lambda s, y: (s - 3) ** 2 + (y - 1) ** 2, s=0, y=0)
        m.pair = Complementarity(expr=complements(m.y >= 0, m.y - m.s + k >= 0))
        return m

    result = optimal(in_blocks(market, [1, 9], "s"))
    assert (result.values[1]["y"], result.values[9]["y"]) == pytest.approx((5 / 3, 0), abs=1e-6)


def test_a_python_function_outlives_its_dropped_model():
    def build(k):
        m = model(None, s=0)
        m.f = pyo.ExternalFunction(lambda s: (s - k) ** 2, lambda args, fixed: [2 * (args[0] - k)])
        m.goal = pyo.Objective(expr=m.f(m.s))
        return m

    assert optimal(in_blocks(build, range(5), "s")).shared["s"] == pytest.approx(2)


def test_a_stored_result_keeps_its_values():
    result = lsopt.solve_blocks(lambda k: plant(k), range(2), ["size"], progress=False)
    stored = pickle.loads(pickle.dumps(result))
    assert stored.values == dict(result.values) and stored.shared == result.shared
    with pytest.raises(InputError, match="stored copy"):
        stored.model(0)
