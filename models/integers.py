"""Nonlinear models with a few integer decisions."""

import numpy as np
import pyomo.environ as pyo


def switched_control(periods: int = 12, steps: int = 50) -> pyo.ConcreteModel:
    """Fishing is on or off in each period, to steer prey and predators to their steady state.

    After Sager's Lotka-Volterra fishing problem, by the trapezoidal rule.
    """
    m, last = pyo.ConcreteModel(), periods * steps
    h = 12 / last
    m.on = pyo.Var(range(periods), within=pyo.Binary)
    m.prey = pyo.Var(range(last + 1), initialize=0.5, bounds=(0, None))
    m.predators = pyo.Var(range(last + 1), initialize=0.7, bounds=(0, None))
    m.prey[0].fix()
    m.predators[0].fix()
    m.dynamics = pyo.ConstraintList()
    for t in range(last):
        on, ends = m.on[t // steps], (t, t + 1)
        births = sum(m.prey[k] * (1 - m.predators[k] - 0.4 * on) for k in ends)
        m.dynamics.add(m.prey[t + 1] == m.prey[t] + h * births / 2)
        births = sum(m.predators[k] * (m.prey[k] - 1 - 0.2 * on) for k in ends)
        m.dynamics.add(m.predators[t + 1] == m.predators[t] + h * births / 2)
    m.cost = pyo.Objective(
        expr=h * sum((m.prey[t] - 1) ** 2 + (m.predators[t] - 1) ** 2 for t in m.prey)
    )
    return m


def best_subset(features: int = 20, chosen: int = 5, samples: int = 500) -> pyo.ConcreteModel:
    """A logistic regression that may use only some of its features. It is convex."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    data = rng.normal(size=(samples, features)) + 0.5 * rng.normal(size=(samples, 1))
    truth = rng.normal(size=features) * 0.8 ** np.arange(features)
    labels = np.sign(data @ truth + rng.logistic(size=samples))
    m.weight = pyo.Var(range(features), bounds=(-4, 4), initialize=0)
    m.used = pyo.Var(range(features), within=pyo.Binary)
    m.above = pyo.Constraint(range(features), rule=lambda m, j: m.weight[j] <= 4 * m.used[j])
    m.below = pyo.Constraint(range(features), rule=lambda m, j: m.weight[j] >= -4 * m.used[j])
    m.few = pyo.Constraint(expr=sum(m.used.values()) <= chosen)
    margins = (labels[:, None] * data) @ np.array(list(m.weight.values()))
    m.cost = pyo.Objective(expr=sum(pyo.log(1 + pyo.exp(-margin)) for margin in margins))
    return m


def unit_sizing(units: int = 12, hours: int = 24) -> pyo.ConcreteModel:
    """Which generators to build, for a day of demand with quadratic fuel costs. It is convex."""
    rng, m = np.random.default_rng(1), pyo.ConcreteModel()
    capacity, fixed, fuel = rng.uniform([50, 800, 10], [150, 3000, 30], (units, 3)).T.tolist()
    m.built = pyo.Var(range(units), within=pyo.Binary)
    m.power = pyo.Var(range(units), range(hours), bounds=(0, None), initialize=10)
    m.limit = pyo.Constraint(
        m.power.index_set(), rule=lambda m, g, t: m.power[g, t] <= capacity[g] * m.built[g]
    )
    demand = 25 * units * (1.3 + 0.5 * np.sin(np.arange(hours) * 2 * np.pi / hours))
    m.met = pyo.Constraint(range(hours), rule=lambda m, t: sum(m.power[:, t]) == demand[t])
    running = sum(fuel[g] * power + 0.05 * power**2 for (g, _), power in m.power.items())
    m.cost = pyo.Objective(
        expr=24 / hours * running + 5 * sum(fixed[g] * m.built[g] for g in m.built)
    )
    return m
