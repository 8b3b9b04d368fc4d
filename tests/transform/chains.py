"""Chains of forced values, with their variables and constraints in a random order.

Each kind gives the first value and a link. A link takes a level, the next one, a variable of its
own and a number near 1, and returns its constraints and the next level's value.
"""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

import pyomo.environ as pyo


class Kind(NamedTuple):
    first: float
    link: Callable
    bounds: tuple = (0, None)


def _shared_expressions(m, x, after, u, a, value):
    m.shared[len(m.shared)] = pyo.cos(x) + 2
    inner = m.shared[len(m.shared) - 1]
    m.shared[len(m.shared)] = inner * after + x * after
    outer = m.shared[len(m.shared) - 1]
    return [outer + a * outer == inner, u <= outer], (
        (math.cos(value) + 2) / (math.cos(value) + 2 + value) / (1 + a)
    )


KINDS = {
    "zero": Kind(0, lambda m, x, after, u, a, value: ([after == a * x], 0)),
    "empty tank": Kind(0, lambda m, x, after, u, a, value: ([after == x - a * u], 0)),
    "full tank": Kind(
        0.3, lambda m, x, after, u, a, value: ([after == x + a * u], 0.3), bounds=(0, 0.3)
    ),
    "inequalities": Kind(0, lambda m, x, after, u, a, value: ([after + u <= a * x], 0)),
    "ramp": Kind(0, lambda m, x, after, u, a, value: ([after == x + a / 10], value + a / 10)),
    "nonlinear": Kind(
        0.5,
        lambda m, x, after, u, a, value: ([after == a * pyo.exp(-x)], a * math.exp(-value)),
    ),
    "nonlinear forcing": Kind(
        0, lambda m, x, after, u, a, value: ([after * (1 + x) + u <= a * pyo.sin(x)], 0)
    ),
    "bilinear": Kind(0, lambda m, x, after, u, a, value: ([after == x - a * u * x / 9], 0)),
    "blank reactor": Kind(
        0,
        lambda m, x, after, u, a, value: ([after == x - x * pyo.exp(-a / (1 + u)) / (2 + u)], 0),
    ),
    "parameters": Kind(
        1,
        lambda m, x, after, u, a, value: (
            [after / (m.p + x) == a / 4 + m.p / 40],
            (2 + value) * (a / 4 + 0.05),
        ),
    ),
    "shared expressions": Kind(1, _shared_expressions),
}


def chain(kind, length, seed=0):
    """The model, its levels in the chain's order, and their values."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.p = pyo.Param(initialize=2, mutable=True)
    m.x = pyo.Var(range(length + 1), bounds=kind.bounds, initialize=0.2)
    m.u = pyo.Var(range(length), bounds=(0, 5), initialize=1)
    m.shared = pyo.Expression(pyo.Any)
    levels = rng.sample(list(m.x.values()), length + 1)
    constraints, values = [levels[0] == kind.first], [kind.first]
    for k in range(length):
        link, value = kind.link(
            m, levels[k], levels[k + 1], m.u[k], rng.uniform(0.9, 1.1), values[k]
        )
        constraints += link
        values.append(value)
    m.c = pyo.ConstraintList()
    for constraint in rng.sample(constraints, len(constraints)):
        m.c.add(constraint)
    variables = [*m.x.values(), *m.u.values()]
    m.f = pyo.Objective(expr=sum((v - rng.uniform(-1, 1)) ** 2 for v in variables))
    return m, levels, values


def recurrence(first, link, length, bounds=(None, None), start=1):
    """x[0] = first and x[k + 1] = link(x[k]), without an objective."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(length + 1), bounds=bounds, initialize=start)
    m.c = pyo.ConstraintList()
    m.c.add(m.x[0] == first)
    for k in range(length):
        m.c.add(m.x[k + 1] == link(m.x[k]))
    return m
