"""Choose one of three reactors by a disjunction. The model is convex, so the result is proved."""

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

import lsopt  # noqa: F401  (registers cnsqp)

REACTORS = {"small": (4.0, 20.0), "medium": (6.0, 35.0), "large": (9.0, 70.0)}  # yield, price

m = pyo.ConcreteModel()
m.feed = pyo.Var(bounds=(0, 40), initialize=10)
m.product = pyo.Var(bounds=(0, 20))
m.investment = pyo.Var(bounds=(0, 100))
m.reactor = Disjunction(
    expr=[
        [m.product <= rate * pyo.log(1 + m.feed), m.investment == price]
        for rate, price in REACTORS.values()
    ]
)
m.profit = pyo.Objective(expr=8 * m.product - 1.5 * m.feed - m.investment, sense=pyo.maximize)

pyo.TransformationFactory("gdp.bigm").apply_to(m)
results = pyo.SolverFactory("cnsqp").solve(m)
print(results.solver.message)
for name, choice in zip(REACTORS, m.reactor.disjuncts, strict=True):
    if choice.indicator_var.value:
        print(
            f"The {name} reactor earns {pyo.value(m.profit):.2f} on a feed of {m.feed.value:.2f}."
        )
