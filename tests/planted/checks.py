"""What is wrong with a solve of a planted model."""

import numpy as np
from scipy.optimize import linprog

import lsopt  # noqa: F401
from tests.planted.plants import INF
from tests.support import new_solver

VIOLATION, OBJECTIVE, DISTANCE, DUALS, SLOPES = 2e-4, 1e-5, 3e-3, 1e-3, 1e-2  # the errors allowed


def solve(model, opt=None, **options):
    """What is wrong with one solve; empty if nothing is."""
    result = (opt or new_solver()).solve(model.m, options=options, load_solutions=False)
    ending, wanted = str(result.solver.termination_condition), model.plant.ending
    said = f"{ending}, not {wanted}: {result.solver.message}"[:240]
    if ending != wanted:
        return (
            f"{'false' if ending in ('optimal', 'infeasible', 'unbounded') else 'unsolved'} {said}"
        )
    if len(result.solution):
        model.m.solutions.load_from(result)
    if ending == "infeasible":
        return wrong_conflict(model, result.report)
    return wrong_answer(model, result.report) if ending == "optimal" else ""


def moves(plant, x=None):
    """Each live variable and row, its gradient, and how far it is at x from the answer."""
    x = x or {j: v.answer for j, v in plant.variables.items()}
    found = [("x", j, v, {j: 1}, x[j] - v.answer) for j, v in plant.variables.items() if not v.off]
    for i, row in plant.rows.items():
        value, gradient = plant.at(row, x)
        found += [] if row.off else [("c", i, row, gradient, value - plant.at(row)[0])]
    return found


def wrong_answer(model, report):
    """Beside a paid penalty, the rest is judged on its own, or its errors would not show."""
    plant, x = model.plant, model.point()
    if not plant.rest:
        return wrong_point(plant, x) or wrong_duals(model)
    return (
        wrong_point(plant.rest, x)
        if report.status.name == "optimal"
        else "unsolved " + report.message
    )


def wrong_point(plant, x):
    for kind, k, part, _, move in moves(plant, x):
        if (excess := max(-move - part.below, move - part.above)) > VIOLATION:
            return f"false optimum: {kind}[{k}] is violated by {excess:.2g}"
    if plant.goal:
        got, best = (plant.at(plant.objective(), point)[0] for point in (x, None))
        if got - best > OBJECTIVE * (10 + abs(best)):
            return f"false optimum: the objective is {got:.7g}, not {best:.7g}"
    error, j = max((abs(x[j] - v.answer), j) for j, v in plant.variables.items())
    return (
        f"false optimum: x[{j}] is off by {error:.2g}" if plant.unique and error > DISTANCE else ""
    )


def wrong_duals(model):
    """The KKT conditions, so that any valid multipliers of a degenerate model pass."""
    m, plant, x = model.m, model.plant, model.point()
    if not plant.goal:
        return ""
    left = plant.at(plant.objective(), x)[1]
    for kind, k, part, gradient, move in reversed(moves(plant, x)):  # the rows first
        given = m.rc.get(m.x[k], 0) if kind == "x" else m.dual.get(m.c[k], 0)
        price = given * part.unit / plant.goal.unit
        room = part.below + move if price > 0 else part.above - move
        if abs(price) * min(1, room) > DUALS * max(1, 1e-3 * abs(price)):
            return f"duals: {kind}[{k}] has {price:.3g} though it is {room:.2g} from that bound"
        left.subtract({j: price * a for j, a in gradient.items()})
        if kind == "x" and abs(left[k]) > DUALS:
            return f"duals: they leave a slope of {left[k]:.2g} in x[{k}]"
    return ""


def wrong_conflict(model, report):
    """The rows and bounds that are named, linearised at the point, must contradict each other."""
    plant, x, named = model.plant, model.point(), {(f.kind, f.name) for f in report.diagnosis}
    sides = []
    for kind, k, part, gradient, move in moves(plant, x):
        slopes = [0 if v.off else gradient.get(j, 0) for j, v in plant.variables.items()]
        for sign, gap, side in ((-1, part.below, "lower bound"), (1, part.above, "upper bound")):
            is_named = (side if kind == "x" else "row", f"{kind}[{k}]") in named
            if gap < INF and (is_named or kind == "x" and part.below == part.above == 0):
                sides.append([*(sign * a for a in slopes), gap - sign * move])
    sides = np.array(sides).reshape(-1, len(x) + 1)
    met = linprog(np.zeros(len(x)), sides[:, :-1], sides[:, -1], bounds=(-100, 100)).status == 0
    return f"diagnosis: these can all hold: {report.message[:300]}" if met else ""
