"""Random small models, against a solve for every assignment of their integers."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from lsopt.result import Status
from tests.support import breaches, solve


def drawn(seed, is_convex):
    """Three integers and two continuous variables, in random units, and with either sense."""
    rng, m = np.random.default_rng([seed, is_convex]), pyo.ConcreteModel()
    m.z = pyo.Var(range(3), within=pyo.Integers, bounds=lambda _, k: (-(k % 2), 1 + k // 2))
    unit = 10.0 ** rng.integers(-3, 4, 2)
    m.x = pyo.Var(range(2), bounds=lambda _, k: (-4 * unit[k], 4 * unit[k]))
    v = np.array([*m.z.values(), m.x[0] / unit[0], m.x[1] / unit[1]])

    def linear():
        return (rng.normal(size=5) * (rng.random(5) < 0.7)).round(2) @ v + rng.normal()

    def convex():
        return [linear() ** 2, pyo.exp(linear() / 3), pyo.sqrt(1 + linear() ** 2)][rng.integers(3)]

    m.c = pyo.ConstraintList()
    for _ in range(rng.integers(1, 3)):
        m.c.add(10.0 ** rng.integers(-2, 3) * (convex() + v[3] + linear() - rng.uniform(0, 4)) <= 0)
    m.c.add(v[rng.integers(5)] + linear() <= rng.uniform(-3, 3))
    if rng.random() < 0.3:  # it may leave no whole point
        m.c.add(2 * v[0] + 3 * v[1] - 2 * v[2] == rng.integers(-8, 9) / 2)
    cost = convex() + convex() + linear()
    if not is_convex:  # with the integers fixed it is still convex, so enumeration is exact
        cost += rng.normal() * v[0] * v[3] + rng.normal() * v[1] * v[2]
    if rng.random() < 0.25:  # a ray, which only some assignments open
        m.ray = pyo.Var(bounds=(0, None))
        if not is_convex:
            m.gate = pyo.Constraint(expr=m.ray * v[0] <= 1)
        cost -= m.ray
    sense = rng.choice([1, -1])
    m.goal = pyo.Objective(expr=sense * 10.0 ** rng.integers(-4, 5) * cost, sense=int(sense))
    return m


def enumerated(m):
    """The least objective in the minimised form; ±inf if it is infeasible or unbounded."""
    least, solver = math.inf, pyo.SolverFactory("cnsqp")
    for whole in itertools.product(*(range(z.lb, z.ub + 1) for z in m.z.values())):
        for z, number in zip(m.z.values(), whole, strict=True):
            z.fix(number)
        is_open = hasattr(m, "ray") and (not hasattr(m, "gate") or whole[0] == 0)
        if hasattr(m, "ray"):
            m.ray.setub(1.0)  # the gate allows no more, unless it is open
        report = solver.solve(m, load_solutions=False).report
        assert report.status.success or report.status is Status.infeasible
        if report.status.success:
            least = min(least, -math.inf if is_open else report.objective * int(m.goal.sense))
    return least


def check(seed, is_convex):
    least, m = enumerated(drawn(seed, is_convex)), drawn(seed, is_convex)
    report, sense = solve(m).report, int(m.goal.sense)
    if least == math.inf:
        assert report.status is Status.infeasible or not is_convex and not report.status.success
    elif least == -math.inf and (is_convex or report.status is Status.unbounded):
        assert report.status is Status.unbounded
    else:
        assert report.status is (Status.optimal if report.is_convex else Status.best_found)
        assert all(z.value in (None, -1, 0, 1, 2) for z in m.z.values()) and not breaches(m)
        assert sense * report.objective >= least - 1e-6 * abs(least)
    if report.status is Status.optimal:
        assert report.objective == pytest.approx(sense * least, rel=1.01e-4)
        assert sense * report.bound <= least + 1e-6 * abs(least)
    assert report.is_convex or not is_convex or least == math.inf
    return report.status


@pytest.mark.parametrize("is_convex", [True, False])
def test_each_claim_agrees_with_enumeration(is_convex):
    met = {check(seed, is_convex) for seed in range(40)}
    solved = Status.optimal if is_convex else Status.best_found
    assert met >= {solved, Status.infeasible, Status.unbounded}
