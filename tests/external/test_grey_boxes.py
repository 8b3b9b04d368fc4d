"""Pyomo's ExternalGreyBoxBlock."""

import importlib
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces import external_grey_box as grey
from scipy import sparse

from lsopt.errors import ModelError
from tests.support import solve, solved

EXAMPLES = "pyomo.contrib.pynumero.examples.external_grey_box"


@pytest.fixture
def examples(monkeypatch):
    """Imports one of Pyomo's examples, whose solver is then cnsqp."""
    factory = pyo.SolverFactory

    def stand_in(_):
        options = {}

        def run(m, tee=False, return_nlp=False):
            results = factory("cnsqp").solve(m, options=options)
            return (results, None) if return_nlp else results

        return SimpleNamespace(config=SimpleNamespace(options=options), solve=run)

    monkeypatch.setattr(pyo, "SolverFactory", stand_in)
    return lambda name: importlib.import_module(f"{EXAMPLES}.{name}")


def test_pyomos_reactor_by_outputs(examples):
    m = examples("react_example.maximize_cb_outputs").maximize_cb_outputs()
    assert m.reactor.inputs["sv"].value == pytest.approx(1.34381, abs=5e-4)
    assert m.reactor.outputs["cb"].value == pytest.approx(1072.4372, abs=5e-3)


@pytest.mark.parametrize(
    "form", ["output", "hessian_with_output", "output_scaling", "obj", "pyomo_variables"]
)
def test_pyomos_reactor_by_residuals(examples, form):
    module = examples("react_example.maximize_cb_ratio_residuals")
    m = getattr(module, f"maximize_cb_ratio_residuals_with_{form}")()
    assert m.reactor.inputs["sv"].value == pytest.approx(1.26541996, abs=5e-4)
    assert m.reactor.inputs["cb"].value == pytest.approx(1071.7410089, abs=5e-3)


@pytest.mark.parametrize("form", ["unconstrained", "constrained", "constrained_with_hessian"])
def test_pyomos_boxes_with_an_objective(examples, form):
    m = getattr(examples("external_with_objective"), f"solve_{form}")()  # it checks its answer
    assert m.z.value == pytest.approx(m.grey_box.inputs["x"].value + 1)


def test_pyomos_parameter_estimation(examples, tmp_path):
    examples("param_est.generate_data").generate_data_external(5, 200, 5, 42).to_csv(
        tmp_path / "data.csv"
    )
    m = examples("param_est.perform_estimation").perform_estimation_external(tmp_path / "data.csv")
    assert m.UA.value == pytest.approx(204.43761, abs=5e-4)


class Valley(grey.ExternalGreyBoxModel):
    """Its output is Rosenbrock's function of each two neighbouring inputs, summed."""

    def __init__(self, n=2):
        self.n = n

    def input_names(self):
        return [f"u{k}" for k in range(self.n)]

    def output_names(self):
        return ["depth"]

    def set_input_values(self, values):
        self.a, self.b = values[:-1], values[1:]

    def evaluate_outputs(self):
        return np.array([np.sum(10 * (self.b - self.a**2) ** 2 + (1 - self.a) ** 2)])

    def evaluate_jacobian_outputs(self):
        bend = 20 * (self.b - self.a**2)
        slopes = np.append(-2 * self.a * bend - 2 * (1 - self.a), 0) + np.append(0, bend)
        return sparse.coo_matrix(slopes[None])  # which drops the entries that are zero


class Curved(Valley):
    def set_output_constraint_multipliers(self, values):
        self.weight = values[0]

    def evaluate_hessian_outputs(self):
        (a,), (b,) = self.a, self.b
        return sparse.coo_matrix(
            self.weight * np.array([[120 * a**2 - 40 * b + 2, 0], [-40 * a, 20]])
        )


def valley(box, start=0.0):
    m = pyo.ConcreteModel()
    m.box = grey.ExternalGreyBoxBlock(external_model=box)
    for variable in m.box.inputs.values():
        variable.value = start
    m.goal = pyo.Objective(expr=m.box.outputs["depth"])
    return m


def inputs(m):
    return [variable.value for variable in m.box.inputs.values()]


@pytest.mark.parametrize("box", [Valley(), Curved(), Valley(12), Valley(400)])
def test_with_a_hessian_a_quasi_newton_block_or_limited_memory(box):
    notes = " ".join(solved(m := valley(box, 0.5)).notes)
    assert inputs(m) == pytest.approx([1] * box.n, abs=1e-4)
    assert ("quasi-Newton" in notes) == (box.n < 400 and not isinstance(box, Curved))
    assert ("lbfgs" in notes) == (box.n == 400)


@pytest.mark.parametrize("kind", [Valley, Curved])
def test_fixed_inputs_re_solves_and_error_bars(kind):
    m, solver = valley(kind()), pyo.SolverFactory("cnsqp")
    for a in (2.0, 3.0):
        m.box.inputs["u0"].fix(a)
        solved(m, solver)
        assert inputs(m) == pytest.approx([a, a**2])
    m.box.inputs["u0"].unfix()
    solved(m, solver)
    expected = np.linalg.inv([[82, -40], [-40, 20]])
    assert solver.covariance(m.box.inputs) == pytest.approx(expected, rel=1e-4)


def test_one_variable_as_two_inputs():
    m = pyo.ConcreteModel()
    m.x, m.depth, m.box = pyo.Var(initialize=2), pyo.Var(), grey.ExternalGreyBoxBlock()
    m.x.setlb(0.5)  # there is another minimum below
    m.box.set_external_model(Curved(), inputs=[m.x, m.x], outputs=[m.depth])
    m.goal, solver = pyo.Objective(expr=m.depth), pyo.SolverFactory("cnsqp")
    solved(m, solver)
    assert m.x.value == pytest.approx(1) and solver.covariance([m.x])[0, 0] == pytest.approx(1 / 22)


def test_a_saddle_of_a_box_without_hessians_is_left():
    m = valley(Valley(), 1.0)
    m.goal.sense = pyo.maximize
    for variable in m.box.inputs.values():
        variable.bounds = 0, 2
    assert solved(m).objective > 1


def test_an_exception_reaches_the_user_and_leaves_the_model():
    class Failing(Valley):
        def evaluate_outputs(self):
            if self.a[0] > 0.5:
                raise ZeroDivisionError("in the simulator")
            return super().evaluate_outputs()

    with pytest.raises(ZeroDivisionError, match="in the simulator"):
        solve(m := valley(Failing()))
    assert inputs(m) == [0, 0]


def test_a_nan_shortens_the_step():
    class Fenced(Valley):
        refusals = 0

        def evaluate_outputs(self):
            self.refusals += self.b[0] < -0.1
            return super().evaluate_outputs() + (np.nan if self.b[0] < -0.1 else 0)

    m = valley(box := Fenced())
    m.box.inputs["u0"].value, m.box.inputs["u1"].value = -1.2, 1.44
    solved(m)
    assert box.refusals and inputs(m) == pytest.approx([1, 1], abs=1e-5)


def test_a_wrong_jacobian_is_named_and_is_no_success():
    class Wrong(Valley):
        def evaluate_jacobian_outputs(self):
            return sparse.coo_matrix(super().evaluate_jacobian_outputs() + np.array([[0, 0.5]]))

    report = solve(valley(Wrong())).report
    assert report.status.name == "stalled"
    assert "evaluate_jacobian_outputs of box" in report.message and "depth by u1" in report.message


def test_a_wrong_shape_and_a_missing_model_are_explained():
    class Wide(Valley):
        def evaluate_jacobian_outputs(self):
            return sparse.eye(3)

    with pytest.raises(ModelError, match=r"evaluate_jacobian_outputs of box.*\(1, 2\)"):
        solve(valley(Wide()))
    m = valley(Valley())
    m.empty = grey.ExternalGreyBoxBlock()
    with pytest.raises(ModelError, match="empty has no external model"):
        solve(m)
