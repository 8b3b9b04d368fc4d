"""Pyomo's conventions, through both of its solver interfaces."""

import gc
import io
import math
import pickle
import tempfile
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo import dae, gdp, mpec
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError
from pytest import approx

import lsopt
from lsopt.options import parse_options
from tests.support import HS71_OPTIMUM, hs71, model, solve, solved


def test_availability_and_version():
    legacy, new = pyo.SolverFactory("cnsqp"), NewFactory("cnsqp")
    assert legacy.available() is True and new.available()
    assert ".".join(map(str, legacy.version())) == lsopt.__version__


def test_the_report():
    report = solved(hs71(), method="interior")
    assert report.objective == approx(HS71_OPTIMUM)
    assert (report.method, report.linear_solver) == ("interior", "dense")
    assert [record.iteration for record in report.history] == list(range(report.iterations + 1))
    assert report.evaluations["hessian"] >= report.iterations > 3
    assert max(report.residuals) <= 1e-8
    assert sum(report.seconds.values()) <= 2 * report.seconds["total"]


def test_results_can_be_pickled_and_written():
    results = pickle.loads(pickle.dumps(solve(hs71())))
    assert results.report.objective == approx(HS71_OPTIMUM)
    for form in ("json", "yaml"):
        results.write(ostream=(stream := io.StringIO()), format=form)
        assert "optimal" in stream.getvalue()


def test_loading_later():
    m = hs71()
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("cnsqp").solve(m, load_solutions=False)
    assert m.x[1].value == 5 and not m.dual
    m.solutions.load_from(results)
    assert (m.cost(), m.dual[m.product], m.rc[m.x[0]]) == approx(
        (HS71_OPTIMUM, 0.5522937, 1.0878712)
    )


def test_storing_a_loaded_solution_in_the_results():
    m = hs71()
    results = solve(m)
    m.solutions.store_to(results)
    assert results.solution(0).variable["x[1]"]["Value"] == approx(4.7429996)


def test_the_new_interface():
    m, solver = hs71(), NewFactory("cnsqp")
    results = solver.solve(m, load_solutions=False)
    assert results.solution_status == SolutionStatus.optimal
    assert results.incumbent_objective == approx(HS71_OPTIMUM)
    assert results.solution_loader.get_duals([m.sphere]) == approx({m.sphere: -0.1614686})
    assert "Iterations:" in results.solver_log and m.x[1].value == 5
    with pytest.raises(NoOptimalSolutionError, match="iteration limit"):
        solver.solve(m, solver_options={"max_iter": 1})


def test_the_writers_presolve_on_request():
    m = model(lambda x, y: (x - 1) ** 2 + y**2, lambda x, y: y == 2 * x + 1, x=0, y=0)
    results = NewFactory("cnsqp").solve(m, writer_config={"linear_presolve": True})
    assert (m.x.value, m.y.value) == approx((-0.2, 0.6))
    with pytest.raises(NoDualsError, match="linear_presolve"):
        results.solution_loader.get_duals()


def test_options_of_a_call_do_not_outlive_it():
    solver = pyo.SolverFactory("cnsqp", options={"tol": 1e-6}, solver_io="nl")
    solver.options["max_iter"] = 2
    solver.options.mu_init = 1.0
    assert solve(hs71(), solver).report.iterations == 2
    solved(hs71(), solver, max_iter=50)
    assert (
        solver.solve(hs71(), timelimit=0, load_solutions=False).report.status.name == "time_limit"
    )
    assert dict(solver.options) == {"tol": 1e-6, "max_iter": 2, "mu_init": 1.0}
    assert solver.config.load_solutions and solver.config.time_limit is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_itr": 3}, "unknown option 'max_itr'; did you mean 'max_iter'"),
        ({"bound_relax_factr": 0}, "did you mean 'bound_relax_factor'"),
        ({"method": "interor"}, "did you mean 'interior'"),
        ({"tol": -1}, r"option tol cannot be -1: it takes a number in \(0, 1\)"),
        ({"tol": "nan"}, "option tol cannot be"),
        ({"max_iter": 2.5}, "an integer"),
        ({"linear_solver": "ma29"}, "option linear_solver cannot be"),
        ({"feasible": True, "method": "interior"}, "cannot keep feasible"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        solve(hs71(), **options)


def test_ipopts_options_are_translated():
    ours = parse_options(
        {
            "max_cpu_time": "9",
            "max_wall_time": 99,
            "hessian_approximation": "limited-memory",
            "nlp_scaling_method": "user-scaling",
            "warm_start_init_point": "yes",
            "tol": "1d-5",
            "OF_mu_strategy": "monotone",
        }
    )
    assert (
        ours.time_limit,
        ours.hessian,
        ours.scaling,
        ours.warm_start,
        ours.tol,
        ours.mu_strategy,
    ) == (9, "lbfgs", "user", "yes", 1e-5, "monotone")


def test_ipopts_other_options_give_one_warning():
    with pytest.warns(
        UserWarning, match="no effect.*bound_relax_factor=0, linear_solver=ma27"
    ) as caught:
        solved(hs71(), linear_solver="ma27", bound_relax_factor=0)
    assert len(caught) == 1


def test_logfile_and_kept_files(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    pyo.SolverFactory("cnsqp").solve(
        hs71(), logfile=tmp_path / "log", keepfiles=True, symbolic_solver_labels=True
    )
    assert "Optimal solution found" in (tmp_path / "log").read_text()
    (rows,) = tmp_path.glob("*/*.row")
    assert rows.read_text().split() == ["product", "sphere", "cost"]
    assert str(rows.parent) in capsys.readouterr().out


def test_the_callback_sees_every_iterate_and_can_stop():
    m, solver, seen = hs71(), pyo.SolverFactory("cnsqp"), []

    def watch(it):
        seen.append(it.iteration)
        assert it.value(m.cost.expr) == approx(it.objective)
        assert 1 <= it.value(m.x[0]) <= 5
        return it.iteration == 3

    solver.config.callback = watch
    assert solve(m, solver).solver.termination_condition == pyo.TerminationCondition.userInterrupt
    assert seen == [0, 1, 2, 3]


def test_multipliers_from_suffixes_start_a_new_solver_warm():
    m = hs71()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    cold = solved(m).iterations
    assert pyo.SolverFactory("cnsqp").solve(m, warmstart=True).report.iterations == 0
    assert solved(m, warm_start_init_point="no").iterations > cold / 3


def test_a_sub_block_alone():
    m = pyo.ConcreteModel()
    m.inner, m.other = hs71(), model(lambda x: x**2, x=3)
    solved(m.inner)
    assert (m.inner.cost(), m.other.x.value) == approx((HS71_OPTIMUM, 3))


def test_a_dae_model():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u, m.cost = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.dx, m.dcost = dae.DerivativeVar(m.x), dae.DerivativeVar(m.cost)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.spending = pyo.Constraint(m.t, rule=lambda m, t: m.dcost[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.x[0].fix(1)
    m.cost[0].fix(0)
    m.total = pyo.Objective(expr=m.cost[1])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=30, ncp=3)
    assert solved(m).objective == approx(math.tanh(1))


@pytest.mark.parametrize("load", [True, False])
def test_a_kernel_model(load):
    b, solver = pmo.block(), pyo.SolverFactory("cnsqp")
    b.p, b.x, b.y = pmo.parameter(2.0), pmo.variable(value=0), pmo.variable(lb=0)
    b.shift = pmo.expression(b.x - 3)
    b.row, b.goal = pmo.constraint(b.x + b.y <= b.p), pmo.objective(b.shift**2 + b.y)
    b.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    for b.p.value in (2.0, 1.0):
        results = solver.solve(b, load_solutions=load)
        if not load:
            b.load_solution(results.solution(0))
        assert (b.x.value, b.dual[b.row]) == approx((b.p.value, 2 * (b.p.value - 3)))


def with_sos(m):
    m.pick = pyo.SOSConstraint(var=m.x, sos=1)


def with_complementarity(m):
    m.pick = mpec.Complementarity(expr=mpec.complements(m.x[0] >= 1, m.x[1]))


def with_disjunct(m):
    m.pick = gdp.Disjunct()


def with_valueless_fixed_variable(m):
    m.pick = pyo.Var()
    m.pick.fix()
    m.cost.expr += m.pick * m.x[0]


def with_bad_scaling(m):
    m.pick = pyo.Constraint(expr=m.x[0] <= 9)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.pick] = 0


def with_nan_start(m):
    m.pick = pyo.Var(initialize=math.nan)
    m.cost.expr += m.pick**2


@pytest.mark.parametrize(
    ("spoil", "advice"),
    [
        (with_sos, "special ordered set"),
        (with_complementarity, "needs exactly two"),
        (with_disjunct, "GDPopt"),
        (with_valueless_fixed_variable, "no value"),
        (with_bad_scaling, "not zero"),
        (with_nan_start, "not a finite number"),
    ],
)
def test_a_refusal_names_the_component_and_leaves_no_trace(spoil, advice, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    spoil(m := hs71())
    m.pprint(ostream=(before := io.StringIO()))
    with pytest.raises(ValueError, match=f"pick.*{advice}"):
        solve(m)
    m.pprint(ostream=(after := io.StringIO()))
    assert after.getvalue() == before.getvalue()
    assert not list(tmp_path.iterdir()) and gc.isenabled()


def test_an_error_in_a_callback_reaches_the_user():
    m, solver = hs71(), pyo.SolverFactory("cnsqp")
    solver.config.callback = lambda it: 1 / (2 - it.iteration) > 9
    with pytest.raises(ZeroDivisionError):
        solver.solve(m)
    assert m.x[1].value == 5


def test_odd_names_stay_text():
    m = model(None, x=(0, 0, 1))
    m.name, name = "two\nlines %s {0}", "limit {x} 100% é"
    m.add_component(name, pyo.Constraint(expr=m.x**2 >= 4))
    assert name in solve(m).solver.message


def test_another_thread_may_solve_a_model_again():
    m, solver = hs71(), pyo.SolverFactory("cnsqp")
    options = {"linear_solver": "feral", "warm_start": "no"}
    solver.solve(m, options=options, load_solutions=False)
    with ThreadPoolExecutor(1) as pool:
        report = pool.submit(solver.solve, m, options=options).result().report
    assert report.objective == approx(HS71_OPTIMUM)


def test_threads_solve_their_own_models():
    def work(radius):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(300), initialize=0.1)
        m.balls = pyo.Constraint(
            range(0, 300, 3), rule=lambda m, i: sum(m.x[i + k] ** 2 for k in range(3)) <= radius**2
        )
        m.goal = pyo.Objective(expr=sum(m.x.values()))
        pyo.SolverFactory("cnsqp").solve(m)
        return m.goal()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, range(1, 13))) == approx(
            [-100 * math.sqrt(3) * r for r in range(1, 13)]
        )


def test_the_convergence_plot(tmp_path):
    results = solve(hs71())
    figure = lsopt.plot_convergence(results, tmp_path / "plot.png")
    assert list(figure.axes[0].lines[0].get_ydata()) == [
        r.objective for r in results.report.history
    ]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_used_solver_can_be_pickled():
    solver = pyo.SolverFactory("cnsqp", options={"max_iter": 2})
    solve(hs71(), solver)
    assert solve(hs71(), pickle.loads(pickle.dumps(solver))).report.iterations == 2
