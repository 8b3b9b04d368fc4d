"""Small builders that the tests share."""

import io
import os
import statistics
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.mpec.complementarity import ComplementarityData
from pyomo.repn.plugins.nl_writer import NLWriter
from pytest import approx

from lsopt.core.problem import Names
from lsopt.nl.load import to_problem
from lsopt.nl.reader import parse_nl
from models.small import hs71 as hs71

EXECUTABLE = str(Path(sys.executable).with_name("cnsqp"))
WITH_SCRIPTS = {**os.environ, "PATH": f"{Path(EXECUTABLE).parent}{os.pathsep}{os.environ['PATH']}"}
ROOT = Path(__file__).parent.parent
HS71_OPTIMUM = 17.0140172892


def model(objective, *rows, sense=pyo.minimize, **variables):
    """Each variable is a start, or (start, lower, upper). Rows are named c0, c1, ..."""
    m = pyo.ConcreteModel()
    for name, spec in variables.items():
        start, *bounds = spec if isinstance(spec, tuple) else (spec, None, None)
        m.add_component(name, pyo.Var(initialize=start, bounds=tuple(bounds)))
    arguments = [m.component(name) for name in variables]
    if objective:
        m.goal = pyo.Objective(expr=objective(*arguments), sense=sense)
    for k, row in enumerate(rows):
        m.add_component(f"c{k}", pyo.Constraint(expr=row(*arguments)))
    return m


def bare_model(*variables):
    """A model and its variables x[0], x[1], ... Each is a start, or (start, lower, upper)."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(variables)))
    m.c = pyo.ConstraintList()
    for variable, spec in zip(m.x.values(), variables, strict=True):
        start, lower, upper = spec if isinstance(spec, tuple) else (spec, None, None)
        variable.bounds = lower, upper
        variable.set_value(start, skip_validation=True)
    return (m, *m.x.values())


def pose(m, objective, *rows, sense=pyo.minimize):
    """Gives a bare model the objective f, unless that is None, and the rows c[1], c[2], ..."""
    if objective is not None:
        m.f = pyo.Objective(expr=objective, sense=sense)
    for row in rows:
        m.c.add(row)
    return m


def param(m, number, name="p"):
    m.add_component(name, pyo.Param(mutable=True, initialize=number, within=pyo.Any))
    return m.component(name)


def with_duals(m):
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def new_solver():
    return pyo.SolverFactory("cnsqp")


def solve(m, solver=None, **options):
    return (solver or new_solver()).solve(m, options=options)


def optimal(results, *pairs, tol=1e-4):
    """The report of a success. Each pair is an expression and the value it must have to `tol`."""
    assert pyo.check_optimal_termination(results), results.solver.message
    for expression, right in pairs:
        assert pyo.value(expression) == approx(right, rel=tol, abs=0 if right else tol)
    return results.report


def solved(m, solver=None, **options):
    return optimal(solve(m, solver, **options))


def iteration_counts(build, starts=5, **options):
    """From starts that differ by rounding, which can change a single count severalfold."""
    counts = []
    for seed in range(starts):
        m, rng = build(), np.random.default_rng(seed)
        for v in m.component_data_objects(pyo.Var):
            if v.value and not v.fixed:
                v.set_value(v.value * (1 + 1e-12 * rng.normal()), skip_validation=True)
        counts.append(solved(m, **options).iterations)
    return counts


def typical_iterations(build, **options):
    return statistics.median(iteration_counts(build, **options))


def nl_text(m, **config):
    stream = io.StringIO()
    info = NLWriter().write(m, stream, linear_presolve=False, scale_model=False, **config)
    return stream.getvalue(), info


def problem_of(text):
    return to_problem(parse_nl(text.encode() if isinstance(text, str) else text), Names())


def objective_file(n, body, defined="", count=0):
    """An .nl file with n free variables and this objective; lines are separated by semicolons."""
    header = (
        f"g3 1 1 0; {n} 0 1 0 0; 0 1; 0 0; 0 {n} 0; 0 0 0 1; 0 0 0 0 0; 0 0; 0 0; 0 0 {count} 0 0;"
    )
    return f"{header}{defined}O0 0;{body};b;{'3;' * n}".replace(";", "\n")


def dense_hessian(functions, x, y=(), weight=1.0):
    lower = functions.hessian_pattern.matrix(
        functions.hessian(x, np.array(y, float), weight)
    ).toarray()
    return lower + np.tril(lower, -1).T


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=WITH_SCRIPTS | environment,
    )
    assert done.returncode == 0, done.stderr
    return done


def rosenbrock_on_the_disc():
    return model(
        lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2,
        lambda x, y: x**2 + y**2 <= 1,
        x=-0.6,
        y=0.5,
    )


def breaches(m, tol=1e-5):
    """The active rows, bounds and pairs that the model's values break, by Pyomo's evaluation."""

    def outside(lower, number, upper):
        return (
            lower is not None and number < lower - tol or upper is not None and number > upper + tol
        )

    def slack(side):
        lower, body, upper = side
        return pyo.value(upper - body if lower is None else body - lower)

    found, blocks = [], [m]
    for block in blocks:
        for part in block.component_data_objects(active=True, descend_into=False):
            if isinstance(part, BlockData):
                blocks.append(part)
            elif part.ctype is pyo.Constraint and not hasattr(part, "_complementarity"):
                found += [part.name] if outside(part.lb, part(), part.ub) else []
            elif part.ctype is pyo.Var and part.value is not None:
                found += [part.name] if outside(part.lb, part.value, part.ub) else []
        if isinstance(block, ComplementarityData):
            slacks = [slack(block._canonical_expression(side)) for side in block._args]
            found += [block.name] if abs(min(slacks)) > tol else []
    return found
