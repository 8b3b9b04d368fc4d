"""Solving again: what is reused, what is detected, and sensitivities."""

import contextlib
import gc
import math
import pickle
import tracemalloc
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from lsopt.compiling import compiled
from lsopt.linalg import formulation
from lsopt.options import Options
from lsopt.solving.solve import solve as solve_problem
from models.large import pendulum, portfolio
from tests.support import hs71, model, nl_text, problem_of, solve, solved


def convex_model():
    """Strictly convex under every edit below, with a Param in each kind of place."""
    m = pyo.ConcreteModel()
    first = {
        "weight": 1.0,
        "zero": 0.0,
        "power": 2.0,
        "rhs": 1.0,
        "cap": 2.0,
        "slope": 1.0,
        "loose": math.inf,
    }
    m.p = pyo.Param(first, initialize=first, mutable=True)
    x, p = pyo.Var(range(5), bounds=(0.1, 4), initialize=1), m.p
    m.x = x
    x[0].setub(2 * p["cap"] - 1)
    x[4].fix(0.5)
    m.shared = pyo.Expression(expr=p["slope"] * x[1] + x[4] * x[2])
    spread = sum((v - 1 - i / 2) ** 2 for i, v in x.items())
    m.goal = pyo.Objective(
        expr=spread + pyo.exp(p["weight"]) * x[0] ** p["power"] + p["zero"] * x[3] + m.shared**2
    )
    m.other = pyo.Objective(expr=-spread - x[1], sense=pyo.maximize)
    m.other.deactivate()
    m.rows = pyo.ConstraintList()
    m.rows.add(x[0] + p["slope"] * x[1] + p["zero"] * x[2] + 0.25 >= p["rhs"])
    m.rows.add((-p["rhs"], m.shared - x[3] + 1, 3 * p["cap"]))
    m.rows.add(x[2] ** 2 + x[3] ** 2 <= 6 + x[4])
    m.rows.add(x[1] + x[3] <= p["loose"])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    return m


def flip_sense(m, *_):
    m.goal.expr, m.goal.sense = -m.goal.expr, -m.goal.sense.value


def swap_objectives(m, *_):
    for objective in (m.goal, m.other):
        objective.deactivate() if objective.active else objective.activate()


def pick(rows, k):
    return list(rows.values())[k % len(rows)]


NUMERIC = [
    lambda m, k, u: m.p[["weight", "zero", "rhs", "slope"][k % 4]].set_value(u),
    lambda m, k, u: m.p["power"].set_value(1 + u),
    lambda m, k, u: m.p["cap"].set_value(1 + u),
    lambda m, k, u: (
        m.x[k].set_value(u, skip_validation=True) if not m.x[k].fixed else m.x[k].fix(0.2 + u / 3)
    ),
    lambda m, k, u: m.x[k].setub(1 + u),
    lambda m, k, u: m.x[k].setlb(0.1 + u / 20),
    lambda m, k, u: m.scaling_factor.set_value(m.x[k], 10 ** (2 * u - 2)),
]
STRUCTURAL = [
    lambda m, k, u: m.rows.add(m.x[k] + m.x[k - 1 if k else 1] <= 2 + u),
    lambda m, k, u: m.rows.__delitem__(pick(m.rows, k).index()) if len(m.rows) > 1 else None,
    lambda m, k, u: pick(m.rows, k).deactivate(),
    lambda m, k, u: pick(m.rows, k).activate(),
    lambda m, k, u: pick(m.rows, k).set_value(m.x[k] ** 2 <= 1 + u),
    lambda m, k, u: m.shared.set_value(u * m.x[k] + m.p["slope"]),
    lambda m, k, u: m.x[k].fix(0.2 + u / 3),
    lambda m, k, u: m.x[k].unfix() if k < 4 else None,
    lambda m, k, u: m.p["loose"].set_value(2 + u if k % 2 else math.inf),
    flip_sense,
    swap_objectives,
]


def failing_solve(m, solver, way):
    """A solve that raises, while a number differs from what the model has before and after."""
    callback, rhs = None, m.p["rhs"].value
    m.p["rhs"], m.p["cap"] = rhs + 0.5, m.p["cap"].value + 0.5
    if way == "scaling":
        m.scaling_factor[m.goal] = m.scaling_factor[m.other] = 0
    elif way != "option":
        error = KeyboardInterrupt if way == "interrupt" else RuntimeError

        def callback(_):
            raise error

    with contextlib.suppress(ValueError, RuntimeError, KeyboardInterrupt):
        solver.solve(m, callback=callback, options={"tol": -1} if way == "option" else {})
    m.scaling_factor[m.goal] = m.scaling_factor[m.other] = 1
    m.p["rhs"], m.p["cap"] = rhs, m.p["cap"].value - 0.5


def plain_solve(m):
    """Through Pyomo's unmodified writer, so that it shares nothing with the re-solve."""
    text, info = nl_text(m, skip_trivial_constraints=False)
    return solve_problem(problem_of(text), Options()), info.variables


@given(
    st.lists(
        st.tuples(
            st.sampled_from(NUMERIC * 2 + STRUCTURAL),
            st.integers(0, 4),
            st.sampled_from([0.0, 0.3, 1.0, 1.7]),
            st.sampled_from([None] * 6 + ["scaling", "option", "callback", "interrupt"]),
        ),
        min_size=3,
        max_size=10,
    )
)
@settings(max_examples=60)
def test_after_any_edits_a_re_solve_matches_a_fresh_solver(edits):
    m, solver = convex_model(), pyo.SolverFactory("cnsqp")
    solved(m, solver)
    for edit, k, u, failure in edits:
        edit(m, k, u)
        if failure:
            failing_solve(m, solver, failure)
        expected, variables = plain_solve(m)
        report = solved(m, solver)
        assert expected.report.status.success
        assert report.objective == approx(expected.report.objective, abs=1e-6)
        assert [v.value for v in variables] == approx(expected.x.tolist(), abs=2e-4)


def test_edits_after_a_failed_first_solve_are_seen():
    m, solver = model(lambda x: (x - 3) ** 2, x=1), pyo.SolverFactory("cnsqp")
    m.slope, m.cap = pyo.Param(mutable=True), pyo.Param(mutable=True, initialize=1)
    m.row = pyo.Constraint(expr=m.slope * m.x <= m.cap)
    with pytest.raises(ValueError, match="slope"):
        solve(m, solver)
    m.slope, m.cap = 1, 2.5
    solved(m, solver)
    assert m.x.value == approx(2.5)


def counting(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or original(*arguments))
    return calls


def test_numeric_edits_reuse_the_compilation_and_the_analysis(monkeypatch):
    writes, analyses = (
        counting(monkeypatch, compiled, "write_nl"),
        counting(monkeypatch, formulation.CondensedForm, "__init__"),
    )
    m, solver = convex_model(), pyo.SolverFactory("cnsqp")
    for k, edit in enumerate(NUMERIC):
        solved(m, solver)
        edit(m, 4 - k % 5, 0.7)
    m.x[4].fix(0.9)
    assert "Reused the compiled model." in solved(m, solver).notes
    assert (len(writes), len(analyses)) == (1, 1)


def test_a_change_of_sense_or_domain_alone_is_seen():
    m, solver = model(lambda x: x, x=(0, -1, 2)), pyo.SolverFactory("cnsqp")
    solved(m, solver)
    m.goal.sense = pyo.maximize
    assert solved(m, solver).objective == approx(2)
    m.x.domain = pyo.Binary
    assert solved(m, solver).objective == approx(1)


def test_a_zero_parameter_switches_off_an_undefined_term():
    m, solver = (
        model(lambda x, on: (x + 1) ** 2 - on * pyo.log(x), x=-3, on=0),
        pyo.SolverFactory("cnsqp"),
    )
    m.on.fix(0)
    solved(m, solver)
    assert m.x.value == approx(-1)
    m.on.fix(4)
    solved(m, solver)
    assert m.x.value == approx(1)


def test_a_small_change_takes_few_iterations_and_a_large_one_still_solves():
    m, solver = pendulum(0.05), pyo.SolverFactory("cnsqp")
    cold = solved(m, solver).iterations
    assert solved(m, solver).iterations == 0
    m.gravity = 1.01
    assert solved(m, solver).iterations <= cold / 2
    fresh = pendulum(0.05)
    m.gravity = fresh.gravity = 0.1
    assert solved(m, solver).objective == approx(solved(fresh).objective, rel=1e-5)


def test_useless_multipliers_fall_back_on_a_cold_start():
    m = hs71()
    m.dual = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.dual[m.product] = -1e9
    assert "Trying again" in " ".join(solved(m).notes)
    assert m.cost() == approx(17.0140173)


def test_the_solver_keeps_no_dead_model_alive():
    def build():
        m = hs71()
        m.captured = pyo.Expression(rule=lambda _: m.x[0] ** 2)  # the rule holds the model
        m.extra = pyo.Constraint(expr=m.captured <= 9)
        return m

    m, solver = build(), pyo.SolverFactory("cnsqp")
    results, alive = solve(m, solver), weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None and results.report.status.success


def test_a_solved_model_can_be_cloned_and_pickled():
    m, solver = convex_model(), pyo.SolverFactory("cnsqp")
    first = solved(m, solver).objective
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        copy.p["zero"] = 1.0
        assert solved(copy, solver).objective > first + 0.1
    assert solved(m, solver).objective == approx(first)


def test_memory_is_flat_over_many_re_solves():
    m, solver, sizes = convex_model(), pyo.SolverFactory("cnsqp"), []
    for k in range(1000):
        if k == 700:
            tracemalloc.start()
        m.p["rhs"] = 1 + math.sin(k) / 10
        solved(m, solver)
        if k in (750, 999):
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 250 * 400  # bytes; one leaked report would be ten times that


def finite_differences(m, parameter, outputs, step=1e-4):
    centre, values = parameter.value, []
    for sign in (1, -1):
        parameter.set_value(centre + sign * step)
        solved(m, tol=1e-11)
        values.append(np.array(outputs()))
    parameter.set_value(centre)
    return (values[0] - values[1]) / (2 * step)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("maximise", [False, True])
@pytest.mark.parametrize("name", ["weight", "zero", "power", "rhs", "cap", "slope", "fixed"])
def test_sensitivities_match_finite_differences(name, maximise):
    m, solver = convex_model(), pyo.SolverFactory("cnsqp")
    m.p["rhs"], m.p["cap"], m.p["weight"] = (
        2.0,
        0.8,
        -1.0,
    )  # the first row, a curved row and x[0]'s bound hold
    if maximise:
        flip_sense(m)
    parameter, free, rows = (
        m.x[4] if name == "fixed" else m.p[name],
        [m.x[i] for i in range(4)],
        [m.rows[1], m.rows[3]],
    )
    expected = finite_differences(
        m, parameter, lambda: [*(v.value for v in free), m.goal(), *(m.dual[r] for r in rows)]
    )
    solved(m, solver)
    slopes = solver.sensitivity(parameter)
    assert np.abs(expected).max() > 1e-2
    assert [slopes[c] for c in (*free, m.goal, *rows)] == approx(expected.tolist(), abs=1e-5)


def test_sensitivity_through_wide_sums():
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("cnsqp")
    m.p, m.x = pyo.Param(initialize=2.0, mutable=True), pyo.Var(range(1000), bounds=(-5, 5))
    m.goal = pyo.Objective(expr=sum(x**2 for x in m.x.values()) + (sum(m.x.values()) - m.p**2) ** 2)
    assert "wide sums" in " ".join(solved(m, solver).notes)
    assert solver.sensitivity(m.p)[m.x[7]] == approx(4 / 1001)


def test_a_model_with_wide_sums_is_solved_again_at_once():
    m, solver = portfolio(0.05), pyo.SolverFactory("cnsqp")
    solved(m, solver)
    assert solved(m, solver).iterations <= 1


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([lambda x, p: x <= p + 3], "c0 is only weakly active"),
        ([lambda x, p: x <= p, lambda x, p: 2 * x <= 4], "linearly dependent"),
    ],
)
def test_a_degenerate_solution_gets_a_warning(rows, cause):
    m, solver = model(lambda x, p: (x - 5) ** 2, *rows, x=0, p=2), pyo.SolverFactory("cnsqp")
    m.p.fix()
    solved(m, solver)
    with pytest.warns(RuntimeWarning, match=cause):
        solver.sensitivity(m.p)


def test_sensitivity_refuses_what_it_cannot_answer():
    m, solver = convex_model(), pyo.SolverFactory("cnsqp")
    with pytest.raises(ValueError, match="call solve first"):
        solver.sensitivity(m.p["rhs"])
    solved(m, solver)
    for component, message in (
        ([], "at least one"),
        (m.x[0], "neither a mutable Param"),
        (3.0, "mutable=True"),
    ):
        with pytest.raises(ValueError, match=message):
            solver.sensitivity(component)
    m.p["zero"] = 1.0
    with pytest.raises(ValueError, match="has changed since it was solved"):
        solver.sensitivity(m.p["rhs"])
