"""A quadratic program with many periods, beside PIQP, a specialist.

python -m benchmarks.quadratic

Both times leave out the building and the compiling of the model.
"""

import time

import numpy as np
import piqp
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.repn import generate_standard_repn

import lsopt  # noqa: F401  (registers cnsqp)
from models.everyday import storage

HOURS_IN_A_YEAR = 8760


def by_piqp(model: pyo.ConcreteModel) -> tuple[float, int, float]:
    """Its seconds, iterations and objective. The objective must be separable."""
    variables = list(model.component_data_objects(pyo.Var))
    place = pyo.ComponentMap((v, j) for j, v in enumerate(variables))
    goal, (costs, curvatures) = generate_standard_repn(model.cost.expr), np.zeros((2, len(place)))
    costs[[place[v] for v in goal.linear_vars]] = goal.linear_coefs
    curvatures[[place[v] for v, _ in goal.quadratic_vars]] = 2 * np.array(goal.quadratic_coefs)
    matrix, sides = sp.lil_array((len(model.rows), len(place))), []
    for i, row in enumerate(model.rows.values()):
        body = generate_standard_repn(row.body)
        matrix[i, [place[v] for v in body.linear_vars]] = body.linear_coefs
        sides.append((row.lb - body.constant, row.ub - body.constant))
    low, high = np.array(sides).T
    is_equal, rows = low == high, sp.csr_matrix(matrix)
    equalities = rows[is_equal].tocsc(), low[is_equal]
    inequalities = rows[~is_equal].tocsc(), low[~is_equal], high[~is_equal]
    bounds = np.array([v.bounds for v in variables], float).T.copy()
    started, solver = time.perf_counter(), piqp.SparseSolver()
    solver.setup(sp.diags(curvatures, format="csc"), costs, *equalities, *inequalities, *bounds)
    if solver.solve() != piqp.PIQP_SOLVED:
        raise RuntimeError("PIQP did not solve the model")
    return time.perf_counter() - started, solver.result.info.iter, solver.result.info.primal_obj


def main() -> None:
    pyo.SolverFactory("cnsqp").solve(storage())  # loads the kernels
    model, solver = storage(HOURS_IN_A_YEAR, plants=5), pyo.SolverFactory("cnsqp")
    seconds, iterations, objective = by_piqp(model)
    print(f"PIQP:  {seconds:.2f} s, {iterations} iterations, objective {objective:.9g}")
    results = solver.solve(model, options={"threads": 1})
    pyo.assert_optimal_termination(results)
    report = results.report
    ours = report.seconds["total"] - report.seconds["model"]
    print(f"cnsqp: {ours:.2f} s, {report.iterations} iterations, objective {report.objective:.9g}")
    print(f"cnsqp / PIQP: {ours / seconds:.1f}")


if __name__ == "__main__":
    main()
