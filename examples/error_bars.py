"""Fit a decay, and give each parameter its standard error."""

import math
import random

import pyomo.environ as pyo

import lsopt  # noqa: F401  (registers cnsqp)

noise = random.Random(0)
data = [(t / 4, 3 * math.exp(-0.7 * t / 4) + noise.gauss(0, 0.02)) for t in range(30)]

m = pyo.ConcreteModel()
m.amount, m.rate = pyo.Var(initialize=1), pyo.Var(initialize=1)
m.misfit = pyo.Objective(expr=sum((m.amount * pyo.exp(-m.rate * t) - y) ** 2 for t, y in data))

solver = pyo.SolverFactory("cnsqp")
solver.solve(m)
fitted = [m.amount, m.rate]
covariance = solver.covariance(fitted, observations=len(data))
for variable, variance in zip(fitted, covariance.diagonal(), strict=True):
    print(f"{variable.name} = {variable.value:.3f} +- {math.sqrt(variance):.3f}")
