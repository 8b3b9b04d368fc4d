"""A grey box with one input, which records what it is given."""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pynumero.interfaces import external_grey_box as grey


class Square(grey.ExternalGreyBoxModel):
    def __init__(self):
        self.given = []

    def input_names(self):
        return ["u"]

    def output_names(self):
        return ["y"]

    def set_input_values(self, values):
        self.u = float(values[0])
        self.given.append(self.u)

    def set_output_constraint_multipliers(self, values):
        self.weight = values[0]

    def evaluate_outputs(self):
        return np.array([self.u**2])

    def evaluate_jacobian_outputs(self):
        return np.array([[2 * self.u]])

    def evaluate_hessian_outputs(self):
        return np.array([[2 * self.weight]])


def boxed(box=None, start=1.0):
    """With a Square, the answer is u = 3."""
    m = pyo.ConcreteModel()
    m.box = grey.ExternalGreyBoxBlock(external_model=box or Square())
    u, y = m.box.inputs["u"], m.box.outputs["y"]
    u.value, y.value = start, 1.0
    m.goal = pyo.Objective(expr=(y - 9) ** 2 + (u - 3) ** 2)
    return m, u, y
