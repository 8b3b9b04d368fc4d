"""Models in real units, on which a solver is tempted to claim a wrong optimum."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import exp, log, maximize
from pytest import approx

import lsopt
from tests.support import bare_model, new_solver, optimal, param, pose, solve, solved


def polynomial_fit(times, data, degree, bound):
    """The model, its sum of squares, and the least sum, from NumPy on centred times."""
    times, data = np.array(times, float), np.array(data, float)
    centred = (times - times.mean()) / np.ptp(times)
    least = float(((np.polyval(np.polyfit(centred, data, degree), centred) - data) ** 2).sum())
    m, *a = bare_model(*[(0, -bound, bound)] * (degree + 1))
    pairs = zip(times.tolist(), data.tolist(), strict=True)
    return m, sum((sum(v * t**k for k, v in enumerate(a)) - y) ** 2 for t, y in pairs), least


def test_wide_variable():
    m, grams, share = bare_model((0, 0, 1e9), (0, 0, 1))
    optimal(solve(pose(m, grams / 1e9 + share, sense=maximize)), (m.f, 2))


def test_stale_resolve():
    opt, (m, joules, u) = new_solver(), bare_model((5e11, 0, 1e12), (0.5, 0, 1))
    margin = param(m, -3e-7)
    solved(pose(m, 1e4 + margin * joules + 500 * u - 400 * u**2, sense=maximize), opt)
    margin.value = 3e-7
    optimal(solve(m, opt), (m.f, 1e4 + 3e5 + 156.25))


def test_false_unbounded():
    m, *x = bare_model(*[(1, 0, 1e5)] * 6)
    optimal(solve(pose(m, pyo.prod(x), sum(x) <= 1e5, sense=maximize)), (x[0], 1e5 / 6))


def test_tiny_at_start():
    m, *x = bare_model(*[(None, 0, 1000)] * 10)
    optimal(solve(pose(m, pyo.prod(x), sum(x) <= 1000, sense=maximize)), (x[0], 100))


def test_dragged_to_bound():
    m, a, tau, b = bare_model((1, 0, None), (9e5, 0, None), 0)
    times = np.linspace(0, 1e7, 20).tolist()
    f = sum((a * exp(-t / tau) + b - 2 * math.exp(-t / 3e6) - 0.5) ** 2 for t in times)
    optimal(solve(pose(m, f)), (tau, 3e6), tol=1e-2)


def test_early_success():
    m, A, E = bare_model((1e9, 0, None), (8e4, 0, None))
    rates = {T: 2e8 * math.exp(-7e4 / (8.314 * T)) for T in range(300, 401, 20)}
    f = sum((A * exp(-E / (8.314 * T)) - k) ** 2 for T, k in rates.items())
    optimal(solve(pose(m, f)), (E, 7e4))


def test_a_fit_beyond_floating_point_is_not_claimed():
    """Powers of years up to the fourth give a Hessian whose condition is far beyond 1e16."""
    years = np.arange(1990, 2021)
    m, f, _ = polynomial_fit(years, [math.sin((t - 1990) / 8) for t in years], 4, 1e12)
    for v in m.x.values():
        v.setub(None)
    results = solve(pose(m, f), max_iter=500)
    assert results.report.status.name == "iteration_limit"


def test_trace_equation():
    m, h, oh = bare_model((None, 0, None), (None, 0, None))
    optimal(solve(pose(m, None, h * oh == 1e-14, h == oh)), (h, 1e-7))


def test_trace_limit():
    m, outlet, treated = bare_model((None, 0, None), (0.5, 0, 1))
    r = solve(pose(m, treated, outlet == 2e-8 * (1 - treated), outlet <= 5e-9))
    optimal(r, (treated, 0.75))


def test_trace_species():
    m, *n = bare_model(*[(0.3, 1e-20, None)] * 3)
    g, total = [0, 1, 20], sum(n)
    r = solve(
        pose(m, 2479 * sum(v * (k + log(v / total)) for v, k in zip(n, g, strict=True)), total == 1)
    )
    optimal(r, (n[2], math.exp(-20) / sum(math.exp(-k) for k in g)), tol=0.1)


def test_resolve_maximum():
    opt, (m, x, y, z) = new_solver(), bare_model(0.5, 0.6, 0.4)
    sign = param(m, 1)
    optimal(solve(pose(m, sign * (x + 2 * y + 2 * z), x**2 + y**2 + z**2 == 9), opt), (m.f, -9))
    sign.value = -1
    optimal(solve(m, opt), (m.f, -9))


def test_limited_memory_maximum():
    m, x, y = bare_model((1, 0, 6), (1, 0, 6))
    optimal(solve(pose(m, x * y, x + y == 3), hessian_approximation="limited-memory"), (m.f, 0))


def test_negative_objective_scale():
    m, x = bare_model((0.5, 0, 1))
    optimal(solve(pose(m, (x - 3) ** 2), obj_scaling_factor=-1), (m.f, 9))


def test_slow_linear_fit():
    hours = np.arange(24)
    m, f, least = polynomial_fit(1.7e9 + 3600 * hours, np.sin(hours / 12), 1, 1e6)
    optimal(solve(pose(m, f), max_iter=100), (f, least))


def test_after_unbounded():
    opt, (m, x, y) = new_solver(), bare_model((1, 0, None), (1, 0, None))
    weight = param(m, 0)
    r = solve(pose(m, -x - y, weight * x**2 + y**2 <= 2), opt)
    assert r.solver.termination_condition == pyo.TerminationCondition.unbounded, r.solver.message
    weight.value = 1
    optimal(solve(m, opt, max_iter=200), (x, 1), (y, 1))


def test_worst_corner():
    m, *x = bare_model(*[(None, 0, k) for k in range(1, 7)])
    optimal(solve(pose(m, 1 + pyo.prod(x) / 720, sense=maximize)), (m.f, 2))


def test_better_point_seen():
    """It must not end at a local optimum far worse than a feasible point that it has passed."""
    m, x, y = bare_model(2, 2)
    r = solve(pose(m, -x - y, x * y >= 2))
    assert r.report.status.name == "unbounded", f"ended at {m.f()}; the start has -4"


@pytest.mark.parametrize(("feed", "target"), [(5, 0.3), (10, 1), (30, 0.1)])
def test_zero_flow(feed, target):
    """A stirred tank. With no flow its balances hold too, and a fast fall of mu ends there."""
    m, flow, a, b = bare_model((0.1, 0, None), (None, 0, None), (None, 0, None))
    optimal(
        solve(pose(m, (flow - target) ** 2, flow * (feed - a) == a, flow * b == a)), (flow, target)
    )


@pytest.mark.parametrize(("start", "gain"), [(1e-27, 13), (-3e-19, 0.1), (1e-300, 1e4)])
@pytest.mark.parametrize("presolve", [True, False])
def test_dust_at_start(start, gain, presolve):
    """An earlier solve left dust in a variable whose answer is 0."""
    m, made, rate, out = bare_model(start, 0, (1, 0, None))
    rows = made == 0, rate == 0.7 * out**2 + 3.1 * made, 5.3 - out + gain * made - rate == 0
    optimal(
        solve(pose(m, None, *rows), presolve=presolve), (out, (math.sqrt(1 + 2.8 * 5.3) - 1) / 1.4)
    )


@pytest.mark.parametrize("dust", [1e-45, 1e-18])
def test_dust_that_makes_up_whole_rows(dust):
    """A phase that was absent in the last solve: its flows are dust, in the right proportion."""
    m, a, b, share, vapour = bare_model(0.4 * dust, 0.6 * dust, (0.4, 0, 1), 29)
    rows = share * (a + b) == a, a + b + vapour == 29, vapour == 1.3 * (a + b), share**2 == 0.09
    assert optimal(solve(pose(m, None, *rows)), (a, 0.3 * 29 / 2.3)).iterations <= 10


def test_large_row():
    m, x, y = bare_model(1, 1)
    m.big = pyo.Constraint(expr=1e11 * exp(x) - 1.7e11 * y**3 - 0.3e11 * x == 0)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.big] = 1e-11
    optimal(solve(pose(m, None, x + y**2 == 3.3)), ((exp(x) - 0.3 * x) / y**3, 1.7))


def test_writer_scaling():
    """IDAES's defaults: the writer applies the factors, and the option names Ipopt's scaling."""
    m, x = bare_model((2e-9, 0, None))
    m.c.add(exp(1e9 * x) == 10)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[x] = 1e9
    settings = {
        "options": {"nlp_scaling_method": "gradient-based"},
        "writer_config": {"scale_model": True},
    }
    opt = pyo.SolverFactory("cnsqp", **settings)
    optimal(opt.solve(m), (x, math.log(10) / 1e9))


def track(span, radius):
    m, *a = bare_model(*[0] * 5)
    times = [span * k / 99 for k in range(100)]
    m.height, m.slope, m.bend = (pyo.Var(times, initialize=0) for _ in range(3))
    for t in times:
        m.c.add(m.height[t] == sum(a[i] * t**i for i in range(5)))
        m.c.add(m.slope[t] == sum(i * a[i] * t ** (i - 1) for i in range(1, 5)))
        m.c.add(m.bend[t] == sum(i * (i - 1) * a[i] * t ** (i - 2) for i in range(2, 5)))
        m.c.add(radius**2 * m.bend[t] ** 2 <= (1 + m.slope[t] ** 2) ** 3)
    return m, sum((m.height[t] - 3 - 2 * math.sin(5 * t / span)) ** 2 for t in times)


def test_uneven_columns():
    m, f = track(200, 2500)
    optimal(solve(pose(m, f), max_iter=100), (f, 21.405), tol=1e-3)


def rod(n):
    """A convex QP: heat a cold rod from one end. The first state sits on its bound."""
    m, dx, dt, nodes = bare_model()[0], 1 / n, 1.58 / n, range(n + 1)
    m.y, m.u = y, u = pyo.Var(nodes, nodes, bounds=(0, 1)), pyo.Var(nodes, bounds=(-1, 1))

    def bend(t, j):
        return (y[t, j - 1] - 2 * y[t, j] + y[t, j + 1]) / dx**2

    for t in nodes:
        m.c.add(y[0, t] == 0)
    for t in nodes[1:]:
        for j in nodes[1:-1]:
            m.c.add((y[t, j] - y[t - 1, j]) / dt == (bend(t, j) + bend(t - 1, j)) / 2)
        m.c.add(3 * y[t, 0] + y[t, 2] == 4 * y[t, 1])
        m.c.add(3 * y[t, n] + y[t, n - 2] - 4 * y[t, n - 1] == 2 * dx * (u[t] - y[t, n]))
    miss = sum((y[n, j] - (1 - (j * dx) ** 2) / 2) ** 2 for j in nodes)
    return m, dx / 2 * miss + dt / 2000 * sum(u[t] ** 2 for t in nodes[1:])


def test_accepted_early():
    m, f = rod(60)
    optimal(solve(pose(m, f)), (f, 6.637146e-4), tol=1e-3)


def test_a_function_of_a_small_parameter():
    metres = np.linspace(3e-7, 8e-7, 40)

    def line(centre):
        return np.exp(-(((metres - centre) / 1e-7) ** 2))

    result = lsopt.minimize(lambda p: np.sum((line(p[0]) - line(5e-7)) ** 2), [5.5e-7])
    assert result.success and result.x[0] == approx(5e-7, rel=1e-4)


@pytest.mark.parametrize("bounds", [[(-4, 4)], None])
def test_a_function_that_starts_on_its_top(bounds):
    result = lsopt.minimize(lambda x: np.cos(x[0]), [0.0], bounds=bounds)
    assert result.success and result.fun == approx(-1)


@pytest.mark.parametrize("method", ["fsqp_active_set", "qpfree"])
def test_a_feasible_method_leaves_a_warm_start_that_has_become_a_maximum(method):
    opt, (m, x) = new_solver(), bare_model((0.3, -1, 2))
    sign = param(m, 1)
    optimal(solve(pose(m, sign * x**2), opt, method=method), (x, 0))
    sign.value, x.value = -1, 0
    solved(m, opt, method=method)
    assert m.f() < -0.99


def test_a_pole_in_a_box_is_not_called_unbounded():
    m, x = bare_model((0.5, 0, 1))
    assert solve(pose(m, -1 / x), max_iter=300).report.status.name == "iteration_limit"


def test_a_success_short_of_tol_states_its_error_in_a_warning(caplog):
    m, x, y = bare_model(1, 1)
    report = optimal(solve(pose(m, exp(x) - 3 * x + (y - x / 3) ** 2), tol=1e-30), (x, math.log(3)))
    assert report.status.name in ("acceptable", "precision_limit")
    assert "the objective may be off by about" in caplog.text


@pytest.mark.parametrize("as_logarithm", [False, True])
def test_a_root_below_a_bound_that_only_says_positive(as_logarithm):
    m, trace, rest = bare_model((0.5, 1e-20, 1.001), (0.5, 1e-20, 1.001))
    row = pyo.log(trace / rest) == -51 if as_logarithm else trace == math.exp(-51) * rest**2
    report = optimal(solve(pose(m, None, row, trace + rest == 1)), (rest, 1))
    assert trace.value == approx(math.exp(-51) if as_logarithm else 1e-20, rel=1e-6, abs=0)
    assert "x[0] has its root at 7.1e-23, below a bound of 1e-20" in report.message


def test_a_small_bound_in_small_units_holds():
    m, x = bare_model((5e-19, 1e-20, 1e-18))
    assert solve(pose(m, None, 1e20 * x == 0.5)).report.status.name == "infeasible"


@pytest.mark.parametrize("weight", [1, 1e-3])
def test_newton_goes_on_while_its_damped_steps_gain_what_they_promise(weight):
    m, power, x = bare_model(0, 1)
    results = solve(pose(m, None, weight * (x - exp(power)) == 0, power + 1e-20 * x == 10))
    assert not optimal(results, (x, math.exp(10))).restarts


@pytest.mark.parametrize("leftover", [3.6e-16, 1e-12])
def test_newton_leaves_a_start_that_is_singular_but_for_rounding(leftover):
    m, flow, share = bare_model(leftover, 0.5)
    results = solve(pose(m, None, flow * share == 4, flow * (1 - share) == 6))
    assert not optimal(results, (flow, 10), (share, 0.4)).restarts
