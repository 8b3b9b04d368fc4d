"""Optimise through a simulator that gives its outputs and their first derivatives."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from scipy.sparse import coo_matrix

import lsopt  # noqa: F401  (registers cnsqp)


class Batch(ExternalGreyBoxModel):
    """A turns into B, which decays twice as fast. The output is what is left of B."""

    def input_names(self) -> list[str]:
        return ["time"]

    def output_names(self) -> list[str]:
        return ["product"]

    def set_input_values(self, values: Any) -> None:
        self.left = np.exp(-values[0])

    def evaluate_outputs(self) -> Any:
        return np.array([self.left - self.left**2])

    def evaluate_jacobian_outputs(self) -> Any:
        return coo_matrix(([2 * self.left**2 - self.left], ([0], [0])), shape=(1, 1))


m = pyo.ConcreteModel()
m.batch = ExternalGreyBoxBlock(external_model=Batch())
m.batch.inputs["time"].bounds = 0, 5
m.batch.inputs["time"].value = 0.2
m.most = pyo.Objective(expr=m.batch.outputs["product"], sense=pyo.maximize)

pyo.SolverFactory("cnsqp").solve(m, options={"derivative_test": "first-order"})
print(f"stop after {m.batch.inputs['time'].value:.6f}; log 2 is {np.log(2):.6f}")
