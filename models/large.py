"""Large sparse models of common kinds.

Each builder takes a size factor; 1 is the benchmark size.
"""

import math
import random
from typing import Any

import pyomo.environ as pyo

from models import Builder


def pendulum(size: float = 1.0) -> Any:
    """Swing a pendulum up with limited torque: banded optimal control, by the trapezoidal rule."""
    n, m = int(8000 * size), pyo.ConcreteModel("pendulum")
    h, times = 6.0 / n, range(n + 1)
    m.gravity = pyo.Param(initialize=1.0, mutable=True)
    m.angle = pyo.Var(times, initialize=lambda _, k: math.pi * k / n)
    m.speed = pyo.Var(times, bounds=(-1.2, 1.2), initialize=0.5)
    m.torque = pyo.Var(times, bounds=(-1, 1), initialize=0)
    for variable, number in (
        (m.angle[0], 0),
        (m.speed[0], 0),
        (m.angle[n], math.pi),
        (m.speed[n], 0),
    ):
        variable.fix(number)
    m.push = pyo.Expression(times, rule=lambda m, k: m.torque[k] - m.gravity * pyo.sin(m.angle[k]))
    m.turn = pyo.Constraint(
        range(n),
        rule=lambda m, k: m.angle[k + 1] - m.angle[k] == h / 2 * (m.speed[k] + m.speed[k + 1]),
    )
    m.swing = pyo.Constraint(
        range(n),
        rule=lambda m, k: m.speed[k + 1] - m.speed[k] == h / 2 * (m.push[k] + m.push[k + 1]),
    )
    m.effort = pyo.Objective(expr=h * sum(u**2 for u in m.torque.values()))
    return m


def chain(size: float = 1.0) -> Any:
    """A hanging chain of rigid links: nonconvex equalities. Its shape tends to a catenary."""
    n, m = int(10_000 * size), pyo.ConcreteModel("chain")
    joints, link = range(n + 1), 1.5 / n
    m.x = pyo.Var(joints, initialize=lambda _, k: k / n)
    m.y = pyo.Var(joints, initialize=lambda _, k: -2 * k / n * (1 - k / n))
    for k in (0, n):
        m.x[k].fix()
        m.y[k].fix()
    m.links = pyo.Constraint(
        range(n),
        rule=lambda m, k: ((m.x[k + 1] - m.x[k]) ** 2 + (m.y[k + 1] - m.y[k]) ** 2) / link**2 == 1,
    )
    m.energy = pyo.Objective(expr=link * sum(m.y.values()))
    return m


def _neighbours(point: tuple[int, ...]) -> list[tuple[int, ...]]:
    axes = range(len(point))
    return [
        tuple(c + step * (a == axis) for a, c in enumerate(point))
        for axis in axes
        for step in (-1, 1)
    ]


def heating(size: float = 1.0) -> Any:
    """Heat a reacting cube to a target temperature: control of a PDE, with 3-D fill."""
    n, m = max(3, round(18 * size ** (1 / 3))), pyo.ConcreteModel("heating")
    h, cells = 1 / (n + 1), [(i, j, k) for i in range(n) for j in range(n) for k in range(n)]
    m.warmth = pyo.Var(cells, bounds=(None, 0.45), initialize=0)
    m.source = pyo.Var(cells, bounds=(0, 30), initialize=5)

    def balance(m: Any, *cell: int) -> Any:
        around = sum(m.warmth[other] for other in _neighbours(cell) if other in m.warmth)
        return 6 * m.warmth[cell] - around == h * h * (pyo.exp(m.warmth[cell]) + m.source[cell])

    m.balance = pyo.Constraint(cells, rule=balance)
    m.miss = pyo.Objective(
        expr=h**3 * sum((m.warmth[c] - 0.5) ** 2 + 1e-4 * m.source[c] ** 2 for c in cells)
    )
    return m


def obstacle(size: float = 1.0) -> Any:
    """A stiffening membrane over an obstacle: bounds only."""
    n, m = int(150 * math.sqrt(size)), pyo.ConcreteModel("obstacle")
    grid = [(i, j) for i in range(n + 1) for j in range(n + 1)]
    m.height = pyo.Var(grid, initialize=0.0)
    for i, j in grid:
        if i in (0, n) or j in (0, n):
            m.height[i, j].fix(0)
        else:
            m.height[i, j].setlb(0.3 - 3 * ((i / n - 0.5) ** 2 + (j / n - 0.4) ** 2))
    edges = [(p, q) for p in grid for q in ((p[0] + 1, p[1]), (p[0], p[1] + 1)) if max(q) <= n]
    m.energy = pyo.Objective(
        expr=sum((1 + (n * (m.height[p] - m.height[q])) ** 2) ** 1.5 for p, q in edges) / n**2
    )
    return m


def portfolio(size: float = 1.0) -> Any:
    """Returns under a risk limit with market factors: a dense nonlinear row, and squares of
    wide sums.
    """
    n, rng, m = int(20_000 * size), random.Random(4), pyo.ConcreteModel("portfolio")
    m.stake = pyo.Var(range(n), bounds=(0, 20), initialize=1)
    m.budget = pyo.Constraint(expr=sum(m.stake.values()) == n)
    own = sum(rng.uniform(0.5, 2) * stake**2 for stake in m.stake.values())
    shared = sum(
        sum(rng.gauss(0.1, 1) * stake for stake in m.stake.values()) ** 2 for _ in range(4)
    )
    m.risk = pyo.Constraint(expr=(own + shared / 100) / n <= 8)
    m.gain = pyo.Objective(
        expr=sum(rng.uniform(0, 0.1) * s for s in m.stake.values()), sense=pyo.maximize
    )
    return m


def medley(size: float = 1.0) -> Any:
    """Thousands of differently shaped rows, built at random around a known feasible point."""
    n, rng, m = int(6000 * size), random.Random(5), pyo.ConcreteModel("medley")
    m.x = pyo.Var(range(n), bounds=(-2, 2), initialize=lambda *_: rng.uniform(-1, 1))
    unary = [
        pyo.sin,
        pyo.cos,
        lambda e: e / (1 + e**2),
        pyo.atan,
        lambda e: pyo.sqrt(1 + e**2),
        lambda e: pyo.exp(-(e**2)),
    ]

    def expression(row: int, depth: int) -> Any:
        if depth == 0:
            return m.x[(row + rng.randrange(1, 8)) % n]
        left, pick = expression(row, depth - 1), rng.random()
        if pick < 0.5:
            return rng.choice(unary)(left)
        right = expression(row, rng.randrange(depth))
        return left * right if pick < 0.75 else left + right

    m.rows = pyo.ConstraintList()
    for row in range(0, n, 2):
        body = m.x[row] + 0.1 * pyo.atan(expression(row, 4))
        m.rows.add(body == pyo.value(body) if row % 4 else body <= pyo.value(body))
    m.distance = pyo.Objective(expr=sum((x - 0.5) ** 2 for x in m.x.values()))
    return m


def entropy(size: float = 1.0) -> Any:
    """Entropic transport between neighbouring sites: logarithms under linear equalities."""
    n, rng, m = int(5000 * size), random.Random(6), pyo.ConcreteModel("entropy")
    shifts = (0, 1, 2, 3, 5, 8, 13, 21)
    m.cargo = pyo.Var(range(n), shifts, bounds=(0, None), initialize=1)
    known = {key: rng.uniform(0.1, 2) for key in m.cargo}
    m.sent = pyo.Constraint(
        range(n), rule=lambda m, i: sum(m.cargo[i, s] - known[i, s] for s in shifts) == 0
    )
    m.received = pyo.Constraint(
        range(n),
        rule=lambda m, i: sum(m.cargo[(i - s) % n, s] - known[(i - s) % n, s] for s in shifts) == 0,
    )
    m.cost = pyo.Objective(expr=sum(q * (pyo.log(q) + 0.2 * s) for (_, s), q in m.cargo.items()))
    return m


MODELS: list[Builder] = [pendulum, chain, heating, obstacle, portfolio, medley, entropy]
