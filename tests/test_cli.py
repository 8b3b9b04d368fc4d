"""The executable, and what depends on a fresh process."""

import itertools
import os
import subprocess
import warnings
from pathlib import Path

import pytest
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pytest import approx

from lsopt.cli import main
from lsopt.options import describe_options
from lsopt.options.ipopt import NAMES
from tests.support import (
    EXECUTABLE,
    HS71_OPTIMUM,
    ROOT,
    WITH_SCRIPTS,
    hs71,
    model,
    objective_file,
    python,
)


@pytest.fixture
def stub(tmp_path):
    hs71().write(str(tmp_path / "my model.v2.nl"))
    return str(tmp_path / "my model.v2")


def read_sol(stub):
    with open(f"{stub}.sol") as file:
        return parse_asl_sol_file(file)


def test_the_extension_may_be_in_capitals(stub):
    Path(f"{stub}.nl").rename(f"{stub}.NL")
    assert main([f"{stub}.NL", "-AMPL"]) == 0
    assert read_sol(stub).solve_code == 0


@pytest.mark.parametrize("ending", ["", ".nl"])
def test_the_ampl_protocol(stub, ending, capsys):
    assert main([stub + ending, "-AMPL"]) == 0
    solution = read_sol(stub)
    assert solution.solve_code == 0
    assert solution.primals == approx([1, 4.7429996, 3.8211500, 1.3794083])
    assert solution.duals == approx([0.5522937, -0.1614686])
    assert solution.var_suffixes["ipopt_zL_out"][0] == approx(1.0878712)
    assert "\nIterations: " in capsys.readouterr().out


def test_options_come_from_the_environment_and_then_the_command_line(stub, monkeypatch, capsys):
    monkeypatch.setenv("cnsqp_options", "max_iter 1 print_level = 0 solver=cnsqp")
    main([stub, "-AMPL"])
    assert (read_sol(stub).solve_code, capsys.readouterr().out) == (400, "")
    main([stub, "-AMPL", "max_iter=50"])
    assert read_sol(stub).solve_code == 0


@pytest.mark.parametrize(
    ("arguments", "code", "text"),
    [
        (["-v"], 0, "cnsqp 1."),
        (["-="], 0, "max_iter"),
        ([], 2, "usage"),
        (["x", "--fast"], 2, "unknown flag --fast"),
        (["absent"], 1, "cannot read absent.nl"),
        (["absent", "tool=1"], 1, "did you mean 'tol'"),
        (["absent", "tol"], 1, "expected name=value"),
    ],
)
def test_flags_and_errors(arguments, code, text, capsys):
    assert main(arguments) == code
    assert text in "".join(capsys.readouterr())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_names_come_from_the_row_and_col_files(tmp_path, encoding):
    model(None, lambda x: x**2 >= 4, x=(0.5, 0, 1)).write(str(tmp_path / "m.nl"))
    (tmp_path / "m.row").write_text("débit\n", encoding, newline="\r\n")
    (tmp_path / "m.col").write_text("valve[1]\n", encoding, newline="\r\n")
    main([str(tmp_path / "m"), "-AMPL"])
    assert "débit is violated by 3" in (tmp_path / "m.sol").read_text("utf-8")
    assert "valve[1] is at its upper bound" in read_sol(tmp_path / "m").message


SOLVE = """
import pyomo.environ as pyo
m = pyo.ConcreteModel(); m.x = pyo.Var(bounds=(0, None)); m.o = pyo.Objective(expr=(m.x - 2) ** 2)
solver = pyo.SolverFactory("cnsqp")
pyo.assert_optimal_termination(solver.solve(m, options={"tol": 1e-9}))
print(type(solver).__name__, round(m.x.value, 6))
"""


@pytest.mark.parametrize(
    ("first", "solver"),
    [("", "ASL"), ("import lsopt", "LegacyCnsqp"), ("import pyomo.environ, lsopt", "LegacyCnsqp")],
)
def test_pyomo_finds_the_solver_with_or_without_the_import(first, solver):
    assert python(first + SOLVE).stdout.split() == [solver, "2.0"]


def test_pyomo_solve(tmp_path):
    (tmp_path / "m.py").write_text("from tests.support import python, hs71\nmodel = hs71()\n")
    command = [
        str(Path(EXECUTABLE).with_name("pyomo")),
        "solve",
        "--solver=cnsqp",
        "--results-format=json",
        "m.py",
    ]
    done = subprocess.run(
        command,
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=WITH_SCRIPTS | {"PYTHONPATH": str(ROOT)},
    )
    assert f"{HS71_OPTIMUM:.6f}"[:-1] in done.stdout, done.stdout + done.stderr


def test_neither_the_import_nor_a_cached_solve_loads_numba():
    if os.environ.get("LSOPT_KERNELS") == "numba":
        pytest.skip("this route is Numba's own")
    python("import lsopt" + SOLVE)
    assert (
        python(
            "import sys, lsopt; print({'numba', 'pyomo', 'numpy'} & set(sys.modules))"
        ).stdout.strip()
        == "set()"
    )
    assert (
        python("import sys, lsopt" + SOLVE + "print('numba' in sys.modules)").stdout.split()[-1]
        == "False"
    )


def nl_file(folder, n, objective, bound="3"):
    path = folder / "model.nl"
    path.write_text(objective_file(n, objective).replace("\nb\n3", f"\nb\n{bound}"))
    return str(path)


def test_a_file_without_line_ends_is_refused(tmp_path):
    (tmp_path / "model.nl").write_text("1," * 3_000_000)  # a quadratic scan would never end
    assert main([str(tmp_path / "model.nl")]) == 1


def test_running_out_of_memory_gives_a_message(stub, monkeypatch, capsys):
    monkeypatch.setattr("lsopt.solving.files.solve", lambda *_: bytearray(2**62))
    assert main([stub]) == 1 and "out of memory" in capsys.readouterr().err


def test_a_closed_pipe_ends_only_the_log(stub):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([EXECUTABLE, stub, "-AMPL"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr, read_sol(stub).solve_code) == (0, b"", 0)


def test_the_sol_file_holds_only_finite_numbers(tmp_path):
    assert main([nl_file(tmp_path, 1, "o5;v0;n2", "2 Infinity"), "-AMPL"]) == 0
    assert not {"inf", "-inf", "nan"} & set((tmp_path / "model.sol").read_text().split("\n"))


def test_a_large_model_without_scikit_sparse():
    code = """
import sys; sys.modules["sksparse"] = None
import lsopt, pyomo.environ as pyo
from models.large import pendulum
report = pyo.SolverFactory("cnsqp").solve(pendulum(0.1)).report
print(report.status.name, report.linear_solver)"""
    assert python(code).stdout.split() == ["optimal", "supernodal"]


def test_no_value_of_any_option_gives_a_traceback(stub, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = [*(name for name, *_ in describe_options()), *NAMES[:8], "wantsol", "option_file_name"]
    values = "", "nan", "inf", "-1", "0", "1e400", "1e300", "1e-300", "text", ".", "\udcff", "'"
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for name, value in itertools.product(names, values):
            code = main([stub, "max_iter=3", "time_limit=1", f"{name}={value}"])
            assert code == 0 or capsys.readouterr().err.startswith("cnsqp: "), (name, value)


def test_a_path_may_hold_a_space(stub, tmp_path):
    assert main([stub, f"output_file={tmp_path / 'my log.txt'}", "max_iter", "50"]) == 0
    assert "EXIT: Optimal" in (tmp_path / "my log.txt").read_text()


BUSY = """
import gc, threading, pyomo.environ as pyo, lsopt
from lsopt.runtime.threads import in_parallel, using_threads
from tests.support import hs71, solved
"""


def test_work_is_shared_out_after_the_main_thread_has_ended():
    late = """
def late():
    threading.main_thread().join()
    with using_threads(2):
        print(in_parallel([lambda: 1, lambda: 2, lambda: 3]))
threading.Thread(target=late).start()
"""
    assert python(BUSY + late).stdout == "[1, 2, 3]\n"


def test_any_thread_may_collect_a_pivoting_solver():
    code = """
gc.disable()
for _ in range(2):
    solved(hs71(), linear_solver="feral")
    (collector := threading.Thread(target=gc.collect)).start(); collector.join()
"""
    assert not python(BUSY + code).stderr


@pytest.mark.parametrize("wants_suffixes", [0, 1])
def test_dash_o_names_the_sol_file_and_the_header_decides_on_suffixes(wants_suffixes, tmp_path):
    """CasADi takes the last lines of the file for the variables."""
    source, target = tmp_path / "in.nl", tmp_path / "out.sol"
    model(lambda x: (x - 3) ** 2, x=(0, None, 2)).write(str(source))
    lines = source.read_text().splitlines()
    lines[5] = f" 0 0 0 {wants_suffixes}"
    source.write_text("\n".join(lines) + "\n")
    assert main([f"-o{target}", str(source)]) == 0 and not source.with_suffix(".sol").exists()
    values, objno, _ = target.read_text().partition("\nobjno ")
    assert bool(objno) == bool(wants_suffixes) and float(values.split()[-1]) == approx(2)
