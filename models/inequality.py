"""Models with inequalities and bounds only: the thesis's test problems, and scalable families.

The HS problems are Hock and Schittkowski's, and the S problems Schittkowski's.
"""

import math
import random
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

Bounds = tuple[float | None, float | None]


class Known(NamedTuple):
    """A model, and its least objective."""

    build: Callable[[], Any]
    optimum: float


def variables(start: Sequence[float], bounds: Sequence[Bounds] | None = None) -> Any:
    """A model with the variables x[1], x[2], and so on."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(1, len(start) + 1), initialize=dict(enumerate(start, 1)))
    for variable, limits in zip(model.x.values(), bounds or (), strict=False):
        variable.bounds = limits
    return model


def _minimise(model: Any, objective: Any, rows: Sequence[Any]) -> Any:
    """Each of `rows` must not be positive."""
    model.objective = pyo.Objective(expr=objective)
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i] <= 0)
    return model


def hs1() -> Any:
    model = variables([-2, 1], [(None, None), (-1.5, None)])
    x1, x2 = model.x.values()
    return _minimise(model, 100 * (x2 - x1**2) ** 2 + (1 - x1) ** 2, [])


def hs12() -> Any:
    model = variables([0, 0])
    x1, x2 = model.x.values()
    objective = 0.5 * x1**2 + x2**2 - x1 * x2 - 7 * x1 - 7 * x2
    return _minimise(model, objective, [4 * x1**2 + x2**2 - 25])


def hs29() -> Any:
    model = variables([1, 1, 1])
    x1, x2, x3 = model.x.values()
    return _minimise(model, -x1 * x2 * x3, [x1**2 + 2 * x2**2 + 4 * x3**2 - 48])


def hs31() -> Any:
    model = variables([1, 1, 1], [(-10, 10), (1, 10), (-10, 1)])
    x1, x2, x3 = model.x.values()
    return _minimise(model, 9 * x1**2 + x2**2 + 9 * x3**2, [1 - x1 * x2])


def hs34() -> Any:
    model = variables([0, 1.05, 2.9], [(0, 100), (0, 100), (0, 10)])
    x1, x2, x3 = model.x.values()
    return _minimise(model, -x1, [pyo.exp(x1) - x2, pyo.exp(x2) - x3])


def hs35() -> Any:
    model = variables([0.5] * 3, [(0, None)] * 3)
    x1, x2, x3 = model.x.values()
    objective = 9 - 8 * x1 - 6 * x2 - 4 * x3 + 2 * x1**2 + 2 * x2**2 + x3**2 + 2 * x1 * (x2 + x3)
    return _minimise(model, objective, [x1 + x2 + 2 * x3 - 3])


def rosen_suzuki_terms(x1: Any, x2: Any, x3: Any, x4: Any) -> tuple[Any, list[Any]]:
    """The objective and rows of HS43."""
    objective = x1**2 + x2**2 + 2 * x3**2 + x4**2 - 5 * x1 - 5 * x2 - 21 * x3 + 7 * x4
    return objective, [
        x1**2 + x2**2 + x3**2 + x4**2 + x1 - x2 + x3 - x4 - 8,
        x1**2 + 2 * x2**2 + x3**2 + 2 * x4**2 - x1 - x4 - 10,
        2 * x1**2 + x2**2 + x3**2 + 2 * x1 - x2 - x4 - 5,
    ]


def hs43() -> Any:
    model = variables([0] * 4)
    return _minimise(model, *rosen_suzuki_terms(*model.x.values()))


def wong1_terms() -> tuple[Any, Any, list[Any]]:
    """The variables, objective and rows of HS100."""
    model = variables([1, 2, 0, 4, 0, 1, 1])
    x1, x2, x3, x4, x5, x6, x7 = model.x.values()
    objective = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
    objective += 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7
    rows = [
        2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 - 127,
        7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
        23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]
    return model, objective, rows


def hs100() -> Any:
    return _minimise(*wong1_terms())


def wong2_terms() -> tuple[Any, Any, list[Any]]:
    """The variables, objective and rows of HS113."""
    model = variables([2, 3, 5, 5, 1, 2, 7, 3, 6, 10])
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = model.x.values()
    objective = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2
    objective += (x5 - 3) ** 2 + 2 * (x6 - 1) ** 2 + 5 * x7**2 + 7 * (x8 - 11) ** 2
    objective += 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2 + 45
    rows = [
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]
    return model, objective, rows


def hs113() -> Any:
    return _minimise(*wong2_terms())


def s225() -> Any:
    """The published start is infeasible."""
    model = variables([3, 1])
    x1, x2 = model.x.values()
    rows = [1 - x1 - x2, 1 - x1**2 - x2**2, 9 - 9 * x1**2 - x2**2, x2 - x1**2, x1 - x2**2]
    return _minimise(model, x1**2 + x2**2, rows)


def s264() -> Any:
    """HS43 with the signs and limits of its rows slightly changed."""
    model = variables([0] * 4)
    x3 = model.x[3]
    objective, (first, second, third) = rosen_suzuki_terms(*model.x.values())
    return _minimise(model, objective, [first - 2 * x3, second + 1, third])


_S388_PROFITS = (486, 640, 758, 776, 477, 707, 175, 619, 627, 614, 475, 377, 524, 468, 529)
# The coefficients of each row, then its limit.
_S388_ELLIPSOIDS = (
    (100, 100, 10, 5, 10, 0, 0, 25, 0, 10, 55, 5, 45, 20, 0, 385),
    (90, 100, 10, 35, 20, 5, 0, 35, 55, 25, 20, 0, 40, 25, 10, 470),
    (70, 50, 0, 55, 25, 100, 40, 50, 0, 30, 60, 10, 30, 0, 40, 560),
    (50, 0, 0, 65, 35, 100, 35, 60, 0, 15, 0, 75, 35, 30, 65, 565),
    (50, 10, 70, 60, 45, 45, 0, 35, 65, 5, 75, 100, 75, 10, 0, 645),
    (40, 0, 50, 95, 50, 35, 10, 60, 0, 45, 15, 20, 0, 5, 5, 430),
    (30, 60, 30, 90, 0, 30, 5, 25, 0, 70, 20, 25, 70, 15, 15, 485),
    (20, 30, 40, 25, 40, 25, 15, 10, 80, 20, 30, 30, 5, 65, 20, 455),
    (10, 70, 10, 35, 25, 65, 0, 30, 0, 0, 25, 0, 15, 50, 55, 390),
    (5, 10, 100, 5, 20, 5, 10, 35, 95, 70, 20, 10, 35, 10, 30, 460),
)
_S388_PLANES = (
    (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 16, 17, 18, 19, 70),
    (45, 25, 35, 85, 40, 73, 17, 52, 86, 14, 30, 50, 40, 70, 60, 361),
    (53, 74, 26, 17, 25, 25, 26, 24, 85, 35, 14, 23, 37, 56, 10, 265),
    (12, 43, 51, 39, 58, 42, 60, 20, 40, 80, 75, 85, 95, 23, 67, 395),
)


def s388() -> Any:
    model = variables([0] * 15)
    x = list(model.x.values())

    def weighted(weights: Sequence[int], power: int) -> Any:
        return sum(weight * value**power for weight, value in zip(weights, x, strict=True))

    rows = [weighted(row[:-1], 2) - row[-1] for row in _S388_ELLIPSOIDS]
    rows += [weighted(row[:-1], 1) - row[-1] for row in _S388_PLANES]
    rows.append(193.121 - sum(j * (value - 2) ** 2 for j, value in enumerate(x, 1)) / 2)
    return _minimise(model, -weighted(_S388_PROFITS, 1), rows)


PROBLEMS = {
    "HS1": Known(hs1, 0.0),
    "HS12": Known(hs12, -30.0),
    "HS29": Known(hs29, -16 * math.sqrt(2)),
    "HS31": Known(hs31, 6.0),
    "HS34": Known(hs34, -math.log(math.log(10))),
    "HS35": Known(hs35, 1 / 9),
    "HS43": Known(hs43, -44.0),
    "HS100": Known(hs100, 680.6300573),
    "HS113": Known(hs113, 24.3062091),
    "S225": Known(s225, 2.0),
    "S264": Known(s264, -44.1134),
    "S388": Known(s388, -5821.08),
}


def chain(n: int, seed: int = 0) -> Any:
    """The nearest point to random targets with xᵢ² + xᵢ₊₁² ≤ 1 and random lower bounds."""
    rng = random.Random(seed)
    model = variables([0.0] * n, [(rng.uniform(-1, -0.1), None) for _ in range(n)])
    x = list(model.x.values())
    objective = sum(rng.uniform(1, 3) * (value - rng.uniform(-1, 2)) ** 2 for value in x)
    return _minimise(model, objective, [x[i] ** 2 + x[i + 1] ** 2 - 1 for i in range(n - 1)])


def even_chain(n: int) -> Any:
    """Maximise Σxᵢ on the same chain. For even n the least objective is -n/√2.

    Every row is then active, and every other one has a zero multiplier.
    """
    model = variables([0.0] * n)
    x = list(model.x.values())
    return _minimise(model, -sum(x), [x[i] ** 2 + x[i + 1] ** 2 - 1 for i in range(n - 1)])


def blocks(count: int, seed: int = 0) -> Any:
    """A weighted mean of copies of HS43, so the least objective is -44."""
    rng = random.Random(seed)
    model, weights = variables([0.0] * (4 * count)), [rng.uniform(0.5, 2) for _ in range(count)]
    x, total = list(model.x.values()), sum(weights)
    copies = [rosen_suzuki_terms(*x[4 * k : 4 * k + 4]) for k in range(count)]
    objective = sum(w / total * copy[0] for w, copy in zip(weights, copies, strict=True))
    return _minimise(model, objective, [row for _, rows in copies for row in rows])


def clearance(n: int) -> Any:
    """Points in discs, with a cost of the room to the rim that is undefined beyond it."""
    m = pyo.ConcreteModel("clearance")
    m.x, m.rims = pyo.Var(range(n), initialize=0), pyo.ConstraintList()
    rooms = [1 - m.x[i] ** 2 - m.x[i + 1] ** 2 for i in range(0, n, 2)]
    for room in rooms:
        m.rims.add(room >= 0)
    distance = sum((m.x[i] - 2 + i % 2) ** 2 for i in range(n))
    m.cost = pyo.Objective(expr=distance + 0.1 * sum(room**1.5 for room in rooms))
    return m
