"""Large models from engineering. Each builder takes a size factor; 1 is the benchmark size.

`beam`, `rocket`, `surface` and `charges` follow problems of the CUTE and COPS collections.
"""

import math
import random
from typing import Any

import pyomo.environ as pyo
from pyomo import dae

from models import Builder
from models.power_flow import power_flow


def beam(size: float = 1.0) -> Any:
    """A clamped beam under load: banded and nonconvex, with bounds and nonlinear equalities."""
    n, m = int(3000 * size), pyo.ConcreteModel("beam")
    h, nodes = 1 / n, range(n + 1)
    m.angle = pyo.Var(nodes, bounds=(-1, 1), initialize=lambda _, i: 0.05 * math.cos(i * h))
    m.sag = pyo.Var(nodes, bounds=(-0.05, 0.05), initialize=lambda _, i: 0.04 * math.cos(i * h))
    m.torque = pyo.Var(nodes, initialize=0)
    for end in (m.angle[0], m.angle[n], m.sag[0], m.sag[n]):
        end.fix(0)
    density = [m.torque[i] ** 2 + 350 * pyo.cos(m.angle[i]) for i in nodes]
    m.energy = pyo.Objective(expr=h / 2 * sum(density[i] + density[i + 1] for i in range(n)))

    def trapezoid(state: Any, rate: Any) -> Any:
        return pyo.Constraint(
            range(n), rule=lambda _, i: state[i + 1] - state[i] == h / 2 * (rate(i + 1) + rate(i))
        )

    m.slope = trapezoid(m.sag, lambda i: pyo.sin(m.angle[i]))
    m.bend = trapezoid(m.angle, lambda i: m.torque[i])
    return m


def rocket(size: float = 1.0) -> Any:
    """Goddard's rocket: a free final time, which is a dense column, and named expressions."""
    n, m = int(6400 * size), pyo.ConcreteModel("rocket")
    times = range(n + 1)
    m.step = pyo.Var(bounds=(0, None), initialize=1 / n)
    m.height = pyo.Var(times, bounds=(1, None), initialize=1)
    m.speed = pyo.Var(times, bounds=(0, None), initialize=lambda _, i: i / n * (1 - i / n))
    m.mass = pyo.Var(times, bounds=(0.6, 1), initialize=lambda _, i: 1 - 0.4 * i / n)
    m.thrust = pyo.Var(times, bounds=(0, 3.5), initialize=1.75)
    for variable, number in ((m.height[0], 1), (m.speed[0], 0), (m.mass[0], 1), (m.mass[n], 0.6)):
        variable.fix(number)

    def acceleration(m: Any, i: int) -> Any:
        drag = 310 * m.speed[i] ** 2 * pyo.exp(-500 * (m.height[i] - 1))
        return (m.thrust[i] - drag) / m.mass[i] - 1 / m.height[i] ** 2

    m.push, m.motion = pyo.Expression(times, rule=acceleration), pyo.ConstraintList()
    for i in range(n):
        m.motion.add(m.height[i + 1] == m.height[i] + m.step / 2 * (m.speed[i] + m.speed[i + 1]))
        m.motion.add(m.speed[i + 1] == m.speed[i] + m.step / 2 * (m.push[i] + m.push[i + 1]))
        m.motion.add(m.mass[i + 1] == m.mass[i] - m.step * (m.thrust[i] + m.thrust[i + 1]))
    m.summit = pyo.Objective(expr=m.height[n], sense=pyo.maximize)
    return m


def reactor(size: float = 1.0) -> Any:
    """Control of a chain of stirred tanks, discretised by collocation with `pyomo.dae`."""
    tanks, elements, m = range(10), max(2, int(400 * size)), pyo.ConcreteModel("reactor")
    m.time, m.feed = dae.ContinuousSet(bounds=(0, 20)), pyo.Param(initialize=1.0, mutable=True)
    m.amount = pyo.Var(tanks, m.time, bounds=(0, 2), initialize=0.5)
    m.warmth = pyo.Var(tanks, m.time, bounds=(0.5, 1.25), initialize=1)
    m.cooling = pyo.Var(tanks, m.time, bounds=(0, 2), initialize=0.5)
    m.gain, m.warming = (dae.DerivativeVar(state, wrt=m.time) for state in (m.amount, m.warmth))
    m.rate = pyo.Expression(
        tanks, m.time, rule=lambda m, j, t: 30 * m.amount[j, t] * pyo.exp(-5 / m.warmth[j, t])
    )

    def mass(m: Any, j: int, t: float) -> Any:
        inflow = m.amount[j - 1, t] if j else m.feed
        return m.gain[j, t] == inflow - m.amount[j, t] - m.rate[j, t]

    def heat(m: Any, j: int, t: float) -> Any:
        inflow, cooled = m.warmth[j - 1, t] if j else 1, m.cooling[j, t] * (m.warmth[j, t] - 0.7)
        return m.warming[j, t] == inflow - m.warmth[j, t] + m.rate[j, t] - cooled

    m.mass, m.heat = (pyo.Constraint(tanks, m.time, rule=rule) for rule in (mass, heat))
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    for j in tanks:
        m.amount[j, 0].fix(0.5)
        m.warmth[j, 0].fix(1)
    costs = (
        (m.amount[j, t] - 0.7 ** (j + 1)) ** 2 + 0.01 * m.cooling[j, t] ** 2
        for j in tanks
        for t in m.time
    )
    m.cost = pyo.Objective(expr=sum(costs) / elements)
    return m


def plate(size: float = 1.0) -> Any:
    """Control of a semilinear elliptic equation on a square, with bounds on the state."""
    n, m = int(200 * math.sqrt(size)), pyo.ConcreteModel("plate")
    h, cells = 1 / (n + 1), [(i, j) for i in range(1, n + 1) for j in range(1, n + 1)]
    m.state = y = pyo.Var(cells, bounds=(None, 0.185), initialize=0)
    m.control = u = pyo.Var(cells, bounds=(1.5, 4.5), initialize=3)

    def equation(_: Any, i: int, j: int) -> Any:
        around = sum(y[p] for p in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)) if p in y)
        return 4 * y[i, j] - around + h * h * (y[i, j] ** 3 - y[i, j] - u[i, j]) == 0

    def target(i: int, j: int) -> float:
        return 1 + 2 * (i * h * (i * h - 1) + j * h * (j * h - 1))

    m.equation = pyo.Constraint(cells, rule=equation)
    misses = ((y[p] - target(*p)) ** 2 + 1e-3 * u[p] ** 2 for p in cells)
    m.cost = pyo.Objective(expr=h * h / 2 * sum(misses))
    return m


def opf(size: float = 1.0) -> Any:
    """AC optimal power flow on a PEGASE network of PGLib-OPF."""
    buses = "89" if size < 0.1 else "1354" if size < 1 else "2869" if size < 3 else "13659"
    return power_flow(f"pglib_opf_case{buses}_pegase")


def flow(size: float = 1.0) -> Any:
    """Resistive flow on a grid: linear equalities only, one of them redundant."""
    n, rng, m = int(160 * math.sqrt(size)), random.Random(1), pyo.ConcreteModel("flow")
    nodes = range(n * n)
    arcs = [(v, v + 1) for v in nodes if (v + 1) % n] + [(v, v + n) for v in nodes[:-n]]
    m.flow, supply = pyo.Var(range(len(arcs)), initialize=0), [rng.gauss(0, 1) for _ in nodes]
    mean, leaving = sum(supply) / len(supply), [list[Any]() for _ in nodes]
    for arc, (tail, head) in enumerate(arcs):
        leaving[tail].append(m.flow[arc])
        leaving[head].append(-m.flow[arc])
    m.balance = pyo.Constraint(nodes, rule=lambda _, v: sum(leaving[v]) == supply[v] - mean)
    m.loss = pyo.Objective(
        expr=sum(rng.uniform(1, 10) * (1 + q**2) ** 1.4 for q in m.flow.values())
    )
    return m


def surface(size: float = 1.0) -> Any:
    """The least surface over a square with a wavy edge: no constraints."""
    n, m = int(200 * math.sqrt(size)), pyo.ConcreteModel("surface")
    m.height = z = pyo.Var(range(n + 1), range(n + 1), initialize=0)
    for (i, j), height in z.items():
        if i in (0, n) or j in (0, n):
            height.fix(0.3 * math.sin(5 * i / n) * math.cos(4 * j / n))

    def patch(i: int, j: int) -> Any:
        rises = (z[i, j] - z[i + 1, j + 1]) ** 2 + (z[i + 1, j] - z[i, j + 1]) ** 2
        return pyo.sqrt(1 + n * n / 2 * rises)

    m.area = pyo.Objective(expr=sum(patch(i, j) for i in range(n) for j in range(n)) / n)
    return m


def sizing(size: float = 1.0) -> Any:
    """Members sized under stress limits: nonlinear inequalities, from a strictly feasible start."""
    n, rng, m = int(30_000 * size), random.Random(2), pyo.ConcreteModel("sizing")
    m.area = pyo.Var(range(n), bounds=(0.1, 20), initialize=10)

    def stress(m: Any, i: int) -> Any:
        return sum(rng.uniform(0.2, 1) / m.area[(i + k) % n] for k in (0, 1, 2, 7)) <= 1

    m.stress = pyo.Constraint(range(n), rule=stress)
    m.weight = pyo.Objective(expr=sum(rng.uniform(1, 3) * area for area in m.area.values()))
    return m


def charges(size: float = 1.0) -> Any:
    """Charges on a sphere: few variables, a dense Hessian, and costly derivatives."""
    n, rng, m = int(200 * math.sqrt(size)), random.Random(3), pyo.ConcreteModel("charges")
    axes = range(3)
    m.place = p = pyo.Var(range(n), axes)
    for i in range(n):
        point = [rng.gauss(0, 1) for _ in axes]
        for k in axes:
            p[i, k].value = point[k] / math.hypot(*point)
    m.sphere = pyo.Constraint(range(n), rule=lambda _, i: sum(p[i, k] ** 2 for k in axes) == 1)
    distances = (
        pyo.sqrt(sum((p[i, k] - p[j, k]) ** 2 for k in axes)) for i in range(n) for j in range(i)
    )
    m.energy = pyo.Objective(expr=sum(1 / distance for distance in distances))
    return m


def fit(size: float = 1.0) -> Any:
    """A uniform rational fit in epigraph form: few variables, and many rows."""
    n, m = int(10_000 * size), pyo.ConcreteModel("fit")
    m.top, m.bottom = pyo.Var(range(5), initialize=0), pyo.Var(range(1, 4), initialize=0)
    m.error, m.band = pyo.Var(initialize=10), pyo.ConstraintList()
    for i in range(n):
        t = 2 * i / (n - 1) - 1
        top, bottom = (sum(a * t**k for k, a in part.items()) for part in (m.top, m.bottom))
        miss = top / (1 + bottom) - math.exp(t) * math.cos(3 * t)
        m.band.add(miss <= m.error)
        m.band.add(-miss <= m.error)
    m.worst = pyo.Objective(expr=m.error)
    return m


MODELS: list[Builder] = [beam, rocket, reactor, plate, opf, flow, surface, sizing, charges, fit]
