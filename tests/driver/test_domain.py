"""Models that are undefined beyond a row, and feasible methods that are stopped early."""

import pyomo.environ as pyo
import pytest
from pytest import approx

from examples.real_time import oscillator
from tests.support import breaches, solve, solved
from tests.support_feasible import FEASIBLE

ROOMS = {
    "discs": (lambda x, y: 1 - x**2 - y**2, (5**0.5 - 1) ** 2),
    "lines": (lambda x, y: 1 - x - y, 2.0),
}


def fenced(kind, pairs=1, start=0):
    """Each pair is the projection of (2, 1), and its cost is undefined beyond its row."""
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(range(pairs), initialize=start) for _ in range(2))
    rooms = [ROOMS[kind][0](m.x[k], m.y[k]) for k in range(pairs)]
    m.fence = pyo.Constraint(range(pairs), rule=lambda _, k: rooms[k] >= 0)
    misses = sum((m.x[k] - 2) ** 2 + (m.y[k] - 1) ** 2 for k in range(pairs))
    m.cost = pyo.Objective(expr=misses + 0.1 * sum(room**1.5 for room in rooms))
    return m


@pytest.mark.parametrize("kind", ROOMS)
@pytest.mark.parametrize(("pairs", "start"), [(1, 0), (50, 0), (50, 3)])
@pytest.mark.parametrize("method", ["auto", "interior"])
def test_a_solution_on_the_edge_of_the_domain(kind, pairs, start, method):
    report = solved(fenced(kind, pairs, start), method=method)
    assert report.objective == approx(pairs * ROOMS[kind][1], rel=1e-7)
    assert report.iterations <= (20 if method == "auto" else 40)
    assert method == "auto" or report.method == "interior"


def test_the_log_tells_of_the_turn():
    report = solved(fenced("discs"))
    assert report.method == "qpfree_interior"
    assert "The model is undefined beyond an inequality constraint." in report.notes


def test_a_failure_points_to_the_option():
    assert "feasible=True" in solve(fenced("discs"), method="interior", max_iter=8).report.message


@pytest.mark.parametrize("method", FEASIBLE)
@pytest.mark.parametrize("by_callback", [False, True])
def test_a_plan_that_is_cut_off_obeys_the_dynamics_and_is_better(method, by_callback):
    m, solver = oscillator(), pyo.SolverFactory("cnsqp")
    idle, best = m.cost(), solved(oscillator()).objective
    solver.config.callback = lambda it: by_callback and it.iteration == 5
    report = solve(m, solver, method=method, max_iter=-1 if by_callback else 5).report
    assert report.status.name == ("stopped" if by_callback else "iteration_limit")
    assert not breaches(m, 1e-6)
    assert report.objective == approx(m.cost()) and best < m.cost() < 0.7 * idle
