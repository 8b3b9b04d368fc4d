"""Large models of kinds that the solver had not met when they were first measured."""

import math
import random
from typing import Any

import pyomo.environ as pyo

from models import Builder


def image(size: float = 1.0) -> Any:
    """A picture recovered from photon counts, with a smoothed total variation."""
    n, rng, m = int(170 * math.sqrt(size)), random.Random(11), pyo.ConcreteModel("image")

    def count(i: int, j: int) -> int:
        mean = 12 + 40 * (math.hypot(i / n - 0.4, j / n - 0.55) < 0.25) + 25 * (i > 0.7 * n)
        return max(0, round(rng.gauss(mean, math.sqrt(mean))))

    counts = {(i, j): count(i, j) for i in range(n) for j in range(n)}
    m.light = u = pyo.Var(list(counts), bounds=(0.01, None), initialize=20)
    misfit = sum(u[pixel] - seen * pyo.log(u[pixel]) for pixel, seen in counts.items())
    variation = sum(
        pyo.sqrt(1 + (u[i + 1, j] - u[i, j]) ** 2 + (u[i, j + 1] - u[i, j]) ** 2)
        for i in range(n - 1)
        for j in range(n - 1)
    )
    m.cost = pyo.Objective(expr=misfit + 0.3 * variation)
    return m


def poses(size: float = 1.0) -> Any:
    """A robot's track from its odometry and from places that it has seen again: a pose graph."""
    n, lap, rng, m = int(8000 * size), 80, random.Random(12), pyo.ConcreteModel("poses")
    turns = [2 * math.pi * k / lap for k in range(n)]
    true = [((10 + t / 20) * math.sin(t), -(10 + t / 20) * math.cos(t), t) for t in turns]
    m.x, m.y, m.heading = (
        pyo.Var(range(n), initialize=[pose[axis] + rng.gauss(0, 0.3) for pose in true])
        for axis in range(3)
    )
    for variable, known in zip((m.x, m.y, m.heading), true[0], strict=True):
        variable[0].fix(known)

    def relative(a: Any, b: Any) -> tuple[Any, Any, Any]:
        east, north, cos, sin = b[0] - a[0], b[1] - a[1], pyo.cos(a[2]), pyo.sin(a[2])
        return cos * east + sin * north, cos * north - sin * east, b[2] - a[2]

    def misfit(i: int, j: int) -> Any:
        guessed = relative(*((m.x[k], m.y[k], m.heading[k]) for k in (i, j)))
        seen = [part + rng.gauss(0, 0.02) for part in relative(true[i], true[j])]
        return sum((ours - theirs) ** 2 for ours, theirs in zip(guessed, seen, strict=True))

    links = [(k, k + 1) for k in range(n - 1)] + [(k, k + lap) for k in range(0, n - lap, 2)]
    m.cost = pyo.Objective(expr=sum(misfit(i, j) for i, j in links))
    return m


def market(size: float = 1.0) -> Any:
    """Eisenberg and Gale's program, whose duals are the prices that clear a Fisher market."""
    buyers, rng, m = range(int(5000 * size)), random.Random(13), pyo.ConcreteModel("market")
    goods = range(max(30, len(buyers) // 3))
    wants = {
        b: {
            (b // 3 + k) % len(goods): rng.uniform(1, 10) for k in (0, *rng.sample(range(1, 30), 7))
        }
        for b in buyers
    }
    m.share = pyo.Var([(b, g) for b in buyers for g in wants[b]], bounds=(0, None), initialize=0.01)
    m.utility = pyo.Var(buyers, bounds=(1e-6, None), initialize=1)
    m.enjoyed = pyo.Constraint(
        buyers,
        rule=lambda m, b: m.utility[b] == sum(v * m.share[b, g] for g, v in wants[b].items()),
    )
    takers: dict[int, list[Any]] = {}
    for (_, good), share in m.share.items():
        takers.setdefault(good, []).append(share)
    m.supply = pyo.Constraint(list(takers), rule=lambda _, g: sum(takers[g]) <= 1)
    welfare = sum(rng.lognormvariate(0, 0.7) * pyo.log(m.utility[b]) for b in buyers)
    m.welfare = pyo.Objective(expr=welfare, sense=pyo.maximize)
    return m


def economy(size: float = 1.0) -> Any:
    """Ramsey growth in many regions that trade, and that share the damage from their emissions."""
    regions, years = range(max(2, int(60 * size))), range(120)
    rng, m = random.Random(14), pyo.ConcreteModel("economy")
    skill, people = ([rng.uniform(0.5, 2) for _ in regions] for _ in range(2))
    m.capital, m.output, m.consumed = (
        pyo.Var(regions, years, bounds=(0.01, None), initialize=1) for _ in range(3)
    )
    m.invested = pyo.Var(regions, years, bounds=(0, None), initialize=0.2)
    m.abated = pyo.Var(regions, years, bounds=(0.001, 1), initialize=0.1)
    m.warming, m.rows = pyo.Var(years, initialize=1), pyo.ConstraintList()
    for t in years:
        for r in regions:
            gross = skill[r] * 1.01**t * m.capital[r, t] ** 0.3 * people[r] ** 0.7
            kept = (1 - 0.05 * m.abated[r, t] ** 2.6) / (1 + 0.003 * m.warming[t] ** 2)
            m.rows.add(m.output[r, t] == gross * kept)
            before = 0.92 * m.capital[r, t - 1] + m.invested[r, t - 1] if t else 2 * people[r]
            m.rows.add(m.capital[r, t] == before)
        m.rows.add(sum(m.consumed[r, t] + m.invested[r, t] - m.output[r, t] for r in regions) <= 0)
        emitted = sum((1 - m.abated[r, t]) * m.output[r, t] for r in regions) / len(regions)
        m.rows.add(m.warming[t] == (0.995 * m.warming[t - 1] if t else 1) + 0.01 * emitted)
    welfare = sum(0.98**t * people[r] * pyo.log(m.consumed[r, t]) for r in regions for t in years)
    m.welfare = pyo.Objective(expr=welfare, sense=pyo.maximize)
    return m


def pricing(size: float = 1.0) -> Any:
    """Weekly prices, orders and stocks of goods that take each other's customers."""
    shelves, weeks = range(max(1, int(50 * size))), range(52)
    rng, m = random.Random(15), pyo.ConcreteModel("pricing")
    cost = {(s, k): rng.uniform(2, 6) for s in shelves for k in range(4)}
    appeal = {good: 0.6 * price + rng.gauss(0, 0.4) for good, price in cost.items()}
    m.price = pyo.Var(list(cost), weeks, bounds=(1, 20), initialize=7)
    m.sold, m.ordered, m.stock = (
        pyo.Var(list(cost), weeks, bounds=(0, None), initialize=5) for _ in range(3)
    )
    m.rows = pyo.ConstraintList()
    for t in weeks:
        visitors = 100 * (1 + 0.5 * math.sin(2 * math.pi * t / 52))
        for s in shelves:
            pull = [pyo.exp(appeal[s, k] - 0.5 * m.price[s, k, t]) for k in range(4)]
            for k in range(4):
                m.rows.add(m.sold[s, k, t] == visitors * pull[k] / (1 + sum(pull)))
                arrived = m.ordered[s, k, t] + (m.stock[s, k, t - 1] if t else 10)
                m.rows.add(m.stock[s, k, t] == arrived - m.sold[s, k, t])
                if t:
                    m.rows.add((-0.3, m.price[s, k, t] - m.price[s, k, t - 1], 0.3))
        m.rows.add(sum(m.ordered[good, t] for good in cost) <= 9 * len(cost))
    profit = sum(
        m.price[g, t] * m.sold[g, t] - cost[g] * m.ordered[g, t] - 0.05 * m.stock[g, t]
        for g in cost
        for t in weeks
    )
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


MODELS: list[Builder] = [image, poses, market, economy, pricing]
