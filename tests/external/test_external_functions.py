import math
import shutil
import subprocess

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from lsopt.compiling.compiled import CompiledModel
from lsopt.plugin.solver import Cnsqp
from tests.support import EXECUTABLE, ROOT, dense_hessian, model, solve, solved


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("no C compiler")
    path = tmp_path_factory.mktemp("library") / "functions.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", ROOT / "tests/external/function_library.c", "-o", path, "-lm"],
        check=True,
    )
    return str(path)


def plant(library, name="energy"):
    m = model(lambda p, t: p + t, p=(2, 0.1, None), t=(2, 0.1, None))
    m.energy = pyo.ExternalFunction(library=library, function=name)
    m.duty = pyo.Constraint(expr=m.energy("steam", m.p, m.t) == 2 * math.e)
    return m


@pytest.mark.parametrize(
    "solver",
    [
        lambda: pyo.SolverFactory("cnsqp"),
        lambda: pyo.SolverFactory("asl", executable=EXECUTABLE, solver="cnsqp"),
    ],
    ids=["in process", "executable"],
)
def test_a_compiled_library(library, solver):
    m = plant(library)
    pyo.assert_optimal_termination(solver().solve(m))
    assert (m.p.value, m.t.value) == approx((math.e, math.e))


def test_nested_calls_have_exact_derivatives(library):
    def functions(energy):
        m = model(None, p=1.5, t=2.5)
        m.energy = pyo.ExternalFunction(library=library, function="energy")
        call = m.energy if energy is None else energy
        m.goal = pyo.Objective(expr=m.p * call("air", m.p * m.t, 3 + call("steam", m.t, m.p)) ** 2)
        return CompiledModel(m, Cnsqp().config.writer_config).functions

    ours, plain = (
        functions(None),
        functions(lambda fluid, p, t: (1 + (fluid == "steam")) * p * pyo.log(t)),
    )
    x = np.array([1.5, 2.5])
    assert ours.gradient(x) == approx(plain.gradient(x), rel=1e-12)
    assert dense_hessian(ours, x) == approx(dense_hessian(plain, x), rel=1e-12)


def test_a_missing_function_is_named(library):
    with pytest.raises(ValueError, match="has no external function 'entropy'"):
        solve(plant(library, "entropy"))


def test_a_callback_that_raises_outside_its_domain():
    m = model(None, x=5)
    m.f = pyo.ExternalFunction(lambda x: x - math.log(x))
    m.goal = pyo.Objective(expr=m.f(m.x))
    solved(m)
    assert m.x.value == approx(1)
    m.x.bounds, m.x.value = (-2, -1), -1.5
    assert "goal applies the external function f to -1.5" in solve(m).solver.message


def with_function(library, name, start):
    m = model(None, x=start)
    m.f = pyo.ExternalFunction(library=library, function=name)
    return m


def test_a_librarys_error_is_not_taken_for_a_value(library):
    m = with_function(library, "cost", 5.3)
    m.goal = pyo.Objective(expr=m.f(m.x))
    solved(m)
    assert m.x.value == approx(1)
    m.x.bounds, m.x.value = (-2, -1), -1.5
    assert "cost (-1.5 is not positive)" in solve(m).solver.message


@pytest.mark.parametrize("kind", ["number", "Param", "fixed", "named"])
def test_a_library_is_told_of_constant_arguments_and_may_lack_a_hessian(library, kind):
    m = with_function(library, "distance", 5.3)
    m.p, m.v = pyo.Param(mutable=True, initialize=2), pyo.Var(initialize=2)
    m.v.fix()
    m.named = pyo.Expression(expr=m.p + m.v - 2)
    constant = {"number": 2, "Param": m.p, "fixed": m.v, "named": m.named}[kind]
    m.goal = pyo.Objective(expr=m.f(constant, m.x) + (m.x - 6) ** 2)
    assert solved(m).iterations <= 2
    assert m.x.value == approx(4)


def test_a_call_whose_arguments_are_all_fixed(library):
    m, solver = with_function(library, "distance", 0), pyo.SolverFactory("cnsqp")
    m.v = pyo.Var()
    m.named = pyo.Expression(expr=m.v + 1)
    m.goal = pyo.Objective(expr=(m.x - m.f(1, m.named)) ** 2)
    for number in (2, 3):
        m.v.fix(number)
        solved(m, solver)
        assert m.x.value == approx(number**2)


def test_mixed_arguments_and_the_support_routines(library):
    m = with_function(library, "largest", 0)
    m.row = pyo.Constraint(expr=m.f(m.x, 3, "8", 5, "-20") + m.f(m.x, 2) == 5)
    solved(m)
    assert m.x.value == approx(0.5)
    m.row.set_value(m.f(m.x) == 5)
    with pytest.raises(ValueError, match="largest takes at least 2 arguments, not 1"):
        solve(m)


def test_many_calls_each_get_their_own_error(library):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(300), initialize=lambda _, k: 0.1 + k / 30)
    m.f = pyo.ExternalFunction(library=library, function="cost")
    m.goal = pyo.Objective(expr=sum(m.f(x / (1 + k)) for k, x in m.x.items()))
    solved(m)
    assert [x.value for x in m.x.values()] == approx(list(range(1, 301)), rel=1e-4)


def test_a_callbacks_constant_argument_is_not_moved():
    m, centres, flags = model(None, x=1), {1: 1.0, 2: 4.0}, []
    m.f = pyo.ExternalFunction(lambda k, x: (x - centres[k]) ** 2)
    m.g = pyo.ExternalFunction(
        lambda k, x: k * x, lambda arguments, fixed: flags.append(fixed) or [math.nan, arguments[0]]
    )
    m.goal = pyo.Objective(expr=m.f(2, m.x) + m.g(2, m.x))
    solved(m)
    assert m.x.value == approx(3)
    assert {tuple(fixed) for fixed in flags} == {(True, False)}
