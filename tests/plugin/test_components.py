"""Every active component reaches the solver or is refused by name, wherever it is declared."""

import importlib

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo import dae, gdp, mpec, network
from pyomo.contrib import cp
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.contrib.pynumero.interfaces import external_grey_box as grey
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pytest import approx

from lsopt.cli import main
from lsopt.plugin.loader import Loader
from tests.support import breaches, model, solved
from tests.support_boxes import Square, boxed


@declare_custom_block("OwnType", new_ctype=True)
class OwnTypeData(BlockData):
    pass


def capped(block, x):
    block.cap = pyo.Constraint(expr=x <= 1)


def through(make, use=lambda part: part):
    """Declares a component, and a row that holds x at 1 by means of it."""

    def declare(b, x):
        b.part = make(b, x)
        b.cap = pyo.Constraint(expr=x <= use(b.part))

    return declare


def alone(make):
    return lambda b, x: b.add_component("part", make(b, x))


def listed(kind, entry):
    return lambda b, x: (b.add_component("part", kind()), b.part.add(entry(b, x)))


def in_box(b, x):
    b.part = ExternalGreyBoxBlock()
    b.part.set_external_model(Square(), inputs=[x])
    b.part.outputs["y"].setub(1)


def with_integral(b, x):
    b.t = dae.ContinuousSet(bounds=(0, 1))
    b.part = dae.Integral(b.t, wrt=b.t, rule=lambda b, t: x)
    b.cap = pyo.Constraint(expr=b.part <= 1)


def with_derivative(b, x):
    b.t = dae.ContinuousSet(bounds=(0, 1))
    b.z = pyo.Var(b.t, bounds=(0, 1))
    b.part = dae.DerivativeVar(b.z)
    b.cap = pyo.Constraint(expr=x == b.part[1])
    pyo.TransformationFactory("dae.finite_difference").apply_to(b, nfe=1)


def with_arc(b, x):
    b.z = pyo.Var(bounds=(0, 1))
    b.here, b.there = network.Port(initialize={"v": x}), network.Port(initialize={"v": b.z})
    b.part = network.Arc(ports=(b.here, b.there))


def with_piecewise(b, x):
    b.z, x.bounds = pyo.Var(), (0, 3)
    settings = {"pw_pts": [0, 1, 2, 3], "f_rule": [0, 2, 1, 3], "pw_constr_type": "EQ"}
    b.part = pyo.Piecewise(b.z, x, **settings)


def with_sos(b, x):
    b.z = pyo.Var([0, 1])
    b.part = pyo.SOSConstraint(var=b.z, sos=1)


def with_logic(b, x):
    b.on = pyo.BooleanVar()
    b.part = pyo.LogicalConstraint(expr=b.on)


def with_interval(b, x):
    b.part = cp.IntervalVar(length=1)
    b.cap = pyo.Constraint(expr=x <= b.part.start_time)


def only_objective(make):
    def declare(b, x):
        b.model().goal.deactivate()
        make(b, x)

    return declare


def pair(x):
    return mpec.complements(x <= 1, x - 5 <= 0)


HOLDING = {  # each moves x from 3 to 1
    "Block": alone(lambda b, x: pyo.Block(rule=lambda inner: capped(inner, x))),
    "ConcreteModel": lambda b, x: (b.add_component("part", pyo.ConcreteModel()), capped(b.part, x)),
    "BuildAction": alone(lambda b, x: pyo.BuildAction(rule=lambda _: x.setub(1))),
    "Complementarity": alone(lambda b, x: mpec.Complementarity(expr=pair(x))),
    "ComplementarityList": listed(mpec.ComplementarityList, lambda b, x: pair(x)),
    "Constraint": capped,
    "ConstraintList": listed(pyo.ConstraintList, lambda b, x: x <= 1),
    "ContinuousSet": with_derivative,
    "DerivativeVar": with_derivative,
    "Integral": with_integral,
    "Expression": through(lambda b, x: pyo.Expression(expr=2 - x)),
    "ExternalFunction": through(
        lambda b, x: pyo.ExternalFunction(lambda a: a), lambda part: part(1.0)
    ),
    "ExternalGreyBoxBlock": in_box,
    "Objective": only_objective(alone(lambda b, x: pyo.Objective(expr=(x - 1) ** 2))),
    "ObjectiveList": only_objective(listed(pyo.ObjectiveList, lambda b, x: (x - 1) ** 2)),
    "Param": through(lambda b, x: pyo.Param(initialize=1, mutable=True)),
    "RangeSet": through(lambda b, x: pyo.RangeSet(1), len),
    "Set": through(lambda b, x: pyo.Set(initialize=[7]), len),
    "Var": through(lambda b, x: pyo.Var(bounds=(0, 1))),
    "VarList": through(lambda b, x: pyo.VarList(bounds=(0, 1)), lambda part: part.add()),
}
REFUSED = {
    "Arc": with_arc,
    "Disjunct": alone(lambda b, x: gdp.Disjunct(rule=lambda inner: capped(inner, x))),
    "Disjunction": alone(lambda b, x: gdp.Disjunction(expr=[[x <= 1], [x >= 9]])),
    "IntervalVar": with_interval,
    "LogicalConstraint": with_logic,
    "LogicalConstraintList": listed(pyo.LogicalConstraintList, lambda b, x: x <= 1),
    "MatrixConstraint": alone(lambda b, x: MatrixConstraint([1], [0], [0, 1], [None], [1], [x])),
    "OwnType": alone(lambda b, x: OwnType(rule=lambda inner: capped(inner, x))),  # noqa: F821
    "Piecewise": with_piecewise,
    "PiecewiseLinearFunction": through(
        lambda b, x: PiecewiseLinearFunction(points=[0, 1, 3], function=abs),
        lambda part: part(part.model().x),
    ),
    "SOSConstraint": with_sos,
    "SequenceVar": alone(lambda b, x: cp.SequenceVar()),
}
# These say nothing of the solution until a component above uses them.
INERT = "BooleanVar BooleanVarList BuildCheck Connector Port Suffix AbstractModel Model".split()


def host(m, kind):
    """A block of that kind, whose own meaning leaves x alone."""
    if kind == "model":
        return m
    if kind == "block":
        m.host = pyo.Block()
    elif kind == "pair":
        m.spare = pyo.Var()
        m.host = mpec.Complementarity(expr=mpec.complements(m.spare >= 0, m.spare >= 2))
    else:
        m.host = ExternalGreyBoxBlock(external_model=Square())
        m.host.inputs["u"].fix(2)
    if kind == "block in a box":
        m.host.inner = pyo.Block()
        return m.host.inner
    return m.host


HOSTS = pytest.mark.parametrize("kind", ["model", "block", "pair", "box", "block in a box"])


def test_every_type_that_pyomo_has_is_listed():
    importlib.import_module("pyomo.contrib.piecewise")
    assert set(ModelComponentFactory) <= {*HOLDING, *REFUSED, *INERT}


@HOSTS
@pytest.mark.parametrize("name", HOLDING)
@pytest.mark.parametrize("is_solved_before", [False, True])
def test_it_reaches_the_solver(name, kind, is_solved_before):
    m, solver = model(lambda x: (x - 3) ** 2, x=0.5), pyo.SolverFactory("cnsqp")
    block = host(m, kind)
    if is_solved_before:
        solved(m, solver)
    HOLDING[name](block, m.x)
    solved(m, solver)
    assert m.x.value == approx(1, abs=1e-5) and not breaches(m)


@HOSTS
@pytest.mark.parametrize("name", REFUSED)
def test_it_is_refused_by_name(name, kind):
    m = model(lambda x: (x - 3) ** 2, x=0.5)
    REFUSED[name](host(m, kind), m.x)
    with pytest.raises(ValueError, match="part"):
        solved(m)
    assert m.x.value == 0.5


def test_a_derivative_that_is_not_discretised_is_named():
    m = model(lambda x: x**2, x=1)
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.z = pyo.Var(m.t)
    m.speed = dae.DerivativeVar(m.z)
    m.law = pyo.Constraint(expr=m.speed[1] == m.x)
    with pytest.warns(UserWarning, match="speed is not discretised"):
        solved(m)


def test_of_several_objectives_the_first_nonlinear_one_counts():
    m = model(lambda x: x, x=(1, 0, 9))
    m.curved = pyo.Objective(expr=(m.x - 2) ** 2)
    with pytest.warns(UserWarning, match="only curved is used, not goal"):
        solved(m)
    assert m.x.value == approx(2)


def test_a_box_solved_by_itself_keeps_its_rows():
    m, u, y = boxed()
    m.box.wish = pyo.Constraint(expr=y == 16)
    solved(m.box)
    assert u.value == approx(4)


def test_a_deactivated_or_indexed_block_is_not_solved():
    m = pyo.ConcreteModel()
    m.units = pyo.Block([1, 2])
    m.units[1].deactivate()
    for block, cause in ((m.units, "units is indexed"), (m.units[1], r"units\[1\] is deactivated")):
        with pytest.raises(ValueError, match=cause):
            solved(block)


def test_a_kernel_models_cone_holds():
    m = pmo.block()
    m.x, m.r = pmo.variable(value=0.5), pmo.variable(lb=0, ub=1, value=1)
    m.goal, m.cone = pmo.objective((m.x - 3) ** 2), pmo.conic.quadratic(m.r, [m.x])
    solved(m)
    assert m.x.value == approx(1)


SIDES = {
    "two lower": lambda x, y: (x >= 0, y >= 0),
    "two upper": lambda x, y: (-x <= 0, -y <= 0),
    "mixed": lambda x, y: (x >= 0, -y <= 0),
    "a variable's upper": lambda x, y: (x <= 3, y >= 0),
    "range": lambda x, y: (pyo.inequality(0, x, 5), y),
}


def paired(sides):
    """Without the pair the answer is (2, 1)."""
    m = model(lambda x, y: (x - 2) ** 2 + 0.1 * (y - 1) ** 2, x=2, y=0.1)
    m.pair = mpec.Complementarity(expr=mpec.complements(*SIDES[sides](m.x, m.y)))
    return m


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("transformation", ["mpec.nl", "mpec.standard_form"])
@pytest.mark.parametrize("is_cloned", [False, True])
def test_a_pair_survives_a_transformation(sides, transformation, is_cloned):
    pyo.TransformationFactory(transformation).apply_to(m := paired(sides))
    solved(m := m.clone() if is_cloned else m)
    assert (m.x.value, m.y.value) == approx((2, 0), abs=1e-6)


@pytest.mark.parametrize("sides", SIDES)
def test_the_kept_file_holds_the_pairs(sides, tmp_path, capsys):
    solver = pyo.SolverFactory("cnsqp")
    solver.solve(paired(sides), working_dir=tmp_path, symbolic_solver_labels=True)
    assert solver.solve(next(tmp_path.glob("*.nl"))).report.objective == approx(0.1)
    assert main([str(next(tmp_path.glob("*.nl")))]) == 0


def test_no_file_is_kept_that_would_lack_a_box(tmp_path):
    pyo.SolverFactory("cnsqp").solve(boxed()[0], working_dir=tmp_path)
    assert [path.suffix for path in tmp_path.iterdir()] == [".log"]
    assert "cannot hold the grey box box" in next(tmp_path.iterdir()).read_text()


def test_kept_files_overwrite_nothing(tmp_path):
    m = paired("range")
    m.name = "plant"
    (tmp_path / "plant.log").write_text("my notes")
    for _ in range(2):
        pyo.SolverFactory("cnsqp").solve(m, working_dir=tmp_path)
    assert (tmp_path / "plant.log").read_text() == "my notes"
    assert len(list(tmp_path.glob("plant_*.nl"))) == 2


def test_a_pair_follows_its_bounds_to_infinity():
    """x is the projection of the target onto its bounds."""
    m, solver, inf = model(None, x=0), pyo.SolverFactory("cnsqp"), float("inf")
    m.given = pyo.Param(["lower", "upper", "target"], initialize=-inf, mutable=True)
    lower, upper, target = m.given.values()
    m.pair = mpec.Complementarity(
        expr=mpec.complements(pyo.inequality(lower, m.x, upper), m.x - target)
    )
    for low, high in (-inf, inf), (-1, inf), (-inf, 1), (-1, 1), (-inf, inf):
        for wanted in -3, 0.5, 3:
            lower.value, upper.value, target.value = low, high, wanted
            solved(m, solver)
            assert m.x.value == approx(min(max(wanted, low), high), abs=1e-6)


def test_a_bound_that_is_never_reached_holds_its_partner_at_zero():
    m = model(lambda x, y: (x + 2) ** 2 + (y - 1) ** 2, x=1, y=1)
    m.lower = pyo.Param(initialize=-float("inf"), mutable=True)
    m.pair = mpec.Complementarity(expr=mpec.complements(m.x >= m.lower, m.y >= 0))
    solved(m)
    assert (m.x.value, m.y.value) == approx((-2, 0), abs=1e-6)


def test_every_sub_block_may_have_a_dual_suffix(monkeypatch):
    m, calls = pyo.ConcreteModel(), []
    m.units = pyo.Block(range(30))
    for unit in m.units.values():
        unit.x, unit.dual = pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
        unit.limit = pyo.Constraint(expr=unit.x <= 1)
    m.goal = pyo.Objective(expr=sum((unit.x - 2) ** 2 for unit in m.units.values()))
    duals = Loader.get_duals
    monkeypatch.setattr(Loader, "get_duals", lambda self: calls.append(1) or duals(self))
    solved(m)
    assert m.units[0].dual[m.units[7].limit] == approx(-2) and len(calls) <= 2


def test_a_boxs_own_objective_is_reported():
    class Bowl(grey.ExternalGreyBoxModel):
        def input_names(self):
            return ["u"]

        def set_input_values(self, values):
            self.u = values[0]

        def has_objective(self):
            return True

        def evaluate_objective(self):
            return (self.u - 1) ** 2 + 7

        def evaluate_grad_objective(self):
            return np.array([2 * (self.u - 1)])

    m = pyo.ConcreteModel()
    m.box = grey.ExternalGreyBoxBlock(external_model=Bowl())
    assert NewFactory("cnsqp").solve(m).incumbent_objective == approx(7)
    assert pyo.SolverFactory("cnsqp").solve(m).problem.upper_bound == approx(7)
