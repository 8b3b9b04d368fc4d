"""Small models in blocks, and their extensive forms by Pyomo alone."""

import math
import random

import pyomo.environ as pyo

import lsopt
from tests.support import model


def in_blocks(build, names, shared, **keywords):
    return lsopt.solve_blocks(build, names, shared, progress=False, **keywords)


def of_models(builders, shared=("s",), **keywords):
    """`builders` maps each block's name to a function without arguments."""
    return in_blocks(lambda name: builders[name](), builders, list(shared), **keywords)


def optimal(result):
    assert result.report.status.name == "optimal", result.report.message
    return result


def plant_data(k):
    rng = random.Random(k)
    return {"price": rng.uniform(1, 3), "demand": {t: rng.uniform(1, 5) for t in range(4)}}


def plant(k, sense=pyo.minimize):
    """Two capacities are built once; each scenario then produces, stores and buys."""
    m, data, periods = pyo.ConcreteModel(), plant_data(k), range(4)
    m.price = pyo.Param(initialize=data["price"], mutable=True)
    m.demand = pyo.Param(periods, initialize=data["demand"], mutable=True)
    m.size = pyo.Var(["mill", "store"], bounds=(0.1, 10), initialize=1)
    m.make, m.buy = (pyo.Var(periods, bounds=(0, None), initialize=1) for _ in range(2))
    m.stock, m.unused = pyo.Var(periods, bounds=(0, None), initialize=0), pyo.Var()
    m.budget = pyo.Constraint(expr=m.size["mill"] ** 1.5 + m.size["store"] <= 5)
    m.mill = pyo.Constraint(periods, rule=lambda m, t: m.make[t] <= m.size["mill"])
    m.store = pyo.Constraint(periods, rule=lambda m, t: m.stock[t] <= m.size["store"])
    m.balance = pyo.Constraint(
        periods,
        rule=lambda m, t: (
            m.stock[t] + m.demand[t]
            == (m.stock[t - 1] if t else 0) + 4 * pyo.log(1 + m.make[t] / 4) + m.buy[t]
        ),
    )
    m.bill = pyo.Expression(expr=sum(m.price * b + 0.2 * b**2 for b in m.buy.values()))
    running = sum(0.1 * m.make[t] ** 2 + 0.01 * m.stock[t] ** 2 for t in periods)
    m.cost = pyo.Objective(
        expr=int(sense) * (m.bill + running + 0.3 * m.size["store"]), sense=sense
    )
    return m


def day(k):
    """A tank's level passes from day to day."""
    return model(
        lambda first, last, pump: (1.5 + math.sin(k)) * pump**2 + 0.1 * (last - 2) ** 2,
        lambda first, last, pump: last == first + pump - 0.5 * pyo.sqrt(first),
        first=(1, 0.5, 3),
        last=(1, 0.5, 3),
        pump=(0, 0, 2),
    )


def ring(count):
    return lambda m, k: {(k, "level"): m.first, ((k + 1) % count, "level"): m.last}


def experiment(k):
    """Decay from an unknown amount, at a rate that two shared numbers give."""
    m, rng, times = pyo.ConcreteModel(), random.Random(k), range(1, 7)
    m.rate, m.energy, m.amount = (pyo.Var(initialize=1) for _ in range(3))
    m.residual, cold = pyo.Var(times, initialize=0), 0.3 * (k % 4)
    seen = {
        t: (2 + k) * math.exp(-0.4 * math.exp(-1.2 * cold) * t) + rng.gauss(0, 0.02) for t in times
    }
    m.fit = pyo.Constraint(
        times,
        rule=lambda m, t: (
            m.residual[t] == m.amount * pyo.exp(-m.rate * pyo.exp(-m.energy * cold) * t) - seen[t]
        ),
    )
    m.cost = pyo.Objective(expr=sum(r**2 for r in m.residual.values()))
    return m


def pull(target, lower=None, upper=None, start=0.0):
    return lambda: model(lambda s: (s - target) ** 2, s=(start, lower, upper))
