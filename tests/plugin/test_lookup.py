from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from lsopt.plugin.lookup import find_component


def plant():
    m = pyo.ConcreteModel()
    m.unit = pyo.Block(range(4))
    for unit in m.unit.values():
        unit.flow = pyo.Var(range(30), ["gas", "heavy oil"])
    return m


def test_threads_find_their_own_components_while_others_use_pyomos_lexer():
    m = plant()

    def mistakes(k):
        flows = [(v.name, v) for v in m.unit[k].flow.values()] * 20
        if not k:  # as a user's `build` may
            for name, _ in flows:
                m.find_component(name)
        return [name for name, v in flows if find_component(m, name) is not v]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(mistakes, range(4))) == [[]] * 4


@pytest.mark.parametrize("name", ["unit[9].flow", "unit[0", "unit]", "unit[0].flow[1,'oil']", "?"])
def test_a_text_that_names_nothing(name):
    assert find_component(plant(), name) is None
