"""The worst case: no shortcut, mesh or lack of an interior may multiply the iterations."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq, minimize_scalar

from lsopt.core.iterate import Iterate
from lsopt.driver.recovery import table
from lsopt.methods import Method, least_squares
from lsopt.methods.interior import interior
from lsopt.result import Status
from lsopt.runtime import memory
from tests.support import (
    bare_model,
    hs71,
    optimal,
    pose,
    solve,
    solved,
    typical_iterations,
)


def tracking(rng, n=300, outputs=0):
    """Free states and a quadratic cost. With outputs it has more residuals than states."""
    (m,), start, goal = bare_model(), rng.uniform(0.5, 2), rng.uniform(-1, 1)
    m.y, m.u, m.out = pyo.Var(range(n + 1)), pyo.Var(range(n)), pyo.Var(range(outputs), range(n))
    m.y[0].fix(start)
    for k in range(n):
        m.c.add(m.y[k + 1] == m.y[k] + (m.y[k] ** 2 - m.u[k]) / n)
    for j, k in m.out:
        m.c.add(m.out[j, k] == (j + 1) * m.y[k + 1] - goal)
    squared = [*m.u.values(), *(m.out.values() if outputs else m.y.values())]
    m.f = pyo.Objective(expr=sum(v**2 for v in squared) / n)
    return m


def tracking_of_outputs(rng):
    return tracking(rng, outputs=2)


def decay_fit(rng):
    m, height, rate = bare_model(rng.uniform(0.1, 50), rng.uniform(0.01, 3))
    times = np.linspace(0, 5, 30).tolist()
    m.r = pyo.Var(range(len(times)))
    for i, t in enumerate(times):
        m.c.add(m.r[i] == height * pyo.exp(-rate * t) - 3 * math.exp(-t) + 0.01 * rng.normal())
    m.f = pyo.Objective(expr=sum(r**2 for r in m.r.values()))
    return m


def boundary_value_problem(rng, n=40):
    m, *x = bare_model(*[(rng.uniform(0, 8), 0, None) for _ in range(n)])
    load = rng.uniform(1, 50)
    for left, here, right in zip([1, *x], x, [*x[1:], 1], strict=False):
        m.c.add((left - 2 * here + right) * n**2 == load * here**3)
    return m


def chained_valley(rng, n=20):
    m, *x = bare_model(*rng.uniform(-2, 2, n).tolist())
    steep = 10 ** rng.uniform(0, 3)
    m.c.add(sum(x) == rng.uniform(5, 25))
    terms = (steep * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in zip(x, x[1:], strict=False))
    m.f = pyo.Objective(expr=sum(terms))
    return m


def resolved_after_a_jump(rng, n=30):
    """The multipliers belong to another active set."""
    m, *x = bare_model(*[(0.5, 0, 1)] * n)
    m.dual = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for a, b in zip(x, x[1:], strict=False):
        m.dual[m.c.add(a**2 + b**2 <= 1)] = -rng.uniform(0, 2)
    m.f = pyo.Objective(expr=sum((v - rng.uniform(-1, 2)) ** 2 for v in x))
    return m


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "family",
    [
        tracking,
        tracking_of_outputs,
        decay_fit,
        boundary_value_problem,
        chained_valley,
        resolved_after_a_jump,
    ],
)
def test_auto_is_within_three_times_the_plain_method_plus_twenty(family, seed, monkeypatch):
    auto = solved(family(np.random.default_rng(seed)))
    monkeypatch.setattr(table, "TABLE", [row for row in table.TABLE if not row.is_shortcut])
    plain = solved(family(np.random.default_rng(seed)), method="interior")
    assert auto.iterations <= 3 * plain.iterations + 20


def test_tracking_is_not_taken_for_least_squares():
    report = solved(tracking(np.random.default_rng(0), 2000))
    assert report.iterations <= 8 and not report.restarts


def test_constraints_that_tie_at_the_start_are_not_taken_for_a_minimax_model():
    (m, t), n = bare_model(1), 6000
    m.y, target = pyo.Var(range(n)), np.sin(np.arange(n))
    cost = sum((y - target[i]) ** 2 for i, y in m.y.items()) + n * t / 10
    best = minimize_scalar(
        lambda r: np.sum(np.maximum(abs(target) - r, 0) ** 2) + n * r * r / 10, (0.1, 1)
    )
    report = optimal(solve(pose(m, cost, *(y**2 <= t for y in m.y.values()))), (cost, best.fun))
    assert report.method == "interior" and not report.restarts


@pytest.mark.parametrize(("max_iter", "latest"), [(200, 50), (3000, 110)])
def test_a_crawl_yields_in_time_for_the_next_attempt(max_iter, latest, monkeypatch):
    def crawl(problem, options, monitor):
        none = np.zeros(problem.m)
        points = (Iterate(problem.x0 * (1 + 1e-7 * k), none, 1.0) for k in range(10_000))
        return next(filter(None, (monitor.report(point).ending for point in points)))

    runs = iter([crawl, interior])
    monkeypatch.setattr(table, "INTERIOR", Method(lambda *arguments: next(runs)(*arguments)))
    report = optimal(solve(m := hs71(), max_iter=max_iter), (m.cost, 17.014017))
    assert report.restarts[0] <= latest


def hanging_chain(n):
    (m,), links = bare_model(), range(n)
    m.y = pyo.Var(range(n + 1), initialize=lambda _, k: 8 * k / n * (0.5 * k / n - 0.25) + 1)
    m.u = pyo.Var(range(n + 1), initialize=lambda _, k: 8 * (k / n - 0.25))
    m.y[0].fix(1)
    m.y[n].fix(3)
    arc = [pyo.sqrt(1 + u**2) for u in m.u.values()]
    for k in links:
        m.c.add(m.y[k + 1] == m.y[k] + (m.u[k] + m.u[k + 1]) / (2 * n))
    m.c.add(sum(arc[k] + arc[k + 1] for k in links) / (2 * n) == 4)
    energy = sum(m.y[k] * arc[k] + m.y[k + 1] * arc[k + 1] for k in links) / (2 * n)
    m.f = pyo.Objective(expr=energy)
    # The catenary y = a cosh((x - b) / a) + c, with length 4 between (0, 1) and (1, 3).
    a = brentq(lambda a: 2 * a * math.sinh(0.5 / a) - math.sqrt(12), 0.05, 1)
    b = 0.5 - a * math.atanh(0.5)
    cosh_squared = 0.5 + a / 4 * (math.sinh(2 * (1 - b) / a) + math.sinh(2 * b / a))
    return m, a * cosh_squared + 4 * (1 - a * math.cosh(b / a))


def regulator(n):
    """min ∫ x² + u², x' = u, x(0) = 1, with the state written as sinh of an angle."""
    (m,), steps = bare_model(), range(n)
    m.angle, m.u = pyo.Var(range(n + 1), initialize=0.5), pyo.Var(steps, bounds=(-2, 2))
    m.angle[0].fix(math.asinh(1))
    x = [pyo.sinh(angle) for angle in m.angle.values()]
    for k in steps:
        m.c.add(x[k + 1] == x[k] + m.u[k] / n)
    m.f = pyo.Objective(expr=sum((x[k] ** 2 + x[k + 1] ** 2) / 2 + m.u[k] ** 2 for k in steps) / n)
    return m, math.tanh(1)


def brachistochrone(n):
    """From a speed of 1, as ∫ √((1 + y'²) / (1 + y)) to a free depth. The path is a cycloid."""
    (m,), steps = bare_model(), range(n)
    m.y = pyo.Var(range(n + 1), bounds=(-0.5, None), initialize=0)
    m.v = pyo.Var(steps, initialize=0)
    m.y[0].fix(0)
    for k in steps:
        m.c.add(m.y[k + 1] == m.y[k] + m.v[k] / n)
    times = (pyo.sqrt((1 + m.v[k] ** 2) / (1 + (m.y[k] + m.y[k + 1]) / 2)) for k in steps)
    m.f = pyo.Objective(expr=sum(times) / n)
    angle = brentq(lambda t: (math.pi - t + math.sin(t)) / (1 - math.cos(t)) - 1, 1, 3)
    return m, (math.pi - angle) * math.sqrt(2 / (1 - math.cos(angle)))


@pytest.mark.parametrize("family", [hanging_chain, regulator, brachistochrone])
def test_iterations_do_not_grow_with_the_mesh(family):
    counts = []
    for n in 100, 600, 8000:
        m, right = family(n)
        counts.append(optimal(solve(m), (m.f, right), tol=1e-3).iterations)
    assert max(counts) <= counts[0] + 7


def blank_experiment(steps):
    """The first run has nothing to decay, so nonlinear equalities hold it on its bounds."""
    (m, rate), runs = bare_model((1, 0, None)), range(2)
    m.left = pyo.Var(runs, range(steps + 1), bounds=(0, None), initialize=lambda m, run, t: run)
    for run in runs:
        m.c.add(m.left[run, 0] == run)
        for t in range(steps):
            m.c.add(m.left[run, t + 1] - m.left[run, t] == -rate * m.left[run, t + 1] * 2 / steps)
    data = {(run, t): run / (1 + 0.7 * 2 / steps) ** t for run, t in m.left}
    m.f = pyo.Objective(expr=sum((m.left[key] - data[key]) ** 2 for key in data))
    return m, rate


@pytest.mark.parametrize("steps", [10, 30, 300])
def test_a_blank_experiment_does_not_jam_the_barrier(steps):
    m, rate = blank_experiment(steps)
    assert not optimal(solve(m), (rate, 0.7)).restarts
    assert typical_iterations(lambda: blank_experiment(steps)[0]) <= 25


@pytest.mark.parametrize("start", [0.5, 3, 40])
def test_an_equality_that_holds_two_variables_on_their_bounds(start):
    m, duty, excess, flow = bare_model((start, 0, None), (start, 0, 50), (start, 1, None))
    cost = (flow - 2) ** 2 + (excess - 1) ** 2 + duty
    report = optimal(solve(pose(m, cost, duty == -flow * excess)), (flow, 2), (cost, 1))
    assert report.iterations <= 30 and not report.restarts


def landing(distance=1e8, n=30):
    """The least time is √(2 distance), and the start is far from any path."""
    m, time = bare_model((1, 0, None))
    m.h, m.v = (pyo.Var(range(n + 1), initialize=0) for _ in range(2))
    m.u = pyo.Var(range(n), bounds=(-2, 2), initialize=0)
    for variable, number in (m.h[0], distance), (m.h[n], 0), (m.v[0], 0), (m.v[n], 0):
        variable.fix(number)
    for k in range(n):
        m.c.add(m.h[k + 1] == m.h[k] + time / n * (m.v[k] + m.v[k + 1]) / 2)
        m.c.add(m.v[k + 1] == m.v[k] + time / n * m.u[k])
    m.f = pyo.Objective(expr=time)
    return m


def test_the_restoration_phase_travels_far():
    optimal(solve(m := landing()), (m.f, math.sqrt(2e8)))
    assert typical_iterations(landing) <= 220


def wide_sum(n=3000):
    m, *x = bare_model(*[1] * n)
    m.f = pyo.Objective(expr=sum((v - 1) ** 2 for v in x) + pyo.exp(sum(x) / n))
    return m


@pytest.mark.parametrize("method", ["trust_region", "qpfree", "minimax"])
def test_a_lack_of_memory_is_a_status(method, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 20 * memory.MIB)
    results = solve(wide_sum(), method=method)
    assert results.report.status is Status.memory_limit
    assert results.solver.termination_condition == pyo.TerminationCondition.resourceInterrupt
    assert "MiB is available" in results.solver.message


@pytest.mark.parametrize("method", ["auto", "bfgs"])
def test_these_methods_need_no_dense_hessian(method, monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 20 * memory.MIB)
    solved(wide_sum(), method=method)


def test_a_shortcut_without_memory_yields_to_the_interior_point_method(monkeypatch):
    def refused(*_):
        raise memory.NotEnoughMemory("the factorisation", 9 * memory.GIB, memory.GIB)

    monkeypatch.setattr(least_squares, "_DampedSteps", refused)
    m = decay_fit(np.random.default_rng(0))
    report = optimal(solve(m), (m.x[1], 1), tol=0.05)
    assert any("9.0 GiB" in note for note in report.notes)


@pytest.mark.parametrize("status", [status for status in Status if not status.success])
def test_no_interface_takes_a_failure_for_a_success(status):
    from lsopt.plugin import legacy_results, solver

    if status is not Status.interrupted:  # which raises KeyboardInterrupt
        assert status.name in legacy_results._ENDINGS and status.name in solver._TERMINATION


def test_a_limit_during_a_restatement_is_the_status():
    m, level, miss = bare_model(0, 0)
    m.f = pyo.Objective(expr=miss + 0.1 * level)
    m.c.add(miss == abs(level - 1))
    whole = solved(m.clone())
    assert whole.iterations <= 50
    report = solve(m, max_iter=whole.restarts[-1] + 1).report
    assert report.status is Status.iteration_limit


def test_a_lack_of_memory_while_compiling_is_a_status(monkeypatch):
    def refused(*_):
        raise MemoryError

    monkeypatch.setattr("lsopt.plugin.run.CompiledModel", refused)
    assert solve(wide_sum(5)).report.status is Status.memory_limit


def catenary(n):
    """Without variables for the slopes. The second multiplier is huge, but has the right sign."""
    m, *inner = bare_model(*(-0.1 * math.sin(math.pi * k / n) for k in range(1, n)))
    links = list(zip([0, *inner], [*inner, 0], strict=True))
    arcs = [pyo.sqrt(1 / n**2 + (b - a) ** 2) for a, b in links]
    m.c.add(sum(arcs) == 1.5)
    m.f = pyo.Objective(
        expr=sum((a + b) / 2 * arc for (a, b), arc in zip(links, arcs, strict=True))
    )
    a = brentq(lambda a: 2 * a * math.sinh(0.5 / a) - 1.5, 0.05, 1)
    return m, a * (0.5 + a / 2 * math.sinh(1 / a)) - 1.5 * a * math.cosh(0.5 / a)


def test_large_multipliers_are_tried_before_they_are_replaced():
    for n in 100, 300, 1000:
        m, right = catenary(n)
        assert optimal(solve(m), (m.f, right), tol=1e-3).iterations <= 20


def test_a_path_that_keeps_ending_at_negative_curvature_yields():
    n = 300
    m, *inner = bare_model(*(k / n for k in range(1, n)), *[0] * (n - 1))
    x, y = [0, *inner[: n - 1], 1], [0, *inner[n - 1 :], 0]
    lengths = (pyo.sqrt((x[k + 1] - x[k]) ** 2 + (y[k + 1] - y[k]) ** 2) for k in range(n))
    energy = sum(y) / n + 1e3 * n * sum((length - 1.2 / n) ** 2 for length in lengths)
    report = optimal(solve(pose(m, energy)), (energy, -0.18536), tol=1e-4)
    assert all(restart <= 150 for restart in report.restarts) and report.iterations <= 500


def test_a_linear_program_gets_no_quasi_newton_curvature():
    """The best approximation of t¹⁰ by lower powers misses by 2⁻⁹, as Chebyshev showed."""
    m, miss, *coefficients = bare_model(1, *[0] * 10)
    for t in np.cos(np.linspace(0, np.pi, 101)).tolist():
        error = t**10 - sum(c * t**k for k, c in enumerate(coefficients))
        m.c.add(error <= miss)
        m.c.add(-error <= miss)
    assert optimal(solve(pose(m, miss), hessian="lbfgs"), (miss, 2**-9)).iterations <= 40


def test_the_default_limit_counts_all_formulations(monkeypatch):
    monkeypatch.setattr(table, "INTERIOR", replace(table.INTERIOR, max_iter=60))
    m, *x = bare_model(*[(0.3, -1, 1)] * 10, *[2] * 10)
    rows = (y == abs(v) for v, y in zip(x, x[10:], strict=False))
    assert solve(pose(m, sum(x[11:]) - x[10], *rows)).report.iterations <= 61


def test_a_corrector_that_hardly_moves_is_not_taken_for_its_length():
    """Near zero, the predictor of x + √x overshoots the bound twofold."""
    m, *x = bare_model(*[(1, 0, None)] * 10)
    cost = sum(v + (-2 if k % 2 else 1) * pyo.sqrt(v) for k, v in enumerate(x))
    assert optimal(solve(pose(m, cost, sum(x) <= 100)), (cost, -5)).iterations <= 80
