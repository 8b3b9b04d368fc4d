"""Common mistakes, and what `check` and a solve's message say of them."""

import logging
import re
import subprocess

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import lsopt
from tests.support import EXECUTABLE, model, solve, solved

ALARM = r"singular|redundant|depends? on|left free|not isolated|over-determined|under-determined"


def names(findings, *kinds):
    return {finding.name for finding in findings if finding.kind in kinds}


def first_names(m, text, count=6):
    known = {part.name for part in m.component_data_objects((pyo.Var, pyo.Param, pyo.Constraint))}
    words = (word for word in re.findall(r"\w+(?:\[[^\]]*\])?", text) if word in known)
    return list(dict.fromkeys(words))[:count]


def exchanger():
    m = pyo.ConcreteModel()
    m.ua = pyo.Param(initialize=2.0, mutable=True)
    m.capacity = pyo.Param(initialize=4.2, mutable=True)
    for name, start in {"hot_in": 360, "hot_out": 340, "cold_in": 290, "cold_out": 310}.items():
        m.add_component(name, pyo.Var(initialize=start, bounds=(273, 400)))
    m.duty = pyo.Var(initialize=50, bounds=(0, None))
    m.hot_in.fix()
    m.cold_in.fix()
    m.difference = pyo.Expression(expr=(m.hot_in + m.hot_out - m.cold_in - m.cold_out) / 2)
    m.hot = pyo.Constraint(expr=m.duty == 3 * (m.hot_in - m.hot_out))
    m.cold = pyo.Constraint(expr=m.duty == m.capacity * (m.cold_out - m.cold_in))
    m.transfer = pyo.Constraint(expr=m.duty == m.ua * m.difference)
    return m


def ladder(n=30):
    """Resistors in series, with a diode to ground at each node."""
    m = pyo.ConcreteModel()
    m.ohms = pyo.Param(range(n), initialize=10.0, mutable=True)
    m.volts = pyo.Var(range(n + 1), initialize=0.5, bounds=(0, 6))
    m.amps = pyo.Var(range(n), initialize=0.01, bounds=(-1, 1))
    m.volts[0].fix(5)
    m.volts[n].fix(0)
    m.ohm = pyo.Constraint(
        range(n), rule=lambda m, k: m.volts[k] - m.volts[k + 1] == m.ohms[k] * m.amps[k]
    )
    m.node = pyo.Constraint(
        range(1, n), rule=lambda m, k: m.amps[k - 1] - m.amps[k] == 1e-4 * (pyo.exp(m.volts[k]) - 1)
    )
    return m


def tank():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 10))
    m.inflow = pyo.Param(initialize=1.0, mutable=True)
    m.valve = pyo.Param(initialize=0.8, mutable=True)
    m.level = pyo.Var(m.t, initialize=1, bounds=(0.01, 3))
    m.rate = DerivativeVar(m.level)
    m.balance = pyo.Constraint(
        m.t, rule=lambda m, t: m.rate[t] == m.inflow - m.valve * pyo.sqrt(m.level[t])
    )
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=10)
    m.level[0].fix(1)
    return m


def dispatch():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(range(4), initialize=80.0, mutable=True)
    m.limit = pyo.Param(range(3), initialize=50.0, mutable=True)
    m.power = pyo.Var(range(3), range(4), bounds=lambda m, g, t: (0, m.limit[g]), initialize=20)
    m.met = pyo.Constraint(range(4), rule=lambda m, t: sum(m.power[:, t]) == m.demand[t])
    m.cost = pyo.Objective(expr=sum((1 + g) * p**2 for (g, _), p in m.power.items()))
    return m


def add(m, relation):
    m.added = pyo.Constraint(expr=relation)


MISTAKES = {
    "one fix too many": (exchanger, lambda m: m.cold_out.fix(330), "cold_out"),
    "a fixed current": (ladder, lambda m: m.amps[12].fix(0.3), "amps[12]"),
    "both ends of a trajectory": (tank, lambda m: m.level[10].fix(2.5), "level[10]"),
    "no initial condition": (tank, lambda m: m.level[0].unfix(), "level[0]"),
    "a missing balance": (exchanger, lambda m: m.cold.deactivate(), "cold_out"),
    "litres for cubic metres": (tank, lambda m: m.inflow.set_value(1000), "inflow"),
    "kilowatts for megawatts": (dispatch, lambda m: m.demand[2].set_value(8e4), "demand[2]"),
    "a tight bound": (ladder, lambda m: m.volts[7].setub(1), "volts[7]"),
    "a limit in a bound": (dispatch, lambda m: m.limit.store_values(20), "limit[2]"),
    "a balance twice": (
        exchanger,
        lambda m: (m.transfer.deactivate(), add(m, m.hot.body - m.cold.body == 0)),
        "duty",
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_the_message_leads_with_the_culprit(mistake):
    build, spoil, culprit = MISTAKES[mistake]
    spoil(m := build())
    assert culprit in first_names(m, solve(m).report.message)


@pytest.mark.parametrize("build", [exchanger, ladder, tank, dispatch])
def test_a_healthy_model_is_not_blamed(build):
    found = lsopt.check(build())
    assert not found.findings and "Nothing was found wrong" in str(found)
    assert solve(build()).report.message == "Optimal solution found."
    assert not re.search(ALARM, solve(build(), max_iter=0).report.message)


def test_an_over_determined_model_is_counted_and_shown_as_written():
    m = exchanger()
    m.cold_out.fix(330)
    found, report = lsopt.check(m), solve(m).report
    assert (found.equations, found.unknowns, found.degrees_of_freedom) == (3, 2, -1)
    for findings in found.findings, report.diagnosis:
        assert names(findings, "fixed variable") == {"hot_in", "cold_in", "cold_out"}
    assert "3 equations for 2 unknowns" in report.message and "another start" not in report.message
    assert re.search(r"\(duty == [^;]*, whose sides are \S+ and \S+\)", report.message)


def test_a_named_expression_is_shown_by_its_name_however_large():
    m = model(None, x=(1, 0, 1))
    m.doubled = pyo.Expression(range(60))
    for k in range(60):
        m.doubled[k] = (m.doubled[k - 1] + m.doubled[k - 1]) / 2 if k else m.x**2
    add(m, m.doubled[12] >= 4)
    assert "(4 <= doubled[12], whose sides are 4 and 1)" in solve(m).report.message


def test_an_input_whose_terms_cancel_is_not_blamed():
    m = exchanger()
    add(m, m.cold.body == 1)
    report = solve(m).report
    assert report.status.name == "infeasible"
    assert not names(report.diagnosis, "input", "fixed variable")
    assert names(lsopt.check(m).findings, "dependent row") == {"cold", "added"}


def test_a_solution_that_is_not_isolated_says_so_and_warns(caplog):
    m = exchanger()
    m.cold.deactivate()
    with caplog.at_level(logging.WARNING, "lsopt"):
        report = solve(m).report
    assert report.status.success and "not isolated" in report.message in caplog.text
    assert names(report.diagnosis, "free variable") == {"duty", "hot_out", "cold_out"}


def test_a_variable_that_a_zero_has_switched_off_is_left_free():
    m = model(None, lambda x, y, z: z * y == 0, lambda x, y, z: x == 1, x=0, y=0.3, z=0)
    m.z.fix()
    assert names(solve(m).report.diagnosis, "free variable") == {"y"}


@pytest.mark.parametrize(
    "m",
    [
        model(None, lambda x, y: x**2 + y**2 == 0, x=0, y=0),
        model(None, lambda x, y: x + y == 0, x=(1, 0, None), y=(1, 0, None)),
        model(None, lambda x: x**2 == 0, x=0),
        model(None, lambda x, y: y == x**6, lambda x, y: y == -(x**6), x=None, y=None),
        model(None, lambda x, y: x + y <= 1, x=0, y=0),
    ],
)
def test_an_isolated_root_or_a_mere_inequality_gets_no_warning(m):
    assert solve(m).report.message == "Optimal solution found."


def stencil(weights, n, load):
    m, reach = pyo.ConcreteModel(), len(weights) // 2
    m.u = pyo.Var(range(-reach, n + reach), initialize=0.5)
    for k in range(reach):
        m.u[-1 - k].fix(0)
        m.u[n + k].fix(0)

    def rule(m, i):
        return sum(w * m.u[i + k - reach] for k, w in enumerate(weights)) == load

    m.c = pyo.Constraint(range(n), rule=rule)
    return m


@pytest.mark.parametrize(
    ("weights", "n"), [((1, -2, 1), 20000), ((1, -4, 6, -4, 1), 8000), ((-2, 1, 0), 300)]
)
def test_ill_conditioning_is_no_evidence_of_singularity(weights, n):
    m = stencil(weights, n, 0)
    assert not re.search(ALARM, str(lsopt.check(m)))
    assert not re.search(ALARM, solve(m, max_iter=0).report.message)
    assert not re.search(ALARM, solved(m, max_iter=20).message)


def test_a_dependency_is_found_within_an_ill_conditioned_model():
    m = stencil((1, -2, 1), 20000, 1e-9)
    m.c[500].deactivate()
    add(m, 0.1 * m.c[7].body + 30 * m.c[8].body == 30.1e-9)
    assert names(lsopt.check(m).findings, "dependent row") == {"c[7]", "c[8]", "added"}


@pytest.mark.parametrize(
    "rows",
    [
        (lambda x, y: x * y == 2, lambda x, y: x + y == 3),
        (lambda x, y: y == 1e8 * pyo.exp(-9000 / x), lambda x, y: y == 0.5),
        (lambda x, y: abs(x) + y == 3, lambda x, y: x + y == -1),
    ],
)
def test_a_coincidence_an_underflow_or_a_branch_is_no_dependency(rows):
    m = model(None, *rows, x=1, y=1)
    assert not lsopt.check(m).findings


def test_check_finds_unused_undefined_and_badly_scaled_parts_and_changes_nothing():
    m = model(
        lambda x, y, spare: x + y,
        lambda x, y, spare: pyo.log(x) >= 1,
        lambda x, y, spare: 1e9 * y <= 1,
        x=None,
        y=1,
        spare=2,
    )
    before = dict(vars(m))
    found = lsopt.check(m)
    expected = {("unused variable", "spare"), ("evaluation", "c0"), ("scaling", "c1")}
    assert {finding[:2] for finding in found.findings} == expected
    assert found.degrees_of_freedom == 2 and m.x.value is None and vars(m) == before
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.c1] = 1e-9
    assert not names(lsopt.check(m).findings, "scaling")


def test_a_notebook_shows_the_names_as_text():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["<b>"])
    found = lsopt.check(m)
    assert "<b>" in repr(found) and "&lt;b&gt;" in found._repr_html_()


def test_check_refuses_what_is_no_model():
    with pytest.raises(ValueError, match="not str"):
        lsopt.check("model.nl")


def test_the_executable_checks_a_file_and_writes_nothing(tmp_path):
    m = exchanger()
    m.cold_out.bounds = 330, 330
    m.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    done = subprocess.run(
        [EXECUTABLE, "--check", tmp_path / "m.nl"], capture_output=True, text=True
    )
    assert not done.returncode and "-1 degrees of freedom" in done.stdout
    assert "fixed variables: cold_out" in done.stdout and not list(tmp_path.glob("*.sol"))
