"""Plan generation that can meet the load after any one of several lines is lost.

python -m examples.contingencies                     # starts two workers
mpiexec -n 4 python -m examples.contingencies mpi    # or uses the ranks that it is given
"""

import sys
from typing import Any

import pyomo.environ as pyo

import lsopt

SIDE = 8  # the grid is a square mesh, in per-unit values
BUSES = range(SIDE**2)
LINES = [(i, i + 1) for i in BUSES if (i + 1) % SIDE] + [(i, i + SIDE) for i in BUSES[:-SIDE]]
PLANTS = {i: 20 + 7 * i % 25 for i in BUSES if i % 5 == 2}  # the price at each
CONDUCTANCE, SUSCEPTANCE, RATING, REACH = 2.0, 20.0, 0.8, 0.15


def data(case: int) -> dict[str, Any]:
    """Case 0 has every line."""
    lost = LINES[37 * case % len(LINES)] if case else None
    in_service = {line: float(line != lost) for line in LINES}
    return {"in_service": in_service, "level": 1 - 0.01 * (case % 7)}


def build(case: int) -> Any:
    m, ends = pyo.ConcreteModel(), [*LINES, *(line[::-1] for line in LINES)]
    m.in_service = pyo.Param(LINES, initialize=data(case)["in_service"], mutable=True)
    m.level = pyo.Param(initialize=data(case)["level"], mutable=True)
    m.planned, m.output = (pyo.Var(list(PLANTS), bounds=(0, 2.5), initialize=1) for _ in range(2))
    m.reactive = pyo.Var(list(PLANTS), bounds=(-1, 1), initialize=0)
    m.voltage = pyo.Var(BUSES, bounds=(0.94, 1.06), initialize=1)
    m.angle, m.p, m.q = (pyo.Var(index, initialize=0) for index in (BUSES, ends, ends))
    m.angle[0].fix()
    m.flows = pyo.ConstraintList()
    for i, j in ends:
        both, turn = m.voltage[i] * m.voltage[j], m.angle[i] - m.angle[j]
        along, across = m.voltage[i] ** 2 - both * pyo.cos(turn), both * pyo.sin(turn)
        on = m.in_service[min(i, j), max(i, j)]
        m.flows.add(m.p[i, j] == on * (CONDUCTANCE * along + SUSCEPTANCE * across))
        m.flows.add(m.q[i, j] == on * (SUSCEPTANCE * along - CONDUCTANCE * across))
    m.rating = pyo.Constraint(ends, rule=lambda m, *e: m.p[e] ** 2 + m.q[e] ** 2 <= RATING**2)

    def balance(made: Any, flow: Any, load: float) -> Any:
        leaving = {i: [flow[i, j] for j in BUSES if (i, j) in flow] for i in BUSES}
        laws = {i: (made[i] if i in made else 0) - sum(leaving[i]) == load * m.level for i in BUSES}
        return pyo.Constraint(BUSES, rule=laws)

    m.power, m.reactive_power = balance(m.output, m.p, 0.25), balance(m.reactive, m.q, 0.05)
    m.redispatch = pyo.Constraint(
        list(PLANTS), rule=lambda m, i: (-REACH, m.output[i] - m.planned[i], REACH)
    )
    m.cost = pyo.Objective(
        expr=sum(
            price * m.output[i] + 2 * m.output[i] ** 2 + 10 * (m.output[i] - m.planned[i]) ** 2
            for i, price in PLANTS.items()
        )
    )
    return m


SHARED = ["planned"]

if __name__ == "__main__":
    workers: Any = 2
    if sys.argv[1:] == ["mpi"]:
        from mpi4py import MPI

        workers = MPI.COMM_WORLD
    cases = range(12)
    weights = {case: 0.01 if case else 0.89 for case in cases}
    result = lsopt.solve_blocks(build, cases, SHARED, weights, data, workers=workers)
    if getattr(workers, "rank", 0) == 0:
        print(f"{result.report.message} The expected cost is {result.report.objective:.2f}.")
        m = result.model(5)
        tightest = min(m.rating.values(), key=lambda constraint: m.dual[constraint])
        print(f"In case 5, {tightest.name} has the price {-m.dual[tightest] / weights[5]:.2f}")
