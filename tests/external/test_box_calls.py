"""What a grey box is asked, and how its answers are read."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError
from pytest import approx
from scipy import sparse

import lsopt
from tests.support import solve, solved
from tests.support_boxes import Square, boxed


class Cost(Square):
    """u - log u, least at 1. Newton's step from 5 leaves the domain."""

    def __init__(self, raising):
        super().__init__()
        self.raising = raising

    def check(self, method):
        if self.u <= 0 and method == self.raising:
            raise PyNumeroEvaluationError("u must be positive")

    def set_input_values(self, values):
        super().set_input_values(values)
        self.check("inputs")

    def evaluate_outputs(self):
        self.check("outputs")
        return np.array([self.u - math.log(self.u)])

    def evaluate_jacobian_outputs(self):
        return np.array([[1 - 1 / self.u]])

    def evaluate_hessian_outputs(self):
        return np.array([[self.weight / self.u**2]])


@pytest.mark.parametrize("raising", ["inputs", "outputs"])
def test_pynumeros_error_shortens_the_step(raising):
    m, u, y = boxed(box := Cost(raising), start=5.0)
    m.goal.expr = y
    solved(m)
    assert u.value == approx(1) and min(box.given) <= 0


def test_a_box_that_is_nowhere_defined_gives_a_result():
    m, u, _ = boxed(Cost("inputs"), start=-50.0)
    u.setub(-1)
    assert solve(m).report.status.name == "evaluation_error"


class Product(Square):
    def __init__(self, layout):
        self.layout = layout

    def input_names(self):
        return ["u", "v"]

    def set_input_values(self, values):
        self.point = np.array(values)

    def evaluate_outputs(self):
        return np.array([self.point.prod()])

    def evaluate_jacobian_outputs(self):
        return self.point[None, ::-1]

    def evaluate_hessian_outputs(self):
        return self.layout(self.weight * np.array([[0, 1.0], [1, 0]]))


@pytest.mark.parametrize("layout", [np.tril, np.triu, np.array, sparse.tril, sparse.triu])
def test_either_triangle_of_a_hessian_serves(layout):
    m, u, y = boxed(Product(layout), start=0.0)  # a saddle
    (v := m.box.inputs["v"]).value = 0.0
    m.goal.expr = 3 * y + u**2 + v**2 + u**4 + v**4
    assert solved(m).objective == approx(-0.125)


def test_a_box_gets_no_inputs_twice_and_is_left_at_the_solution():
    (m, u, y), solver = boxed(box := Square()), pyo.SolverFactory("cnsqp")
    m.target = pyo.Param(initialize=9, mutable=True)
    m.goal.expr = (y - m.target) ** 2
    solved(m, solver)
    assert box.u == u.value and all(a != b for a, b in itertools.pairwise(box.given))
    box.set_input_values([7.0])
    assert solver.sensitivity(m.target)[u] == approx(1 / 6) and box.u == u.value


def test_a_multistart_moves_a_boxs_inputs():
    m, u, y = boxed()
    u.bounds, m.goal.expr = (-4, 4), (y - 9) ** 2 + u
    with ThreadPoolExecutor(1) as executor:
        outcomes = lsopt.sweep(m, starts=6, executor=executor, progress=False)
    best = min(outcomes, key=lambda outcome: outcome.objective)
    assert best.values["box.inputs[u]"] == approx(-3.0138, abs=1e-4)
