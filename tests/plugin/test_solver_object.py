"""What scripts do with Ipopt's solver object, its results and its files."""

import contextlib
import copy
import io
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.common.collections import Bunch
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pytest import approx

from tests.support import EXECUTABLE, HS71_OPTIMUM, hs71, model, solve, solved


def test_options_are_pyomos_usual_container():
    solver = pyo.SolverFactory("cnsqp")
    assert isinstance(solver.options, Bunch) and solver.options.tol is None
    solver.options = {"max_iter": 0}
    solver.options = {"tol": 1e-7}
    other = solver.options.copy()
    other.max_iter = 0
    assert solver.options == {"tol": 1e-7} == solver.options.value()
    solved(hs71(), solver)


def test_options_in_the_config_still_count():
    solver = pyo.SolverFactory("cnsqp")
    solver.config.solver_options["max_iter"] = 1
    assert solve(hs71(), solver).report.iterations == 1


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_used_solver_can_be_duplicated(duplicate):
    solver, m = pyo.SolverFactory("cnsqp", options={"tol": 1e-7}), hs71()
    solved(m, solver)
    twin = duplicate(solver)
    twin.options.max_iter = 99
    assert solved(m, twin).objective == approx(HS71_OPTIMUM)
    assert (solver.options, twin.options.tol) == ({"tol": 1e-7}, 1e-7)


def test_what_the_solver_says_of_itself():
    solver = pyo.SolverFactory("cnsqp")
    assert solver.executable() == EXECUTABLE
    assert solver.has_capability("quadratic_objective") and solver.has_capability("integer")


def test_the_keywords_of_solve_work_in_the_constructor(tmp_path, capsys):
    solver = pyo.SolverFactory("cnsqp", tee=True, timelimit=0, logfile=tmp_path / "log")
    assert solver.solve(hs71()).report.status.name == "time_limit"
    assert (
        "time limit" in capsys.readouterr().out and "time limit" in (tmp_path / "log").read_text()
    )
    assert solver.solve(hs71(), timelimit=100).report.status.success


def test_a_file_is_solved_by_its_name(tmp_path):
    hs71().write(path := str(tmp_path / "model.nl"))
    results = pyo.SolverFactory("cnsqp").solve(path, suffixes=["dual"])
    pyo.assert_optimal_termination(results)
    assert results.solution(0).variable["v1"]["Value"] == approx(4.7429996)
    assert results.solution(0).constraint["c0"]["Dual"] == approx(0.5522937)


def test_the_stored_solution_can_be_selected_and_holds_the_suffixes_asked_for():
    m = model(lambda x: (x - 3) ** 2, lambda x: x**2 <= 1, x=0)
    results = pyo.SolverFactory("cnsqp").solve(m, suffixes=[".*"])
    m.x.value = 77
    m.solutions.select(0)
    m.solutions.store_to(results)
    assert m.x.value == approx(1)
    assert results.solution(0).constraint["c0"]["Dual"] == approx(-2)
    assert results.solver.error_rc == 0 and results.timing_info.wall_time > 0


def test_the_new_interface_returns_the_timer():
    timer = HierarchicalTimer()
    assert NewFactory("cnsqp").solve(hs71(), timer=timer).timing_info.timer is timer
    assert timer.get_num_calls("cnsqp") == 1


def test_an_explicit_request_to_raise_is_honoured():
    with pytest.raises(NoOptimalSolutionError):
        pyo.SolverFactory("cnsqp").solve(
            hs71(), options={"maxit": 0}, raise_exception_on_nonoptimal_result=True
        )


def test_the_log_survives_a_name_that_the_stream_cannot_encode():
    m, stream = model(None, lambda x: x**2 >= 4, Łódź=(0.5, 0, 1)), io.BytesIO()
    with contextlib.redirect_stdout(io.TextIOWrapper(stream, encoding="cp1252")) as _:
        pyo.SolverFactory("cnsqp").solve(m, tee=True)
        assert rb"\u0141" in stream.getvalue()


@pytest.mark.parametrize("build", [hs71, lambda: model(None, lambda x: x == 1, x=0)])
def test_parmest_reads_the_output_file(build):
    from pyomo.contrib.parmest.utils.ipopt_solver_wrapper import ipopt_solve_with_stats

    results, *figures = ipopt_solve_with_stats(build(), pyo.SolverFactory("cnsqp"))
    seconds = approx(results.report.seconds["total"], abs=2e-3)
    assert figures == [True, max(1, results.report.iterations), seconds, "-"]


def test_the_output_file_marks_shifted_and_restoration_steps(tmp_path):
    m = model(lambda x, y: -(x**2) - y**2, lambda x, y: x**2 + y**2 <= -1, x=1, y=2)
    report = solve(m, output_file=tmp_path / "out").report
    lines = (tmp_path / "out").read_text().splitlines()
    rows = [line.split() for line in lines[3 : 4 + report.iterations]]
    assert {len(row) for row in rows} == {10}
    assert any(row[0].endswith("r") for row in rows) and any(row[6] != "-" for row in rows)
    with pytest.raises(ValueError, match="cannot write the output_file"):
        solve(m, output_file=tmp_path / "absent" / "out")


def test_the_size_of_an_infinite_bound_can_be_chosen():
    m = model(lambda x: (x - 9) ** 2, x=(0, 0, 5))
    solved(m, nlp_upper_bound_inf=5)
    assert m.x.value == approx(9)
