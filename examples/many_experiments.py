"""Fit two reactions' rates and activation energies to many batch runs, with error bars."""

import math
import random
from typing import Any

import pyomo.environ as pyo
from pyomo import dae

import lsopt

SAMPLES, NOISE = range(1, 21), 0.01
TRUE_LOG_RATES, TRUE_ENERGIES = (-0.8, -1.6), (9.0, 14.0)


def data(run: int) -> dict[str, Any]:
    """What a laboratory would have recorded of A -> B -> C."""
    rng = random.Random(run)
    coldness, charge = 340 / rng.uniform(320, 360) - 1, rng.uniform(0.6, 1.4)
    rates = zip(TRUE_LOG_RATES, TRUE_ENERGIES, strict=True)
    first, second = (math.exp(log_rate - energy * coldness) for log_rate, energy in rates)
    measured: dict[tuple[str, int], float] = {}
    for t in SAMPLES:
        a = charge * math.exp(-first * t / 2)
        b = first / (second - first) * (a - charge * math.exp(-second * t / 2))
        measured |= {("A", t): a + rng.gauss(0, NOISE), ("B", t): b + rng.gauss(0, NOISE)}
    return {"coldness": coldness, "measured": measured}


def build(run: int) -> Any:
    m, recorded = pyo.ConcreteModel(), data(run)
    m.coldness = pyo.Param(initialize=recorded["coldness"], mutable=True)
    m.measured = pyo.Param(["A", "B"], SAMPLES, initialize=recorded["measured"], mutable=True)
    m.log_rate = pyo.Var([1, 2], bounds=(-5, 5), initialize=-1)
    m.energy = pyo.Var([1, 2], bounds=(0, 50), initialize=10)
    m.t = dae.ContinuousSet(initialize=[t / 2 for t in (0, *SAMPLES)])
    m.c = pyo.Var(["A", "B"], m.t, initialize=0.5)
    m.dc = dae.DerivativeVar(m.c, wrt=m.t)
    m.c["B", 0].fix(0)  # each run's charge of A is estimated too
    k = {j: pyo.exp(m.log_rate[j] - m.energy[j] * m.coldness) for j in (1, 2)}
    m.of_a = pyo.Constraint(m.t, rule=lambda m, t: m.dc["A", t] == -k[1] * m.c["A", t])
    m.of_b = pyo.Constraint(
        m.t, rule=lambda m, t: m.dc["B", t] == k[1] * m.c["A", t] - k[2] * m.c["B", t]
    )
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=len(SAMPLES), ncp=3)
    m.misfit = pyo.Objective(
        expr=sum((m.c[s, t / 2] - m.measured[s, t]) ** 2 for s, t in m.measured)
    )
    return m


SHARED = ["log_rate", "energy"]

if __name__ == "__main__":
    runs = range(50)
    result = lsopt.solve_blocks(build, runs, SHARED, data=data)
    covariance = result.covariance(observations=2 * len(SAMPLES) * len(runs))
    for (key, estimate), variance in zip(result.shared.items(), covariance.diagonal(), strict=True):
        print(f"{key} = {estimate:.3f} +- {math.sqrt(variance):.3f}")
    print(f"Run 7 began with {result.values[7]['c[A,0.0]']:.3f} of A")
