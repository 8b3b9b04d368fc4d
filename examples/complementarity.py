"""A leader sets a price, and a follower's optimality conditions decide how much it buys."""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import lsopt  # noqa: F401  (registers cnsqp)

m = pyo.ConcreteModel()
m.price, m.bought = pyo.Var(bounds=(0, None)), pyo.Var()
# The follower maximises (10 - price) × bought - bought² / 2, and can take at most 3.
m.follower = Complementarity(
    expr=complements(pyo.inequality(0, m.bought, 3), m.bought + m.price - 10)
)
m.revenue = pyo.Objective(expr=m.price * m.bought, sense=pyo.maximize)

pyo.SolverFactory("cnsqp").solve(m)
print(f"price {m.price.value:.4f}, bought {m.bought.value:.4f}")
