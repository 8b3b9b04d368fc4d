"""The KKT conditions, linearised at a point.

They have no barrier and no damping. A bound enters through its complementarity condition, so a
variable that is pushed at one moves onto it.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, Floats, clipped, maximum, minimum, scattered
from lsopt.core.monitor import Usage
from lsopt.core.problem import Bounds, Problem
from lsopt.core.scales import Scales
from lsopt.core.sparsity import Pattern, Rows
from lsopt.hessian.active_set import RIGID
from lsopt.hessian.differences import gradient_differences
from lsopt.hessian.models import Exact, Hessian
from lsopt.jit import PythonOnly, kernel
from lsopt.options import Options

LENGTH_WEIGHT = 1e-8  # of a step without an objective; small, or it would square J's condition
CHEAP_FACTORS = 1000  # variables: beyond this, the Hessian is factorised only if need be
SHORTENINGS, AGREEMENT = (1e-2, 1e-4, 1e-6), 0.1  # of the differences that give its products

Operator = Callable[[Floats], Floats]


class Setting(NamedTuple):
    """A problem as a method has it: minimised, and with scales of about 1."""

    problem: Problem
    scales: Scales
    options: Options
    usage: Usage
    may_evaluate: Callable[[Floats], bool] = lambda _: True  # the objective, at a point

    @property
    def pattern(self) -> Pattern:
        functions = self.problem.functions
        return functions.jacobian_pattern


class Linearisation(NamedTuple):
    """(H + diag(primal)) dx + Jᵀdy = -∇L, and J dx - diag(dual) dy = sign(y) slack."""

    bounds: Bounds
    rows: Rows  # the Jacobian's pattern
    copies: int  # the leading variables that another rank counts
    x: Floats
    y: Floats
    objective: float
    gradient: Floats
    lagrangian_gradient: Floats
    gradient_terms: Floats  # |∇f| + |J|ᵀ|y|
    bound_distance: Floats  # to the bound toward which the Lagrangian falls
    constraints: Floats
    violation: Floats  # negative below the lower bound
    constraint_terms: Floats  # |J| |x|
    slack: Floats  # from each constraint to the bound that its multiplier belongs to
    jacobian: Floats
    primal: Floats
    dual: Floats
    # The rest is complete only in scales.
    scale: Floats  # each variable's scale, or its value if that is larger
    diagonal_scale: Floats  # the inertia correction adds delta times this to the diagonal
    curvature: Floats  # the diagonal of `hessian`
    hessian: PythonOnly[Hessian]  # a diagonal stands in if H is known only by `product`
    product: PythonOnly[Operator | None]

    def times_hessian(self, vector: Floats) -> Floats:
        return (self.product or self.hessian.dot)(vector)


def has_affordable_hessian(problem: Problem, options: Options) -> bool:
    if not (problem.functions.has_hessian and options.hessian == "exact"):
        return False
    return options.uses_hessian or problem.n <= CHEAP_FACTORS


def linearise(setting: Setting, x: Floats, y: Floats) -> Linearisation:
    return in_scales(setting, before_scales(setting.problem, setting.options, x, y))


def before_scales(problem: Problem, options: Options, x: Floats, y: Floats) -> Linearisation:
    """All that is evaluated at x, before the probes for the scales move away from it."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    n, m, space, none = problem.n, problem.m, problem.x_space, x[:0]
    objective, constraints, gradient, jacobian = functions.first_order(x)
    at = Linearisation(
        bounds=problem.bounds,
        rows=pattern.for_kernels,
        copies=space.copies,
        x=x,
        y=np.empty(m),
        objective=objective,
        gradient=gradient,
        lagrangian_gradient=np.zeros(n),
        gradient_terms=np.zeros(n),
        bound_distance=np.empty(n),
        constraints=constraints,
        violation=np.empty(m),
        constraint_terms=np.empty(m),
        slack=np.empty(m),
        jacobian=jacobian,
        primal=np.empty(n),
        dual=np.empty(m),
        scale=none,
        diagonal_scale=none,
        curvature=none,
        hessian=Hessian(problem.diagonal_pattern, none),
        product=None,
    )
    _of_constraints(at, y)
    space.assemble(at.lagrangian_gradient)
    space.assemble(at.gradient_terms)
    _of_variables(at)
    if not (problem.has_objective or space.any(at.y)):  # Newton's method has analysed this pattern
        hessian = Hessian(problem.diagonal_pattern, np.zeros(n))
    elif has_affordable_hessian(problem, options):
        hessian = Exact(problem).at(x, at.y)
    else:
        return at
    return at._replace(hessian=hessian, curvature=hessian.diagonal())


def in_scales(setting: Setting, at: Linearisation) -> Linearisation:
    problem, scales = setting.problem, setting.scales
    if len(at.curvature) < problem.n:
        unit = scales.objective / scales.variables**2
        hessian = Hessian(problem.diagonal_pattern, unit)
        at = at._replace(hessian=hessian, curvature=unit, product=_products(setting, at.x, at.y))
    scale, diagonal_scale = np.empty(problem.n), np.empty(problem.n)
    has_terms = problem.x_space.any(_measure_diagonal(at, scales, scale, diagonal_scale))
    # With no objective at all, the step is the shortest one onto the constraints.
    idle = EPSILON if has_terms else LENGTH_WEIGHT / EPSILON
    _fill_idle(problem.n, scales, idle, diagonal_scale)
    return at._replace(scale=scale, diagonal_scale=diagonal_scale)


def _products(setting: Setting, x: Floats, y: Floats) -> Operator:
    """With H, by the longest differences of the gradient that shorter ones confirm.

    A variable that is far from zero may act within a small share of its scale.
    """
    problem, scale = setting.problem, setting.scales.variables
    differences = partial(gradient_differences, problem, x, y, scale, setting.may_evaluate)
    probe = scale * scattered(problem.n)
    first = longer = differences()
    image = scale * longer(probe)
    for shortening in SHORTENINGS:
        shorter = differences(shortening=shortening)
        other = scale * shorter(probe)
        if problem.x_space.max_norm(image - other) <= AGREEMENT * problem.x_space.max_norm(other):
            return longer
        longer, image = shorter, other
    return first


@kernel
def _of_constraints(at: Linearisation, given: Floats) -> None:
    """Also sums this rank's part of Jᵀy, and of its terms."""
    b, rows = at.bounds, at.rows
    for i in range(b.m):
        y, value = given[i], at.constraints[i]
        to_bound = b.cu[i] - value if y > 0.0 else value - b.cl[i]
        # Violated inequalities are regularised too, since at a degenerate corner they contradict.
        dual = minimum(abs(to_bound / y), RIGID)
        if b.cl[i] == b.cu[i]:
            to_bound, dual = 0.0, 0.0
        elif y == 0.0 or to_bound == math.inf:
            y, to_bound, dual = 0.0, 0.0, RIGID
        at.y[i] = y
        at.dual[i] = dual
        at.slack[i] = maximum(to_bound, 0.0)
        at.violation[i] = value - clipped(value, b.cl[i], b.cu[i])
        terms = 0.0
        for k in range(rows.start[i], rows.start[i + 1]):
            j = rows.column[k]
            at.lagrangian_gradient[j] += at.jacobian[k] * y
            at.gradient_terms[j] += abs(at.jacobian[k] * y)
            terms += abs(at.jacobian[k] * at.x[j])
        at.constraint_terms[i] = terms


@kernel
def _of_variables(at: Linearisation) -> None:
    b = at.bounds
    for j in range(b.n):
        at.lagrangian_gradient[j] += at.gradient[j]
        at.gradient_terms[j] += abs(at.gradient[j])
        derivative = at.lagrangian_gradient[j]
        distance = at.x[j] - b.xl[j] if derivative > 0.0 else b.xu[j] - at.x[j]
        at.bound_distance[j] = distance
        at.primal[j] = minimum(abs(derivative) / distance, RIGID) if derivative != 0.0 else 0.0


@kernel
def _measure_diagonal(at: Linearisation, scales: Scales, scale: Floats, diagonal: Floats) -> int:
    """Returns how many variables have terms."""
    count = 0
    for j in range(at.bounds.n):
        scale[j] = maximum(scales.variables[j], abs(at.x[j]))
        diagonal[j] = abs(at.curvature[j]) + at.gradient_terms[j] / scales.variables[j]
        count += diagonal[j] != 0.0
    return count


@kernel
def _fill_idle(n: int, scales: Scales, share: float, diagonal: Floats) -> None:
    for j in range(n):
        if not diagonal[j] > 0.0:
            diagonal[j] = share * (scales.objective / scales.variables[j] ** 2)
