"""Small models that are solved again and again. Their data are mutable Params."""

import math
import random
from typing import Any

import pyomo.environ as pyo

STEP = 0.1  # of the oscillator, in seconds


def _data(values: list[float]) -> Any:
    return pyo.Param(range(len(values)), initialize=dict(enumerate(values)), mutable=True)


def oscillator_step(state: Any, force: Any) -> tuple[Any, Any]:
    """Van der Pol's equation, by Euler's method."""
    position, velocity = state[0], state[1]
    push = (1 - position**2) * velocity - position + force
    return position + STEP * velocity, velocity + STEP * push


def oscillator(horizon: int = 67) -> Any:
    """Predictive control with a limited force."""
    m, times = pyo.ConcreteModel("oscillator"), range(horizon + 1)
    m.now = _data([1.0, 0.5])
    m.state = pyo.Var(times, range(2), initialize=0)
    m.force = pyo.Var(range(horizon), bounds=(-1, 1), initialize=0)
    m.motion = pyo.ConstraintList()
    for k in times:
        earlier = oscillator_step(list(m.state[k - 1, :]), m.force[k - 1]) if k else m.now
        for j in range(2):
            m.motion.add(m.state[k, j] == earlier[j])
    m.cost = pyo.Objective(expr=sum(v**2 for v in m.component_data_objects(pyo.Var)))
    return m


def cascade(count: int = 6) -> Any:
    """The least volume of stirred tanks in series that converts enough of a second-order feed."""
    m, tanks = pyo.ConcreteModel("cascade"), range(count)
    m.given = _data([2.0, 0.8, 0.15])
    feed, rate, allowed = m.given.values()
    m.volume = pyo.Var(tanks, bounds=(0.1, 50), initialize=2)
    m.left = pyo.Var(tanks, bounds=(0, None), initialize=1)
    m.balance = pyo.ConstraintList()
    for k in tanks:
        inflow = m.left[k - 1] if k else feed
        m.balance.add(inflow - m.left[k] == rate * m.volume[k] * m.left[k] ** 2)
    m.purity = pyo.Constraint(expr=m.left[count - 1] <= allowed)
    m.cost = pyo.Objective(expr=sum(m.volume.values()))
    return m


def growth_curve(count: int = 40) -> Any:
    """A logistic curve through noisy readings."""
    m, rng = pyo.ConcreteModel("growth_curve"), random.Random(0)
    m.reading = _data([9 / (1 + math.exp(5 - 0.3 * t)) + rng.gauss(0, 0.1) for t in range(count)])
    m.top, m.rate = (pyo.Var(bounds=(0, None), initialize=start) for start in (5, 0.2))
    m.middle = pyo.Var(initialize=count / 3)
    curve = [m.top / (1 + pyo.exp(m.rate * (m.middle - t))) for t in range(count)]
    m.misfit = pyo.Objective(expr=sum((curve[t] - m.reading[t]) ** 2 for t in range(count)))
    return m


def mixture(count: int = 30) -> Any:
    """Chemical equilibrium: the least Gibbs energy that keeps the amounts of four elements."""
    m, rng, species = pyo.ConcreteModel("mixture"), random.Random(1), range(count)
    m.energy = _data([rng.uniform(-4, -1) for _ in species])
    m.amount = pyo.Var(species, bounds=(1e-12, None), initialize=0.5)
    m.total = pyo.Var(bounds=(1e-6, None), initialize=count / 2)
    m.rows = pyo.ConstraintList(rule=[m.total == sum(m.amount.values())])
    for _ in range(4):
        atoms = [rng.randint(0, 3) for _ in species]
        m.rows.add(sum(atoms[i] * m.amount[i] for i in species) == 0.4 * sum(atoms))
    terms = (m.amount[i] * (m.energy[i] + pyo.log(m.amount[i] / m.total)) for i in species)
    m.gibbs = pyo.Objective(expr=sum(terms))
    return m


def storage(periods: int = 168, plants: int = 3) -> Any:
    """Plants with ramp limits, and a battery, meet an hourly demand: a convex quadratic program."""
    m, hours, units = pyo.ConcreteModel("storage"), range(periods), range(plants)
    m.demand = _data([plants * (50 + 20 * math.sin(t * math.pi / 12)) for t in hours])
    m.power = pyo.Var(hours, units, bounds=(10, 90), initialize=50)
    m.charge = pyo.Var(hours, bounds=(-25, 25), initialize=0)
    m.level = pyo.Var(hours, bounds=(0, 120), initialize=60)
    m.rows = pyo.ConstraintList()
    for t in hours:
        m.rows.add(sum(m.power[t, i] for i in units) == m.demand[t] + m.charge[t])
        m.rows.add(m.level[t] == (0.99 * m.level[t - 1] if t else 60) + m.charge[t])
        for i in units if t else ():
            m.rows.add((-6, m.power[t, i] - m.power[t - 1, i], 6))
    fuel = ((20 + 3 * i) * power + 0.05 * power**2 for (_, i), power in m.power.items())
    m.cost = pyo.Objective(expr=sum(fuel))
    return m


MODELS = [oscillator, cascade, growth_curve, mixture, storage]
