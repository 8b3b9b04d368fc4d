"""Pyomo's tools that call an NLP solver by name."""

import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.contrib.mindtpy.tests.eight_process_problem import EightProcessFlowsheet
from pyomo.contrib.parmest import parmest
from pyomo.contrib.parmest.examples.rooney_biegler.rooney_biegler import RooneyBieglerExperiment
from pyomo.gdp import Disjunction
from pytest import approx

from tests.support import model

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def as_ipopt(monkeypatch):
    """For the tools that accept no other name."""
    monkeypatch.setitem(pyo.SolverFactory._cls, "ipopt", pyo.SolverFactory.get_class("cnsqp"))


def test_multistart():
    m = model(lambda x: (x**2 - 1) ** 2 + x / 2, x=(0.9, -2, 2))
    pyo.SolverFactory("multistart").solve(m, solver="cnsqp", iterations=25)
    assert m.x.value == approx(-1.0574538)


def test_gdpopt_with_highs():
    m = model(lambda x, y: (x - 3) ** 2 + (y - 2) ** 2, x=(0, -9, 9), y=(0, -9, 9))
    centres = [(0, 0), (4, 1), (2, 4), (-4, 0), (0, -5), (-3, -3)]
    m.disc = Disjunction(expr=[[(m.x - a) ** 2 + (m.y - b) ** 2 <= 1] for a, b in centres])
    solver = pyo.SolverFactory("gdpopt.enumerate")
    results = solver.solve(m, mip_solver="highs", nlp_solver="cnsqp")
    assert results.solver.termination_condition == pyo.TerminationCondition.optimal
    assert m.goal() == approx((2**0.5 - 1) ** 2)


def test_mindtpy_with_highs(as_ipopt):
    m = EightProcessFlowsheet(convex=True)
    pyo.SolverFactory("mindtpy").solve(
        m, strategy="OA", mip_solver="appsi_highs", nlp_solver="ipopt"
    )
    assert m.objective() == approx(68.00974, abs=1e-4)


def test_parmest(as_ipopt):
    data = pd.DataFrame({"hour": [1, 2, 3, 4, 5, 7], "y": [8.3, 10.3, 19.0, 16.0, 15.6, 19.8]})
    experiments = [RooneyBieglerExperiment(row) for _, row in data.iterrows()]
    _, theta = parmest.Estimator(experiments, obj_function="SSE").theta_est()
    assert dict(theta) == approx({"asymptote": 19.1426, "rate_constant": 0.5311}, abs=1e-4)
