"""A model with many complementarity conditions."""

from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements


def membrane(n: int, as_minimum: bool = False) -> Any:
    """A loaded membrane over an obstacle, on n² points: as pairs, or as its least energy."""
    m, h = pyo.ConcreteModel("membrane"), 1 / (n + 1)
    points = [(i, j) for i in range(1, n + 1) for j in range(1, n + 1)]
    m.height = u = pyo.Var(points, initialize=0.0)

    def obstacle(i: int, j: int) -> float:
        return 0.3 - 3 * ((i * h - 0.5) ** 2 + (j * h - 0.4) ** 2)

    def force(i: int, j: int) -> Any:
        around = sum(u[p] for p in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)) if p in u)
        return 4 * u[i, j] - around + h * h

    if as_minimum:
        for point in points:
            u[point].setlb(obstacle(*point))
        m.energy = pyo.Objective(expr=sum(u[p] * (force(*p) + h * h) for p in points) / 2)
    else:
        m.contact = Complementarity(
            points, rule=lambda _, i, j: complements(u[i, j] >= obstacle(i, j), force(i, j) >= 0)
        )
    return m
