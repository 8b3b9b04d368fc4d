"""A point with multipliers as cyipopt has them: ∇f + Jᵀ mult_g - mult_x_L + mult_x_U = 0."""

from typing import Any, NamedTuple

import numpy as np

from lsopt.arrays import Floats, finite_part
from lsopt.core.problem import Problem, ScalingFactors
from lsopt.core.solution import Result
from lsopt.explain.ipopt_codes import RETURN_CODES


class Point(NamedTuple):
    x: Floats
    g: Floats
    mult_g: Floats
    mult_x_L: Floats
    mult_x_U: Floats

    def scaled(self, factors: ScalingFactors) -> "Point":
        objective, variables, constraints = factors
        of_bounds = (z * objective / variables for z in (self.mult_x_L, self.mult_x_U))
        y = self.mult_g * objective / constraints
        return Point(self.x * variables, self.g * constraints, y, *of_bounds)


def _lagrangian_gradient(problem: Problem, x: Floats, mult_g: Floats) -> Floats:
    functions = problem.functions
    return functions.gradient(x) + functions.jacobian_pattern.transposed_dot(
        functions.jacobian(x), mult_g
    )


def _with_bounds(problem: Problem, x: Floats, mult_g: Floats, gradient: Floats) -> Point:
    """The bounds balance the Lagrangian's gradient, where there is one on that side."""
    is_lower = problem.sense * gradient > 0
    return Point(
        x.copy(),
        problem.functions.constraints(x).copy(),
        mult_g + 0.0,
        np.where(is_lower & np.isfinite(problem.xl), gradient, 0.0),
        np.where(~is_lower & np.isfinite(problem.xu), -gradient, 0.0) + 0.0,
    )


def point_at(problem: Problem, x: Floats, y: Floats) -> Point:
    """y is that of the minimised form."""
    mult_g = problem.sense * y
    return _with_bounds(problem, x, mult_g, finite_part(_lagrangian_gradient(problem, x, mult_g)))


def violations(problem: Problem, point: Point, factors: ScalingFactors | None) -> dict[str, Floats]:
    x, g, mult_g, lower, upper = point
    objective, variables, constraints = factors or (1.0, 1.0, 1.0)
    slack = np.where(problem.sense * mult_g > 0, problem.cu - g, g - problem.cl)
    gradient = _lagrangian_gradient(problem, x, mult_g) - lower + upper
    return {
        "x_L_violation": np.maximum(problem.xl - x, 0.0) * variables,
        "x_U_violation": np.maximum(x - problem.xu, 0.0) * variables,
        "compl_x_L": lower * finite_part(x - problem.xl) * objective,
        "compl_x_U": upper * finite_part(problem.xu - x) * objective,
        "grad_lag_x": gradient * objective / variables,
        "g_violation": np.abs(problem.violation(g)) * constraints,
        "compl_g": np.abs(mult_g) * finite_part(slack) * objective,
    }


def info_of(problem: Problem, result: Result) -> dict[str, Any]:
    report = result.report
    point = _with_bounds(problem, result.x, -result.duals, result.reduced_costs)
    return point._asdict() | {
        "obj_val": report.objective,
        "status": RETURN_CODES[report.status.name],
        "status_msg": report.message.encode(),
        "report": report,
    }
