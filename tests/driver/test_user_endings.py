"""What a user gets from a solve that ends without a solution, and sees while one runs."""

import contextlib
import io
import signal

import pyomo.environ as pyo
import pytest
from pyomo.environ import TerminationCondition, exp, log
from pytest import approx

from tests.support import hs71, model, rosenbrock_on_the_disc, solve


def test_a_conflict_is_named():
    m = model(
        None, lambda x, y, z: x * y >= 2, lambda x, y, z: z == 1, x=(0.5, 0, 1), y=(0.5, 0, 1), z=0
    )
    results = solve(m)
    assert results.solver.termination_condition == TerminationCondition.infeasible
    found = [(finding.kind, finding.name) for finding in results.report.diagnosis]
    assert sorted(found) == [("row", "c0"), ("upper bound", "x"), ("upper bound", "y")]
    assert results.report.diagnosis[0].value == approx(1, abs=1e-5)
    assert "c0 is violated by 1" in results.solver.message and "c1" not in results.solver.message


@pytest.mark.parametrize(
    "rows",
    [
        (lambda x, y: x + y == 1, lambda x, y: x + y == 2),
        (lambda x, y: x**2 + y**2 <= 1, lambda x, y: x + y >= 3),
    ],
)
def test_conflicting_rows_are_both_named(rows):
    report = solve(
        model(lambda x, y: x**2 + y**2, *rows, lambda x, y: x - y <= 50, x=0, y=0)
    ).report
    assert report.status.name == "infeasible"
    assert {finding.name for finding in report.diagnosis} == {"c0", "c1"}


@pytest.mark.parametrize("method", ["auto", "interior"])
@pytest.mark.parametrize(
    "build",
    [
        lambda: model(lambda x, y: x + (y - 1) ** 2, x=0, y=0),
        lambda: model(lambda x, y: -(x**2) + y**2, x=0, y=1),
        lambda: model(lambda x, y: -x, lambda x, y: x >= y, x=0, y=(0, 0, 1)),
        lambda: model(
            lambda x, y: -x - y, lambda x, y: x - 2 * y == 1, x=(1, 0, None), y=(1, 0, None)
        ),
        lambda: model(lambda x, y: -log(x) + y**2, x=(1, 1e-3, None), y=1),
        lambda: model(lambda x, y: -x, lambda x, y: x * y == 1, x=1, y=1),
        lambda: model(lambda x, y: -exp(x) + y**2, x=1, y=1),
    ],
)
def test_unbounded_models_name_the_runaway(build, method):
    results = solve(build(), method=method)
    assert results.solver.termination_condition == TerminationCondition.unbounded, (
        results.solver.message
    )
    assert "x" in [finding.name for finding in results.report.diagnosis]


@pytest.mark.parametrize(
    ("options", "condition", "words"),
    [
        ({"max_iter": 3}, TerminationCondition.maxIterations, "iteration limit"),
        ({"time_limit": 1e-9}, TerminationCondition.maxTimeLimit, "time limit"),
    ],
)
def test_a_limit_loads_the_best_point(options, condition, words):
    m = rosenbrock_on_the_disc()
    results = solve(m, **options)
    assert results.solver.termination_condition == condition
    assert words in results.solver.message
    assert m.goal() == approx(
        min(r.objective for r in results.report.history if r.violation <= 1e-6)
    )


def test_ctrl_c_keeps_the_best_point_and_stops_the_outer_loop():
    m, solver, seen = rosenbrock_on_the_disc(), pyo.SolverFactory("cnsqp"), []

    def press_ctrl_c(it):
        seen.append((it.objective, it.violation))
        if it.iteration == 4:
            signal.raise_signal(signal.SIGINT)

    solver.config.callback = press_ctrl_c
    with pytest.raises(KeyboardInterrupt):
        for _ in range(3):
            solver.solve(m)
    assert len(seen) == 5
    assert m.goal() == approx(min(f for f, violation in seen if violation <= 1e-6))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_log_is_live_with_tee_and_absent_without(capfd):
    solver, stream, lengths = pyo.SolverFactory("cnsqp"), io.StringIO(), []
    solver.config.callback = lambda _: lengths.append(len(stream.getvalue()))
    with contextlib.redirect_stdout(stream):
        solver.solve(hs71(), tee=True)
    assert len(lengths) > 3 and lengths == sorted(set(lengths))
    capfd.readouterr()
    solver.solve(hs71())
    assert capfd.readouterr() == ("", "")
