"""The methods for unconstrained and linear-equality models, through Pyomo."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from lsopt.errors import ModelError, OptionError
from lsopt.options.descent import BETAS, PRECONDITIONERS, SUBPROBLEMS
from lsopt.result import Status
from models import unconstrained
from models.linear_equality import PROBLEMS
from tests.support import model, solve, solved

FAMILIES = [{"method": name} for name in ("cg_path", "ncg", "bfgs", "trust_region")]
FAMILIES.append({"method": "trust_region", "subproblem": "steihaug"})
VARIANTS = [
    *FAMILIES,
    *({"method": "ncg", "beta": beta} for beta in BETAS[1:]),
    *({"method": "trust_region", "subproblem": name} for name in SUBPROBLEMS[1:-1]),
    *({"method": m, "hessian": h} for m in ("cg_path", "trust_region") for h in ("bfgs", "lbfgs")),
    {"method": "bfgs", "hessian": "lbfgs"},
    {"method": "trust_region", "radius_search": False, "radius": 1, "max_radius": 2},
    {"method": "trust_region", "dogleg_limit": 0.3},
    {"method": "cg_path", "preconditioner": "diagonal", "path_vertices": 2},
    {"method": "cg_path", "preconditioner": "identity", "path_memory": 5},
]


def each(settings):
    return pytest.mark.parametrize(
        "options", settings, ids=lambda o: "-".join(map(str, o.values()))
    )


def values(m):
    return np.array([v.value for v in m.component_data_objects(pyo.Var)])


@each(VARIANTS)
@pytest.mark.parametrize("build", [unconstrained.rosenbrock, unconstrained.wood])
def test_classic_valleys(build, options):
    m, _ = build()
    assert solved(m, **options).method == options["method"]
    assert values(m) == pytest.approx(1, abs=1e-5)


@each(FAMILIES)
def test_a_minimal_surface(options):
    m, area = unconstrained.soap_film(12)
    assert area * (1 - 1e-3) < solved(m, **options).objective <= area


@each(FAMILIES)
def test_a_start_on_a_maximum_or_saddle_is_left(options):
    m, optimum = unconstrained.double_wells()
    assert solved(m, **options).objective == pytest.approx(optimum, abs=1e-10)
    # From y = 0, no gradient ever has a component along y.
    saddle = model(lambda x, y: x**2 + (y**2 - 1) ** 2, x=3, y=0)
    assert solved(saddle, **options).objective == pytest.approx(0, abs=1e-10)
    flat = model(lambda x, y: x**2 + y**3 + y**4, x=0, y=0)
    assert solved(flat, **options).objective == pytest.approx(-27 / 256)


@each(FAMILIES)
@pytest.mark.parametrize(
    "objective", [lambda x, y: x + y**2, lambda x, y: x * y, lambda x, y: y**2 - pyo.exp(x)]
)
def test_unbounded(objective, options):
    assert solve(model(objective, x=1, y=1), **options).report.status is Status.unbounded


@each(FAMILIES)
@pytest.mark.parametrize("start", [0, 1e3])
def test_steps_out_of_the_domain_are_cut_back(start, options):
    m = model(lambda x: x - pyo.log(x), x=start)
    solved(m, **options)
    assert m.x.value == pytest.approx(1)


@each(FAMILIES)
@pytest.mark.parametrize("corner", [0, 1, math.pi])
def test_a_kink_ends_quickly(corner, options):
    m = model(lambda x: abs(x - corner), x=3)
    report = solve(m, **options).report
    assert report.iterations < 80
    assert report.objective < 1e-9
    assert report.status is Status.stalled
    assert "kink" in report.message


@each(FAMILIES)
@pytest.mark.parametrize(("weight", "constant"), [(1e-12, 0), (1e6, 0), (1, 1e7)])
def test_the_size_of_the_objective_does_not_matter(weight, constant, options):
    m, _ = unconstrained.rosenbrock()
    m.f.expr = weight * m.f.expr + constant
    solved(m, tol=1e-10, **options)
    assert values(m) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("subproblem", SUBPROBLEMS)
def test_a_trust_region_step_keeps_its_radius(subproblem):
    m, _ = unconstrained.dogleg_quadratic()
    solve(m, method="trust_region", subproblem=subproblem, radius=4, max_iter=1)
    assert np.linalg.norm(values(m)) == pytest.approx(4)


def test_the_papers_step_limit_through_the_sparse_factorisation(backend):
    m, _ = unconstrained.dogleg_quadratic()
    options = {"radius": 4, "dogleg_limit": 0.3, "max_iter": 1, "linear_solver": backend}
    report = solve(m, method="trust_region", **options).report
    assert report.objective == pytest.approx(-39.536873516, abs=1e-8)


@pytest.mark.parametrize("preconditioner", PRECONDITIONERS[1:])
@pytest.mark.parametrize("name", PROBLEMS)
def test_chains_from_infeasible_starts(name, preconditioner):
    chain = PROBLEMS[name].chained(40)
    m = chain.model()
    report = solved(m, method="cg_path", preconditioner=preconditioner)
    assert report.objective < 1e-8
    assert chain.rows @ values(m) == pytest.approx(chain.rows @ chain.solution, abs=1e-9)
    assert max(record.violation for record in report.history) < 1e-9
    if preconditioner != "hessian":
        assert report.evaluations["factorisation"] <= 2


@pytest.mark.parametrize("preconditioner", PRECONDITIONERS[1:])
def test_redundant_rows(backend, preconditioner):
    rows = (lambda x, y, z: x + y + z == 3), (lambda x, y, z: 2 * x + 2 * y + 2 * z == 6)
    m = model(lambda x, y, z: x**2 + y**2 + z**2 + (x - y) ** 4, *rows, x=5, y=0, z=1)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solved(m, method="cg_path", linear_solver=backend, preconditioner=preconditioner)
    assert values(m) == pytest.approx(1)
    assert m.dual[m.c0] + 2 * m.dual[m.c1] == pytest.approx(2)
    assert abs(m.dual[m.c0]) < 10


def test_inconsistent_rows_are_named(backend):
    rows = (lambda x, y, z: x + y == 1), (lambda x, y, z: z == 1), (lambda x, y, z: x + y == 2)
    m = model(lambda x, y, z: x**2 + y**2 + z**2, *rows, x=0, y=0, z=0)
    report = solve(m, method="cg_path", linear_solver=backend).report
    assert report.status is Status.infeasible
    assert {finding.name for finding in report.diagnosis} == {"c0", "c2"}


@pytest.mark.parametrize("gap", [1e-4, 1e-6])
def test_nearly_dependent_rows_are_not_called_inconsistent(gap):
    rows = (lambda x, y, z: x + y == 1), (lambda x, y, z: x + (1 + gap) * y == 1 + 1e3 * gap)
    m = model(lambda x, y, z: (z - 1) ** 2 + (y - z) ** 2, *rows, x=0, y=0, z=0)
    solved(m, method="cg_path")


def test_curvature_counts_only_along_the_rows():
    convex = model(lambda x, y: 2 * x**2 - y**2 + x, lambda x, y: x == y, x=4, y=1)
    assert solved(convex, method="cg_path").objective == pytest.approx(-0.25)
    wells = model(lambda x, y: (x * y - 1) ** 2, lambda x, y: x == y, x=0, y=0)
    assert solved(wells, method="cg_path").objective == pytest.approx(0, abs=1e-12)
    falling = model(lambda x, y: -x * y, lambda x, y: 0.3 * x - 0.7 * y == 1, x=0, y=0)
    assert solve(falling, method="cg_path").report.status is Status.unbounded


def test_a_start_whose_projection_is_outside_the_domain():
    def entropy(*xs):
        return sum(x * pyo.log(x) for x in xs)

    m = model(entropy, lambda x, y, z: x + y + z == 1, x=10, y=0.1, z=0.1)
    solved(m, method="cg_path")
    assert values(m) == pytest.approx(1 / 3)


def test_the_nonmonotone_search_lets_the_objective_rise_within_its_memory():
    def objectives(memory):
        report = solved(unconstrained.rosenbrock()[0], method="cg_path", path_memory=memory)
        return np.array([record.objective for record in report.history])

    assert (np.diff(objectives(0)) <= 0).all()
    f = objectives(3)
    assert (np.diff(f) > 0).any()
    assert all(f[k] < f[max(0, k - 4) : k].max() for k in range(1, len(f)))


def test_a_large_model_keeps_its_factorisation():
    m, _ = unconstrained.rosenbrock(2400)
    report = solved(m, method="cg_path")
    assert values(m) == pytest.approx(1, abs=1e-6)
    assert report.evaluations["factorisation"] < report.iterations / 2


@pytest.mark.parametrize(
    ("build", "options", "method", "reason"),
    [
        (lambda: unconstrained.rosenbrock()[0], {}, "cg_path", "no constraints"),
        (lambda: unconstrained.rosenbrock()[0], {"hessian": "lbfgs"}, "bfgs", "first derivatives"),
        (PROBLEMS["hs50"].model, {}, "cg_path", "linear equality"),
        (lambda: model(lambda x: x**2, x=(2, 1, None)), {}, "interior", "interior-point"),
    ],
)
def test_auto_gives_its_choice_and_reason(build, options, method, reason):
    report = solved(build(), **options)
    assert report.method == method
    assert any(method in note and reason in note for note in report.notes)


@pytest.mark.parametrize(
    ("method", "row", "y", "message"),
    [
        ("ncg", lambda x, y: x + y == 1, (0, None, 5), "y has a finite upper.*=interior"),
        ("cg_path", lambda x, y: x + y <= 1, 0, "c0 is an inequality.*=interior"),
        ("cg_path", lambda x, y: x * y == 1, 0, "c0 is nonlinear.*=interior"),
        ("ncg", lambda x, y: x + y == 1, 0, "constraint c0.*=cg_path"),
        ("bfgs", lambda x, y: x + y == 1, (0, -1, None), "y has a finite lower.*=interior"),
        ("trust_region", lambda x, y: x * y == 1, 0, "no constraints.*c0.*=interior"),
    ],
)
def test_a_misfit_is_refused_by_name(method, row, y, message):
    with pytest.raises(ModelError, match=message):
        solve(model(lambda x, y: x**2 + y**2, row, x=1, y=y), method=method)


def test_contradictory_wolfe_factors_are_refused():
    with pytest.raises(OptionError, match="wolfe_decrease"):
        solve(unconstrained.wood()[0], method="ncg", wolfe_decrease=0.2, wolfe_curvature=0.1)
