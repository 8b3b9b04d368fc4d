"""`lsopt.replace_ipopt`, also beside projects that register solvers of their own."""

import warnings

import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pytest import approx

import lsopt
from tests.support import HS71_OPTIMUM, hs71, model, python, solve, solved

NAMES = [
    *((pyo.SolverFactory, name) for name in ("ipopt", "ipopt_v2", "appsi_ipopt", "cyipopt")),
    *((pyo.SolverFactory, name) for name in ("ipopt-watertap", "cyipopt-watertap")),
    (appsi.base.SolverFactory, "ipopt"),
    *((NewFactory, name) for name in ("ipopt", "ipopt_v2")),
]


@pytest.fixture
def replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with lsopt.replace_ipopt():
        yield


@pytest.mark.parametrize(("factory", "name"), NAMES)
def test_every_name_leads_here(factory, name, replaced):
    assert factory(name).solve(hs71()).report.objective == approx(HS71_OPTIMUM)


def test_it_nests_and_is_undone():
    before = pyo.SolverFactory.get_class("ipopt"), NewFactory.get_class("ipopt")
    with pytest.raises(ZeroDivisionError), lsopt.replace_ipopt():
        lsopt.replace_ipopt().undo()
        assert pyo.SolverFactory("ipopt").stands_in
        raise ZeroDivisionError
    assert (pyo.SolverFactory.get_class("ipopt"), NewFactory.get_class("ipopt")) == before
    assert "ipopt-watertap" not in pyo.SolverFactory


PROJECT = """
import pyomo.environ as pyo
class WithDefaults:  # registers itself over a solver, as IDAES does
    def __init__(self, name):
        self.solver, doc = pyo.SolverFactory.get_class(name), pyo.SolverFactory.doc(name)
        pyo.SolverFactory.unregister(name)
        pyo.SolverFactory.register(name, doc)(self)
    def __call__(self):
        return self.solver(options={"max_iter": 200})
class Wrapper:
    options = {"max_iter": None}
WithDefaults("ipopt"); pyo.SolverFactory.register("ipopt-watertap")(Wrapper)
"""
REPLACE = "import lsopt; replacement = lsopt.replace_ipopt()\n"
SHOW = """
for name in "ipopt", "ipopt-watertap":
    solver = pyo.SolverFactory(name)
    print(type(solver).__module__.split(".")[0], solver.options["max_iter"])
"""


@pytest.mark.parametrize("start", [PROJECT + REPLACE, REPLACE + PROJECT], ids=["after", "before"])
def test_the_order_of_imports_does_not_matter(start):
    lines = python(start + SHOW + "replacement.undo()" + SHOW).stdout.splitlines()
    assert lines == ["lsopt 200", "lsopt None", "pyomo 200", "__main__ None"]


def test_the_projects_default_options_give_no_warning(replaced):
    of_idaes = {"nlp_scaling_method": "gradient-based", "tol": 1e-6, "linear_solver": "ma57"}
    of_watertap = {"acceptable_constr_viol_tol": 1e-8, "ignore_variable_scaling": False}
    of_watertap |= {"bound_relax_factor": 0.0, "honor_original_bounds": "no"}
    writer = {"scale_model": True, "linear_presolve": True}
    with warnings.catch_warnings(action="error"):
        solved(hs71(), pyo.SolverFactory("ipopt_v2", options=of_idaes, writer_config=writer))
        solved(hs71(), pyo.SolverFactory("ipopt-watertap", options=of_watertap))
    with pytest.warns(UserWarning, match="mu_target"):
        solved(hs71(), pyo.SolverFactory("ipopt"), mu_target=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_option_file_is_read_in_ipopts_place(replaced, tmp_path, encoding):
    text = '# a comment\nmax_iter 2  # another\n\noutput_file "my log.txt"\n'
    (tmp_path / "ipopt.opt").write_text(text, encoding, newline="\r\n")
    assert solve(hs71(), pyo.SolverFactory("ipopt"), max_iter=50).report.iterations == 2
    assert (tmp_path / "my log.txt").exists()
    solved(hs71(), pyo.SolverFactory("cnsqp"))
    (tmp_path / "other.opt").write_text("max_iter")
    with pytest.raises(ValueError, match="no value for 'max_iter'"):
        solve(hs71(), pyo.SolverFactory("ipopt"), option_file_name="other.opt")


def test_pyros_with_a_time_limit(replaced):
    from pyomo.contrib import pyros

    m, solver = model(lambda x: -x, x=(1, 0, 9)), pyo.SolverFactory("ipopt")
    m.q = pyo.Param(initialize=1, mutable=True)
    m.row = pyo.Constraint(expr=m.q * m.x**2 <= 4)
    uncertain = pyros.BoxSet([(0.5, 2)])
    pyo.SolverFactory("pyros").solve(m, [m.x], [], [m.q], uncertain, solver, solver, time_limit=99)
    assert m.x.value == approx(2**0.5, rel=1e-3)


def test_parmests_reduced_hessian_needs_no_ipopt(replaced):
    from pyomo.contrib.pynumero.asl import AmplInterface

    if not AmplInterface.available():
        pytest.skip("PyNumero's library is not installed")
    from pyomo.contrib.interior_point.inverse_reduced_hessian import inv_reduced_hessian_barrier

    m = model(lambda x, y: (x - 1) ** 2 + y**2, lambda x, y: y == 2 * x, x=0, y=0)
    assert inv_reduced_hessian_barrier(m, [m.x])[1][0, 0] == approx(0.1)
