"""A problem as the feasible methods see it: minimise f subject to g(x) ≤ 0 and linear equalities.

Each finite side of a constraint or of a variable's bounds is one entry of g.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, Floats, Indices, Ints, Mask, all_finite, max_norm
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Pattern


def relative_norm(d: Floats, x: Floats) -> float:
    """The max-norm, relative for large variables: unlike ‖d‖₂ it does not grow with n."""
    return max_norm(d / np.maximum(1, np.abs(x)))


def gather_rows(pattern: Pattern, rows: Indices, extra: Mask | int = 0) -> tuple[Ints, Indices]:
    """The row pointers of these rows, each `extra` longer, and the entry that each place takes."""
    lengths = pattern.row_lengths[rows] + extra
    indptr = np.append(0, np.cumsum(lengths)).astype(np.int32)
    return indptr, np.arange(indptr[-1]) + np.repeat(pattern.indptr[rows] - indptr[:-1], lengths)


class SideValues(NamedTuple):
    """The constraints at x."""

    x: Floats
    g: Floats
    drift: Floats  # the residuals of the equalities


class SideDirection(NamedTuple):
    """A step, and the multipliers of the sides and of the equalities."""

    d: Floats
    multipliers: Floats
    equalities: Floats

    def plus(self, other: "SideDirection", share: float = 1.0) -> "SideDirection":
        return SideDirection(*(a + share * b for a, b in zip(self, other, strict=True)))


@dataclass
class FeasiblePoint:
    """A feasible point with its first derivatives. The objective includes the penalty."""

    x: Floats
    g: Floats
    drift: Floats
    objective: float
    gradient: Floats
    jacobian: Floats
    norms: Floats  # of each side's gradient
    spans: Floats  # how much each side changes over a step of relative size 1
    rounding: Floats  # the error with which each side is evaluated
    drift_rounding: Floats

    def __post_init__(self) -> None:
        self.slack = np.maximum(-self.g, self.rounding)
        self.scales = np.maximum(1, np.abs(self.x))
        # How much the objective changes over such a step: at most, and for a typical variable.
        scaled_gradient = np.abs(self.gradient) * self.scales
        self.largest_derivative: float = max_norm(scaled_gradient) or 1.0
        self.mean_derivative: float = float(scaled_gradient.mean()) or 1.0

    def objective_noise(self, direction: SideDirection) -> float:
        """The rounding error of the objective, and the price of staying feasible despite it."""
        own = 10 * EPSILON * (abs(self.objective) + np.abs(self.gradient) @ np.abs(self.x))
        price = 8 * np.maximum(direction.multipliers, 0.0) @ self.rounding
        price += 2 * np.abs(direction.equalities) @ np.abs(self.drift)
        return float(own + min(price, 1e-8 * max(abs(self.objective), self.largest_derivative)))


class Sides:
    def __init__(self, problem: Problem, penalised: Mask | None = None) -> None:
        """`penalised` marks the one-sided constraints that stand for nonlinear equalities."""
        self.problem = problem
        self.functions = problem.functions
        self.n = problem.n
        self.m = problem.m
        self.pattern = self.functions.jacobian_pattern
        self.equalities = np.flatnonzero(problem.cl == problem.cu)
        lower, upper = np.append(problem.cl, problem.xl), np.append(problem.cu, problem.xu)
        above, below = (np.flatnonzero(np.isfinite(b) & (lower < upper)) for b in (upper, lower))
        self.owner = np.append(above, below)  # a constraint, or m + a variable
        self.sign = np.repeat([1.0, -1.0], [len(above), len(below)])
        self.limit = np.append(upper[above], lower[below])
        self.count = len(self.owner)
        self.is_bound = self.owner >= self.m
        self.curved = self._of_constraints(~self.functions.linear_constraints)
        self.penalised = self._of_constraints(
            np.zeros(self.m, bool) if penalised is None else penalised
        )
        self.penalty = np.zeros(self.count)

    def _of_constraints(self, constraints: Mask) -> Mask:
        return np.append(constraints, np.zeros(self.n, bool))[self.owner]

    def values(self, x: Floats) -> SideValues:
        constraints = self.functions.constraints(x)
        g = self.sign * (np.append(constraints, x)[self.owner] - self.limit)
        return SideValues(x, g, constraints[self.equalities] - self.problem.cl[self.equalities])

    def objective(self, values: SideValues) -> float:
        """With Mayne and Polak's exact penalty: on the feasible side of a constraint, |g| is -g."""
        return self.functions.objective(values.x) - float(self.penalty @ values.g)

    def point(self, values: SideValues, objective: float | None = None) -> FeasiblePoint | None:
        """None where the objective or a derivative is undefined."""
        x = values.x
        objective = self.objective(values) if objective is None else objective
        gradient, jacobian = self.functions.gradient(x), self.functions.jacobian(x)
        if not (np.isfinite(objective) and all_finite(gradient) and all_finite(jacobian)):
            return None
        if self.penalty.any():
            gradient = gradient - self.transposed_dot(jacobian, self.penalty)
        # A side may be flat at x, as x² ≤ 1 is at 0, and still have a scale.
        least = -1e-6 * values.g * self.curved
        norms, spans = (
            np.maximum(self.spans(jacobian, scales), least)
            for scales in (np.ones(self.n), np.maximum(1, np.abs(x)))
        )
        terms = np.append(self.pattern.dot(np.abs(jacobian), np.abs(x)), np.zeros(self.n))
        rounding = EPSILON * (terms[self.owner] + np.abs(self.limit) + 1e-4 * norms)
        return FeasiblePoint(
            *values,
            objective,
            gradient,
            jacobian,
            norms,
            spans,
            rounding,
            EPSILON * (terms[self.equalities] + 1),
        )

    def spans(self, jacobian: Floats, scales: Floats) -> Floats:
        """The most that one variable, moving by its scale, changes each side; 1 if nothing does."""
        of_constraints = self.pattern.row_maxima(jacobian * scales.take(self.pattern.indices))
        spans = np.append(of_constraints, scales)[self.owner]
        return np.where(spans > 1e-30, spans, 1.0)

    def of_bounds(self, per_side: Floats) -> tuple[Floats, Floats]:
        """The entries of each variable's lower and upper bound; infinite where it has none."""
        lower = np.full(self.n, -np.inf)
        upper = np.full(self.n, np.inf)
        for bound, sign in ((lower, -1.0), (upper, 1.0)):
            own = self.is_bound & (self.sign == sign)
            bound[self.owner[own] - self.m] = per_side[own]
        return lower, upper

    def rates(self, jacobian: Floats, d: Floats) -> Floats:
        """∇gᵀd."""
        rates: Floats = self.sign * np.append(self.pattern.dot(jacobian, d), d)[self.owner]
        return rates

    def totals(self, per_side: Floats) -> Floats:
        """The sum over the sides of each constraint, then of each variable."""
        return np.bincount(self.owner, per_side, self.m + self.n).astype(float, copy=False)

    def transposed_dot(
        self, jacobian: Floats, multipliers: Floats, equalities: Floats | float = 0.0
    ) -> Floats:
        """Jᵀy: ∇g λ + Eᵀν, for the multipliers λ of the sides and ν of the equalities."""
        net = self.totals(self.sign * multipliers)
        net[self.equalities] = equalities
        return self.pattern.transposed_dot(jacobian, net[: self.m]) + net[self.m :]

    def constraint_multipliers(self, multipliers: Floats, equalities: Floats) -> Floats:
        """Those of the problem's own constraints, without the penalty."""
        y = self.totals(self.sign * (multipliers - self.penalty))[: self.m]
        y[self.equalities] = equalities
        return y
