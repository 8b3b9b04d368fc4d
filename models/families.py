"""Large models on which one of the papers' methods should beat a factorising barrier method.

Each builder takes a size factor; 1 is the benchmark size.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

import lsopt
from models import Builder


def logit(size: float = 1.0) -> Any:
    """Logistic regression on random sparse features. The Hessian's factor fills in completely."""
    n, rng, m = int(6000 * size), np.random.default_rng(1), pyo.ConcreteModel("logit")
    m.weight, truth = pyo.Var(range(n), initialize=0.0), rng.normal(size=n)

    def loss() -> Any:
        features, values = rng.choice(n, 4, replace=False), rng.normal(size=4)
        label = np.sign(values @ truth[features] + rng.normal())
        terms = zip((label * values).tolist(), features.tolist(), strict=True)
        return pyo.log(1 + pyo.exp(-pyo.quicksum(a * m.weight[j] for a, j in terms)))

    penalty = 0.05 * pyo.quicksum(weight**2 for weight in m.weight.values())
    m.cost = pyo.Objective(expr=pyo.quicksum(loss() for _ in range(2 * n)) + penalty)
    return m


def nonneg(size: float = 1.0) -> Any:
    """The same, with weights that may not be negative."""
    m = logit(0.8 * size)
    m.weight.setlb(0)
    return m


def quartic(size: float = 1.0) -> Any:
    """A field in a cube, with a quartic energy and no constraints."""
    k, m = round(30 * size ** (1 / 3)), pyo.ConcreteModel("quartic")
    h, side = 1 / (k + 1), range(k)
    m.field = pyo.Var(side, side, side, initialize=0.0)

    def at(*cell: int) -> Any:
        return m.field[cell] if cell in m.field else 0

    slopes = (
        (at(i, a, b) - at(i - 1, a, b)) ** 2
        + (at(a, i, b) - at(a, i - 1, b)) ** 2
        + (at(a, b, i) - at(a, b, i - 1)) ** 2
        for i in range(k + 1)
        for a in side
        for b in side
    )
    wells = (
        h * h * (5 * u**4 - 100 * math.sin(3 * i * h + j * h) * u)
        for (i, j, _), u in m.field.items()
    )
    m.energy = pyo.Objective(expr=pyo.quicksum(slopes) / 2 + pyo.quicksum(wells))
    return m


def fir(size: float = 1.0) -> Any:
    """An equiripple low-pass filter: linear minimax."""
    points, m = int(5000 * size), pyo.ConcreteModel("fir")
    m.tap = pyo.Var(range(30), initialize=0.0)
    passed, stopped = np.linspace(0, 0.3, points // 3), np.linspace(0.38, 1, points - points // 3)

    def response(frequency: float) -> Any:
        return pyo.quicksum(math.cos(k * math.pi * frequency) * tap for k, tap in m.tap.items())

    misses = [response(f) - 1 for f in passed.tolist()] + [response(f) for f in stopped.tolist()]
    m.worst = lsopt.minimax(misses, "minmaxabs")
    return m


def spread(size: float = 1.0) -> Any:
    """Sparse minimax, with as many variables as functions."""
    n, m = int(10_000 * size), pyo.ConcreteModel("spread")
    m.x = x = pyo.Var(range(n), initialize=0.0)
    aim = np.random.default_rng(7).normal(size=n).tolist()
    m.worst = lsopt.minimax(
        [(x[i] - aim[i]) ** 2 + 3 * (x[i] - x[i - 1]) ** 2 for i in range(1, n)]
    )
    return m


def rope(size: float = 1.0) -> Any:
    """A hanging rope whose links are at most 1 long: convex, from a strictly feasible start."""
    n, m = int(5000 * size), pyo.ConcreteModel("rope")
    m.x = x = pyo.Var(range(n + 1), initialize=lambda _, i: 0.6 * i)
    m.y = y = pyo.Var(range(n + 1), initialize=0.0)
    for end in (x[0], y[0], x[n], y[n]):
        end.fix()
    m.link = pyo.Constraint(
        range(n), rule=lambda _, i: (x[i + 1] - x[i]) ** 2 + (y[i + 1] - y[i]) ** 2 <= 1
    )
    m.height = pyo.Objective(expr=pyo.quicksum(y.values()) / n)
    return m


def moments(size: float = 1.0) -> Any:
    """The least density with two given moments: dense equalities and bounds, from far away."""
    n, m = int(10_000 * size), pyo.ConcreteModel("moments")
    m.density = pyo.Var(range(n), initialize=1.0, bounds=(0, None))

    def moment(power: int) -> Any:
        return pyo.quicksum(((i + 0.5) / n) ** power / n * x for i, x in m.density.items())

    m.second, m.fourth = (
        pyo.Constraint(expr=moment(2) == 2000),
        pyo.Constraint(expr=moment(4) == 1000),
    )
    m.norm = pyo.Objective(expr=pyo.quicksum(x**2 for x in m.density.values()))
    return m


MODELS: list[Builder] = [logit, nonneg, quartic, fir]  # Ipopt takes many minutes on `spread`
