"""The KKT conditions, linearised at a point, and their factors.

They have no barrier and no damping. A bound enters through its complementarity condition, so a
variable that is pushed at one moves onto it.
"""

import contextlib
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from lsopt.arrays import EPSILON, Floats, max_norm, scattered
from lsopt.core.monitor import Usage
from lsopt.core.problem import Problem
from lsopt.core.scales import Scales
from lsopt.core.sparsity import Pattern
from lsopt.hessian.active_set import RIGID
from lsopt.hessian.differences import gradient_differences
from lsopt.hessian.kkt import shared_system
from lsopt.hessian.models import Exact, Hessian
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.options import Options
from lsopt.runtime import ranks

# Inertia corrections, relative to each variable's own curvature and gradient terms. The first is at
# the level of rounding, so it shortens no step that can be computed; the rest are for saddles.
CORRECTIONS = (4 * EPSILON, *np.logspace(-12, 8, 6).tolist())
LENGTH_WEIGHT = 1e-8  # of a step without an objective; small, or it would square J's condition
CHEAP_FACTORS = 1000  # variables: beyond this, the Hessian is factorised only if need be
MAX_PRODUCTS = 50  # for conjugate gradients, in place of factors
SHORTENINGS, AGREEMENT = (1e-2, 1e-4, 1e-6), 0.1  # of the differences that give those products

T = TypeVar("T")
Operator = Callable[[Floats], Floats]
Solve = Callable[[Floats, Floats, float], Floats]  # top, bottom, tolerance ↦ dx and dy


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

    x: Floats
    y: Floats
    objective: float
    scale: Floats  # each variable's scale, or its value if that is larger
    gradient: Floats
    lagrangian_gradient: Floats
    gradient_terms: Floats  # |∇f| + |J|ᵀ|y|
    bound_distance: Floats  # to the bound toward which the Lagrangian falls
    constraints: Floats
    constraint_terms: Floats
    slack: Floats  # from each constraint to the bound that its multiplier belongs to
    jacobian: Floats
    hessian: Hessian  # a diagonal stands in if H is known only by `product`
    product: Operator | None
    primal: Floats
    dual: Floats
    diagonal_scale: Floats  # the inertia correction adds delta times this to the diagonal

    def times_hessian(self, vector: Floats) -> Floats:
        return (self.product or self.hessian.dot)(vector)


class NewtonFactors(NamedTuple):
    solve: Solve
    solve_roughly: Solve  # to a backward error, or with the diagonal that stands in for H
    delta: float  # the inertia correction


def has_affordable_hessian(problem: Problem, options: Options) -> bool:
    if not (problem.functions.has_hessian and options.hessian == "exact"):
        return False
    return options.uses_hessian or problem.n <= CHEAP_FACTORS


def linearise(setting: Setting, x: Floats, y: Floats) -> Linearisation:
    problem, scales = setting.problem, setting.scales
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    gradient = functions.gradient(x)
    jacobian = functions.jacobian(x)
    constraints = functions.constraints(x)
    to_bound = np.where(y > 0, problem.cu - constraints, constraints - problem.cl)
    is_equality = problem.cl == problem.cu
    released = ~is_equality & ((y == 0) | (to_bound == np.inf))
    y = y * ~released
    to_bound = np.where(is_equality | released, 0.0, to_bound)
    # Violated inequalities are regularised too, since at a degenerate corner they contradict.
    dual = np.where(is_equality, 0.0, np.minimum(np.abs(to_bound / y), RIGID))
    dual = np.where(released, RIGID, dual)

    lagrangian_gradient = gradient + pattern.transposed_dot(jacobian, y)
    gradient_terms = np.abs(gradient) + pattern.transposed_dot(np.abs(jacobian), np.abs(y))
    bound_distance = np.where(lagrangian_gradient > 0, x - problem.xl, problem.xu - x)
    primal = np.minimum(np.abs(lagrangian_gradient) / bound_distance, RIGID)
    primal = np.where(lagrangian_gradient != 0, primal, 0.0)

    unit = scales.objective / scales.variables**2
    product = None
    if not (problem.has_objective or ranks.any(y)):  # Newton's method has analysed this pattern
        hessian = Hessian(problem.diagonal_pattern, np.zeros(problem.n))
    elif has_affordable_hessian(problem, setting.options):
        hessian = Exact(problem).at(x, y)
    else:
        hessian = Hessian(problem.diagonal_pattern, unit)
        product = _products(setting, x, y)
    diagonal_scale = np.abs(hessian.diagonal()) + gradient_terms / scales.variables
    # With no objective at all, the step is the shortest one onto the constraints.
    idle = EPSILON if ranks.any(diagonal_scale) else LENGTH_WEIGHT / EPSILON
    diagonal_scale = np.where(diagonal_scale > 0, diagonal_scale, idle * unit)
    return Linearisation(
        x=x,
        y=y,
        objective=functions.objective(x),
        scale=np.maximum(scales.variables, np.abs(x)),
        gradient=gradient,
        lagrangian_gradient=lagrangian_gradient,
        gradient_terms=gradient_terms,
        bound_distance=bound_distance,
        constraints=constraints,
        constraint_terms=pattern.dot(np.abs(jacobian), np.abs(x)),
        slack=np.maximum(to_bound, 0.0),
        jacobian=jacobian,
        hessian=hessian,
        product=product,
        primal=primal,
        dual=dual,
        diagonal_scale=diagonal_scale,
    )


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
        if max_norm(image - other) <= AGREEMENT * max_norm(other):
            return longer
        longer, image = shorter, other
    return first


def with_factors(
    setting: Setting,
    at: Linearisation,
    use: Callable[[NewtonFactors], T],
    corrections: Iterable[float] = CORRECTIONS,
) -> T | None:
    """`use` gets the factors with the least inertia correction that serves. None if none does."""
    pattern = setting.pattern
    for delta in corrections:
        corrected = at._replace(primal=at.primal + delta * at.diagonal_scale)
        with contextlib.suppress(InertiaError), contextlib.ExitStack() as loans:
            direct, rough = _factorised(setting, corrected, loans)
            solve = _by_products(pattern, corrected, direct) if at.product else direct
            return use(NewtonFactors(solve, rough, delta))
    return None


def has_right_inertia(setting: Setting, at: Linearisation) -> bool:
    """True proves that no feasible direction has negative curvature. False proves nothing."""
    if at.product:
        return False
    pattern, values, _ = at.hessian
    if ranks.all(pattern.is_diagonal and (values >= 0).all()):
        return True
    primal = at.primal + CORRECTIONS[0] * at.diagonal_scale
    with _borrowed(setting, pattern) as system:
        return system.factor(values, at.jacobian, primal, at.dual) and system.knows_inertia


def _borrowed(
    setting: Setting, hessian: Pattern
) -> contextlib.AbstractContextManager[AugmentedSystem]:
    """Only the symbolic analysis is shared with the method."""
    system = shared_system(setting.problem, hessian, setting.pattern, setting.options)
    return system.lent(setting.usage, iterates=system.fills_heavily)


def _factorised(setting: Setting, at: Linearisation, loans: contextlib.ExitStack) -> list[Solve]:
    problem = setting.problem
    hessian, values, _ = at.hessian
    is_diagonal = hessian.nnz == problem.n and hessian.is_diagonal
    if is_diagonal and not problem.m and ranks.size() == 1:
        diagonal = values + at.primal
        if not (diagonal > 0).all():
            raise InertiaError
        return [lambda top, *_: top / diagonal] * 2
    system = loans.enter_context(_borrowed(setting, hessian))
    while not system.factor(values, at.jacobian, at.primal, at.dual):
        if not system.increase_quality():
            raise InertiaError

    def solve(top: Floats, bottom: Floats, tolerance: float, backward: bool = False) -> Floats:
        return np.concatenate(system.solve(top, bottom, tolerance, backward))

    return [solve, partial(solve, backward=True)]


def _by_products(pattern: Pattern, at: Linearisation, guess: Solve) -> Solve:
    """Conjugate gradients on dx and dy together; `guess` solves with a diagonal in place of H."""
    m, n = pattern.shape

    def image_of(step: Floats) -> Floats:
        dx, dy = step[:n], step[n:]
        return at.times_hessian(dx) + at.primal * dx + pattern.transposed_dot(at.jacobian, dy)

    def solve(top: Floats, bottom: Floats, tolerance: float) -> Floats:
        step, direction = np.zeros(n + m), np.zeros(n + m)
        squared_norm = math.inf  # of the residual, in the preconditioner's norm
        if bottom.any():
            step = guess(np.zeros(n), bottom, tolerance)
            top = top - np.nan_to_num(image_of(step))
        for k in range(min(2 * n, MAX_PRODUCTS)):
            guessed = guess(top, np.zeros(m), tolerance)
            previous = squared_norm
            squared_norm = float(top @ guessed[:n])
            if not k:
                target = tolerance**2 * squared_norm
            if not squared_norm > max(target, 0.0):
                break
            direction = guessed + squared_norm / previous * direction
            image = image_of(direction)
            curvature = float(direction[:n] @ image)
            if not curvature > 0:  # curvature.py deals with that
                return step + direction * (squared_norm / -curvature if curvature < 0 else 1.0)
            length = squared_norm / curvature
            step = step + length * direction
            top = top - length * image
        return step

    return solve
