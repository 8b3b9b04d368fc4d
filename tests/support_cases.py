"""Builders for the small models with known answers."""

import pyomo.environ as pyo
from pytest import approx


def solver():
    return pyo.SolverFactory("cnsqp")


def model(*variables):
    """The model and its variables. Each is given as a start, or as (start, lower, upper)."""
    m = pyo.ConcreteModel()
    m.x, m.c = pyo.Var(range(len(variables))), pyo.ConstraintList()
    for variable, given in zip(m.x.values(), variables, strict=True):
        start, lower, upper = given if isinstance(given, tuple) else (given, None, None)
        variable.bounds = lower, upper
        variable.set_value(start, skip_validation=True)
    return (m, *m.x.values())


def param(m, number, name="p"):
    m.add_component(name, pyo.Param(mutable=True, initialize=number, within=pyo.Any))
    return m.component(name)


def solve(m, objective=None, *rows, sense=pyo.minimize, by=None, **options):
    if objective is not None:
        m.f = pyo.Objective(expr=objective, sense=sense)
    for row in rows:
        m.c.add(row)
    return (by or solver()).solve(m, options=options)


def optimal(results, *pairs, tol=1e-4):
    """Each pair is an expression and its right value, which a success must have to `tol`."""
    assert pyo.check_optimal_termination(results), results.solver.message
    for expression, right in pairs:
        assert pyo.value(expression) == approx(right, rel=tol, abs=0 if right else tol)
    return results.report
