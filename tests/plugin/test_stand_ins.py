"""Each stand-in beside the Pyomo class that it stands for."""

import copy
import functools
import pickle
import warnings

import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pyomo.opt import OptSolver
from pytest import approx

import lsopt
from tests.external.test_box_calls import Cost
from tests.support import HS71_OPTIMUM, breaches, hs71, model, solved
from tests.support_boxes import boxed

NAMES = [
    *((pyo.SolverFactory, name) for name in ("ipopt", "ipopt_v2", "appsi_ipopt", "cyipopt")),
    (NewFactory, "ipopt"),
    (appsi.base.SolverFactory, "ipopt"),
]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stand_in(name="ipopt", factory=pyo.SolverFactory, **keywords):
    with lsopt.replace_ipopt():
        return factory(name, **keywords)


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


@pytest.mark.parametrize(("factory", "name"), NAMES)
def test_it_has_every_public_attribute_and_setting(factory, name):
    ours, kind = stand_in(name, factory), factory.get_class(name)
    assert public(kind) <= public(ours)
    if "appsi" in kind.__module__ and not appsi.cmodel.cmodel_available:
        return  # APPSI's own object cannot be made
    theirs = factory(name)
    assert public(theirs) <= public(ours) and ours.available()
    assert set(getattr(theirs, "config", ())) <= set(getattr(ours, "config", ()))
    for attribute in {"name", "type"} & public(theirs):
        assert getattr(ours, attribute) == getattr(theirs, attribute)
    for method in {"api_version", "is_persistent", "problem_format", "results_format"}:
        assert not hasattr(theirs, method) or getattr(ours, method)() == getattr(theirs, method)()
    for base in (LegacySolverWrapper, Ipopt):
        assert isinstance(ours, base) or not isinstance(theirs, base)


def test_the_older_class():
    ours, theirs = stand_in(executable="/no/ipopt"), pyo.SolverFactory("ipopt")
    assert isinstance(ours, type(theirs)) and not isinstance(ours, LegacySolverWrapper)
    assert isinstance(pyo.SolverFactory("cnsqp"), OptSolver) and len(ours.version()) == 4
    for capability in ("linear", "integer", "quadratic_constraint", "sos1", "other"):
        assert ours.has_capability(capability) == theirs.has_capability(capability)
    ours.set_executable("/other/ipopt")
    assert ours.executable() == "/other/ipopt" and ours.license_is_valid()
    assert [ours.has_linear_solver(k) for k in ("mumps", "dense", "none")] == [True, True, False]
    message = ours.solve(hs71(), logfile="log").solver.message
    assert "lsopt" in message and "Optimal Solution Found" in message
    with open("log") as log:
        assert "lsopt runs in the place of ipopt" in log.read()


@pytest.mark.parametrize(("factory", "name"), [*NAMES[:2], NAMES[4], (pyo.SolverFactory, "cnsqp")])
def test_a_new_one_can_be_pickled_and_copied(factory, name):
    for twin in (pickle.loads(pickle.dumps(stand_in(name, factory))), copy.copy(stand_in())):
        assert twin.solve(hs71()).report.objective == approx(HS71_OPTIMUM)


@pytest.mark.parametrize("limit", [3, 100])
def test_the_results_hold_what_pyomo_parses_from_the_output_file(limit):
    solver, m = stand_in(factory=NewFactory), hs71()
    solver.config.executable = "ipopt"
    options = {"output_file": "out", "max_iter": limit}
    extra = solver.solve(
        m, solver_options=options, raise_exception_on_nonoptimal_result=False
    ).extra_info
    with open("out") as file:
        parsed = Ipopt()._parse_ipopt_output(file.read())
    assert parsed.pop("iters") == extra.iteration_count and parsed.pop("cpu_seconds")
    for theirs, ours in zip(parsed.pop("iteration_log"), extra.iteration_log, strict=True):
        assert set(ours) == set(theirs)
        for key, figure in theirs.items():
            assert ours[key] == (figure and approx(figure, rel=1e-2, abs=0.05 * ("lg" in key))) or (
                figure == 0 and abs(ours[key]) < 0.05
            )
    assert len(parsed) == 7 and all(extra[key] == approx(parsed[key]) for key in parsed)
    rows = m.component_data_objects(pyo.Constraint)
    violation = max(0, *(-row.slack() for row in rows))
    assert extra.constraint_violation == approx(violation, abs=1e-12)
    assert (extra.overall_nlp_error < 1e-6) == (limit == 100)


def iterations(solver, **keywords):
    return solver.solve(hs71(), load_solutions=False, **keywords).report.iterations


def test_the_order_of_precedence(monkeypatch, tmp_path):
    """As observed with Ipopt 3.14 under Pyomo's older class."""
    monkeypatch.setenv("ipopt_options", "max_iter=0")
    assert iterations(solver := stand_in()) == 0
    solver.options["max_iter"] = 1
    assert iterations(solver) == 1 and iterations(solver, options={"MAX_ITER": 2}) == 2
    assert iterations(solver, options={"max_iter": 2}, options_string="max_iter=3") == 3
    (tmp_path / "ipopt.opt").write_text("max_iter 4\nmax_iter 2\n")
    assert iterations(solver, options={"max_iter": 3}) == 4
    with pytest.warns(UserWarning, match="ipopt.opt is not read"):
        assert iterations(solver, options={"OF_max_iter": 5, "maxit": 3}) == 5
    with pytest.warns(UserWarning, match="does not exist"):
        assert iterations(solver, options={"option_file_name": "absent"}) == 1
    assert iterations(stand_in("ipopt_v2"), options={"max_wall_time": 99}) == 0


def test_the_newer_interfaces_limit_replaces_ipopts():
    results = stand_in(factory=NewFactory).solve(
        hs71(), time_limit=99, solver_options={"max_cpu_time": 1e-9}
    )
    assert results.report.status.success


@pytest.mark.parametrize(
    "options",
    [
        *({"tol": value} for value in (1, 1e20)),
        *({"limited_memory_max_history": value} for value in (0, 5000)),
        *({name: 1} for name in ("resto.tol", "resto.max_soc", "wsmp_num_threads", "chi_cup")),
        {"obj_scaling_factor": 0},
        {"bound_push": 1e3, "mu_init": 1e9, "acceptable_tol": 1e9, "constr_viol_tol": 1e9},
    ],
    ids=str,
)
def test_what_ipopt_documents_gives_the_solution(options):
    with warnings.catch_warnings(action="ignore"):
        assert solved(m := hs71(), stand_in(), **options).objective == approx(HS71_OPTIMUM, 1e-3)
    assert not breaches(m, 1e-3)


def test_a_scaling_factor_that_ipopt_would_not_read():
    m = hs71()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[next(m.component_data_objects(pyo.Var))] = 0
    solved(m, stand_in(), nlp_scaling_method="gradient-based")
    with pytest.warns(UserWarning, match="scaling_factor"):
        solved(m, stand_in())
    with pytest.raises(ValueError, match="scaling_factor"):
        solved(m, stand_in(), nlp_scaling_method="user-scaling")


def held(sense=pyo.minimize):
    """The row's dual is -4 times the sense, and the bound's multiplier 2 times it."""
    m = model(
        lambda x, y: sense * ((x - 3) ** 2 + (y + 1) ** 2),
        lambda x, y: x <= 1,
        sense=sense,
        x=0,
        y=(1, 0, None),
    )
    m.dual, m.ipopt_zL_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


def test_appsi_follows_the_model():
    solver, m = stand_in(factory=appsi.base.SolverFactory), held()
    assert solver.solve(m).best_feasible_objective == approx(5)
    assert (solver.get_duals()[m.c0], solver.get_reduced_costs()[m.y]) == approx((-4, 2))
    solver.update_config.check_for_new_or_removed_constraints = False
    solver.remove_constraints([m.c0])
    for _ in range(2):
        with pytest.raises(ValueError, match="c0 was removed from the solver"):
            solver.solve(m)
    m.c0.set_value(m.y <= -1)
    solver.add_constraints([m.c0])
    with pytest.raises(RuntimeError, match="feasible solution was not found"):
        solver.solve(m)
    solver.config.load_solution = False
    assert solver.solve(m).termination_condition.name == "infeasible"


@pytest.mark.parametrize("name", ["ipopt", "appsi_ipopt", "cyipopt"])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("load", [True, False])
def test_the_signs_of_the_multipliers(name, sense, load):
    results = stand_in(name).solve(m := held(sense), load_solutions=load)
    if not load:
        m.solutions.load_from(results)
    is_raw = name == "cyipopt"  # Ipopt's own, which ignore the sense, as observed with cyipopt
    assert m.dual[m.c0] == approx(4 if is_raw else -4 * sense) and m.x.value == approx(1)
    if name != "appsi_ipopt":
        assert m.ipopt_zL_out[m.y] == approx(2 if is_raw else 2 * sense)


def test_cyipopts_own_settings():
    (m, u, y), solver, seen = boxed(), stand_in("cyipopt"), []
    m.dual, m.goal.expr = pyo.Suffix(direction=pyo.Suffix.IMPORT), (u - 2) ** 2 + y
    solver.config.options["tol"] = 1e-9
    assert solver.solve(m).solver.return_code == 0
    assert m.dual[m.box] == approx({"box.output_constraints[y]": -1})
    results = solver.solve(hs71(), intermediate_callback=lambda *a: seen.append(a[2]) or a[2] < 2)
    assert seen == [0, 1, 2] and results.solver.return_code == 5
    m, u, y = boxed(Cost("outputs"), start=5.0)
    m.goal.expr = y
    with pytest.raises(PyNumeroEvaluationError):
        solver.solve(m, halt_on_evaluation_error=True)


@pytest.mark.parametrize("name", ["appsi_ipopt", "cyipopt"])
def test_mindtpy_by_that_name(name):
    m = model(lambda x, k: (x - 2.6) ** 2 + k, lambda x, k: x**2 <= k, x=(1, 0, 4), k=(2, 1, 9))
    m.k.domain = pyo.Integers
    with lsopt.replace_ipopt():
        solve_with = {"strategy": "OA", "nlp_solver": name, "mip_solver": "appsi_highs"}
        pyo.SolverFactory("mindtpy").solve(m, **solve_with)
    assert (m.x.value, m.k.value) == approx((2**0.5, 2), abs=1e-5)
    assert not breaches(m)


def test_a_residual_is_small_times_its_factor_under_any_scaling():
    m = model(None, lambda x: x**2 == 4, x=2 + 2e-10)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.c0] = 1e6
    solved(m, stand_in(), nlp_scaling_method="gradient-based")
    assert abs(1e6 * (m.c0() - 4)) < 1e-6


def test_cyipopts_callback_is_told_by_its_positional_parameters():
    def older(nlp, mode, iteration, f, primal, dual, mu, d, delta, dy, dx, trials, log):
        log.append(iteration)

    def newer(nlp, problem, mode, iteration, f, primal, dual, mu, d, delta, dy, dx, trials):
        second.append(iteration)

    first, second = [], []
    for watch in functools.partial(older, log=first), newer:
        stand_in("cyipopt").solve(hs71(), intermediate_callback=watch)
    assert first[:3] == second[:3] == [0, 1, 2]


def test_appsi_takes_announcements_with_its_checks_off():
    m, solver = model(lambda x: (x - 3) ** 2, x=1), stand_in("appsi_ipopt")
    solver.update_config.check_for_new_objective = False
    solver.solve(m)
    m.cut, m.spare = pyo.Constraint(expr=m.x <= 2), pyo.Param(initialize=1, mutable=True)
    solver.add_constraints([m.cut])
    solver.remove_params([m.spare])
    solver.set_objective(m.goal)
    solver.solve(m)
    assert m.x.value == approx(2)


def test_a_solve_keeps_the_symbol_map_of_a_written_file():
    _, key = (m := hs71()).write("kept.nl")
    solved(m)
    assert key in m.solutions.symbol_map


def by_config(solver, path):
    solver.config.executable = path
    return solver


@pytest.mark.parametrize(
    "use",
    [
        lambda path: pyo.SolverFactory("ipopt", executable=path).solve(hs71()),
        lambda path: pyo.SolverFactory("ipopt").solve(hs71(), executable=path),
        lambda path: pyo.SolverFactory("ipopt").set_executable(path),
        lambda path: pyo.SolverFactory("ipopt_v2", executable=path).solve(hs71()),
        lambda path: NewFactory("ipopt").solve(hs71(), executable=path),
        lambda path: by_config(appsi.base.SolverFactory("ipopt"), path).solve(hs71()),
    ],
)
def test_an_executable_warns_once_that_it_is_not_run(use):
    with lsopt.replace_ipopt(), pytest.warns(UserWarning, match="own/ipopt is not run") as caught:
        use("own/ipopt")
        use("own/ipopt")
    assert len(caught) == 1


@pytest.mark.parametrize(("factory", "name"), NAMES)
def test_without_an_executable_there_is_no_warning(factory, name):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        stand_in(name, factory).solve(hs71())
