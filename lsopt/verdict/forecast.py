"""What one more Newton step would do. Unlike a residual, that does not depend on units.

The step is for the optimality conditions themselves, with no barrier and no damping. A bound
enters through its complementarity condition, so a variable that is pushed at one moves onto it.
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsopt.core.arrays import EPSILON, UNRESOLVED, Floats, all_finite
from lsopt.core.monitor import Usage
from lsopt.core.problem import Problem
from lsopt.core.sizes import Sizes
from lsopt.core.sparsity import Pattern
from lsopt.linalg.system import InertiaError
from lsopt.options import Options
from lsopt.parts.curvature import gradient_differences, shared_system, system_key
from lsopt.parts.hessians import Exact
from lsopt.parts.pinned import RIGID

# Shifts of the diagonal, relative to each variable's own curvature and slopes. The first is at the
# level of rounding, so it shortens no step that can be computed; the rest are for saddles.
SHIFTS = (4 * EPSILON, 1e-12, 1e-8, 1e-4, 1.0, 1e4, 1e8)
UNSIGNED = 1e-10  # a reduced gradient this small beside its terms may point either way
LENGTH_WEIGHT = 1e-8  # of a step without an objective; small, or it would square J's condition
SOLVE_TOLERANCE = 1e-5
ROWS_TOLERANCE = 1e-2  # looser, since a violation this small is partly rounding
CHEAP_FACTORS = 1000  # variables: beyond this, the Hessian is factorised only if need be
MAX_PRODUCTS, PRODUCT_TOLERANCE = 50, 1e-6  # for conjugate gradients, in place of factors


class Forecast(NamedTuple):
    onto_rows: Floats  # the part of the step that the rows' violation causes
    downhill: Floats  # the rest
    gain: float  # the size of the objective's change
    # The part of it that only the shift has limited. If this is not rounding, nothing bounds it.
    unlimited_gain: float = 0.0

    @property
    def step(self) -> Floats:
        return self.onto_rows + self.downhill


class _Equations(NamedTuple):
    """(H + diag(primal)) dx + Jᵀdy = top and J dx - diag(dual) dy = slack + violation."""

    y: Floats
    jacobian: Floats
    primal: Floats
    dual: Floats
    top: Floats
    slack: Floats
    violation: Floats
    slopes: Floats  # by variable, the sum of the sizes of the reduced gradient's terms


Solve = Callable[[Floats, Floats, float], Floats]


def forecast(
    problem: Problem,
    x: Floats,
    y: Floats,
    sizes: Sizes,
    options: Options,
    usage: Usage,
    may_evaluate: Callable[[Floats], bool],
) -> Forecast | None:
    """None if the equations cannot be solved."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    gradient = functions.gradient(x)
    equations = _equations(problem, x, y, gradient, sizes)
    factorises = _may_factorise(problem, options)
    hessian = functions.hessian_pattern if factorises else problem.diagonal_pattern
    if factorises:
        values = Exact(problem).at(x, equations.y).values
    else:
        values = sizes.objective / sizes.variables**2
        product = gradient_differences(problem, x, equations.y, sizes.variables, may_evaluate)
    stiffness = np.abs(hessian.diagonal_of(values)) + equations.slopes / sizes.variables
    # With no objective at all, the step is the shortest one onto the rows.
    idle = (
        sizes.objective
        / sizes.variables**2
        * (EPSILON if stiffness.any() else LENGTH_WEIGHT / EPSILON)
    )
    stiffness = np.where(stiffness > 0, stiffness, idle)
    for shift in SHIFTS:
        shifted = equations._replace(primal=equations.primal + shift * stiffness)
        with contextlib.suppress(InertiaError), contextlib.ExitStack() as loans:
            solve = _factorised(problem, hessian, values, shifted, options, usage, loans)
            if not factorises:
                solve = _by_products(pattern, shifted, product, solve)
            ahead = _steps(problem, gradient, equations, solve)
            return ahead._replace(unlimited_gain=shift * float(stiffness @ ahead.downhill**2))
    return None


def _may_factorise(problem: Problem, options: Options) -> bool:
    functions = problem.functions
    if not (functions.has_hessian and options.hessian == "exact"):
        return False
    return problem.n <= CHEAP_FACTORS or options.uses_hessian


def _equations(
    problem: Problem, x: Floats, y: Floats, gradient: Floats, sizes: Sizes
) -> _Equations:
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    jacobian, rows = functions.jacobian(x), functions.constraints(x)
    violation = -problem.violation(rows)
    # Dependent rows contradict each other by their rounding, and no step can remove that.
    terms = np.maximum(pattern.dot(np.abs(jacobian), np.abs(x)), sizes.rows)
    violation[np.abs(violation) <= UNRESOLVED * terms] = 0.0
    violation[problem.cl < problem.cu] = 0.0  # an inequality keeps what the tolerance allows it
    room = np.maximum(0.0, np.where(y > 0, problem.cu - rows, rows - problem.cl))
    holds = problem.cl == problem.cu
    released = ~holds & ((y == 0) | (room == np.inf))
    y, room = y * ~released, np.where(holds | released, 0.0, room)
    dual = np.where(released, RIGID, np.where(holds, 0.0, np.minimum(room / np.abs(y), RIGID)))

    reduced = gradient + pattern.transposed_dot(jacobian, y)
    slopes = np.abs(gradient) + pattern.transposed_dot(np.abs(jacobian), np.abs(y))
    primal, least = np.zeros(problem.n), UNSIGNED * slopes
    for gap, push in ((x - problem.xl, reduced), (problem.xu - x, -reduced)):
        multiplier = np.where(push < -least, 0.0, np.maximum(push, least))
        primal += np.where(multiplier > 0, np.minimum(multiplier / gap, RIGID), 0.0)
    slack = np.sign(y) * room
    return _Equations(y, jacobian, primal, dual, -reduced, slack, violation, slopes)


def _factorised(
    problem: Problem,
    hessian: Pattern,
    values: Floats,
    equations: _Equations,
    options: Options,
    usage: Usage,
    loans: contextlib.ExitStack,
) -> Solve:
    is_diagonal = hessian.nnz == problem.n and np.array_equal(hessian.rows, hessian.indices)
    if is_diagonal and not problem.m:
        diagonal = values + equations.primal
        if not (diagonal > 0).all():
            raise InertiaError
        return lambda top, *_: top / diagonal
    patterns = hessian, problem.functions.jacobian_pattern
    is_new = system_key(*patterns, options) not in problem.cache
    system = shared_system(problem, *patterns, options)
    if is_new:  # the method has done without these factors, so the verdict tries that too
        system.restart(usage, iterates=problem.n > CHEAP_FACTORS and not is_diagonal)
    loans.enter_context(system.lent(usage))
    blocks = values, equations.jacobian, equations.primal, equations.dual
    if not (system.factor(*blocks) or system.confirm_failure()):
        raise InertiaError
    return lambda *arguments: np.concatenate(system.solve(*arguments))


def _by_products(
    pattern: Pattern, equations: _Equations, product: Callable[[Floats], Floats], guess: Solve
) -> Solve:
    """Conjugate gradients on dx and dy together; `guess` solves with a diagonal in place of H."""
    m, n = pattern.shape

    def image_of(step: Floats) -> Floats:
        dx, dy = step[:n], step[n:]
        return product(dx) + equations.primal * dx + pattern.transposed_dot(equations.jacobian, dy)

    def solve(top: Floats, bottom: Floats, tolerance: float) -> Floats:
        step, direction, size = np.zeros(n + m), np.zeros(n + m), math.inf
        if bottom.any():
            step = guess(np.zeros(n), bottom, tolerance)
            top = top - np.nan_to_num(image_of(step))
        for k in range(min(2 * n, MAX_PRODUCTS)):
            guessed = guess(top, np.zeros(m), tolerance)
            previous, size = size, float(top @ guessed[:n])
            if not k:
                target = PRODUCT_TOLERANCE**2 * size
            if not size > max(target, 0.0):
                break
            direction = guessed + size / previous * direction
            image = image_of(direction)
            curvature = float(direction[:n] @ image)
            if not curvature > 0:  # the method's own test looks for negative curvature
                return step + direction * (size / -curvature if curvature < 0 else 1.0)
            step, top = step + size / curvature * direction, top - size / curvature * image
        return step

    return solve


def _steps(problem: Problem, gradient: Floats, equations: _Equations, solve: Solve) -> Forecast:
    n, violation = problem.n, equations.violation
    downhill = onto_rows = np.zeros(n)
    if violation.any():
        onto_rows = solve(np.zeros(n), violation, ROWS_TOLERANCE)[:n]
    gain = 0.0
    if equations.top.any() or equations.slack.any():
        downhill = solve(equations.top, equations.slack, SOLVE_TOLERANCE)[:n]
        pattern = problem.functions.jacobian_pattern
        change = pattern.dot(equations.jacobian, downhill)
        # The equalities' part of the slope is left out: along them, it is rounding alone.
        across = float((equations.y * change) @ (equations.dual == 0))
        gain = abs(float(gradient @ downhill) + across)
    gain += abs(float(equations.y @ violation))
    if not (all_finite(onto_rows + downhill) and math.isfinite(gain)):
        raise InertiaError
    return Forecast(onto_rows, downhill, gain)
