"""Twelve on/off decisions in a control problem of 1,200 variables, with a live log."""

import pyomo.environ as pyo

import lsopt  # noqa: F401  (registers cnsqp)
from models.integers import switched_control

m = switched_control()
results = pyo.SolverFactory("cnsqp").solve(m, tee=True, options={"time_limit": 60})
print("Fishing is on in the periods", [period for period in m.on if m.on[period].value])
