"""The one place that judges a point. It is a solution, to a tolerance, if:

1. its residuals are within the tolerance, relative to their sizes (residuals.py);
2. one more Newton step would gain no visible share of the objective (forecast.py),
3. and would move no variable by a visible share of its value,
4. other than those whose answer is zero (traces.py);
5. and no feasible point that the solve has passed is visibly better.

A method that is told so goes on to test the curvature. docs/results.md says all this for users.
"""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask, max_norm
from lsopt.driver.forecast import Forecast, forecast
from lsopt.driver.presolve import Presolved
from lsopt.driver.residuals import Assessment, Gauge
from lsopt.driver.traces import find_traces
from lsopt.options import Options
from lsopt.problem import Problem
from lsopt.result import Iterate, Residuals, Usage
from lsopt.scaling import Scaling
from lsopt.scaling.sizes import Sizes

# A visible gain is this many times the tolerance: a barrier leaves a little at each of many bounds.
GAIN_PER_TOL = 100.0
# A visible move is this many times its root, since near a minimum a gain goes with a move's square.
MOVE_PER_ROOT_TOL = 10.0
# An objective that tends to zero counts as this share of its size, or of the user's unit if less.
LEAST_OBJECTIVE = 1e-4
# A variable below this share of its size may be on its way to zero.
NEAR_ZERO = 0.02
FALLING = 0.05  # and is taken to be, if a step changes it by this share of its value
# A gain below this many times the tolerance marks a flat valley, along which any point will do.
FLAT_PER_TOL = 1e-3
VISIBLE_SLOPE = 1e-3  # beside the steepest
LEAST_FEASIBILITY = 1e-14  # no smaller violation can be asked for
NOISE_MARGIN = 10.0  # the tolerance is at least this many times the derivatives' relative error
BETTER = 10.0  # a passed point counts against a solution if it is lower by this many visible gains
CANCELLATION = 1e-7  # and by this share of its size, which terms that cancel can fake


class Verdict(NamedTuple):
    doubt: str  # why the point is no solution; empty if it is one
    objective_error: float = math.inf  # an estimate
    too_large: Mask | None = None  # the variables whose sizes hide their answers


class Judge:
    def __init__(
        self, presolved: Presolved, scaling: Scaling, gauge: Gauge, options: Options, usage: Usage
    ) -> None:
        self._presolved, self._scaling, self.gauge = presolved, scaling, gauge
        self._options, self._usage, self.problem = options, usage, gauge.problem
        self.tol = max(options.tol, NOISE_MARGIN * self.problem.functions.noise)
        self.acceptable_tol = max(options.acceptable_tol, self.tol)
        self.feasibility = min(max(options.tol, LEAST_FEASIBILITY), options.constr_viol_tol)
        self.acceptable_violation = min(options.constr_viol_tol, self.acceptable_tol)

    def meets_tol(self, residuals: Residuals) -> bool:
        """Test 1."""
        return residuals.worst <= self.tol and residuals.violation <= self.feasibility

    def is_feasible(self, residuals: Residuals) -> bool:
        return residuals.violation <= self.acceptable_violation

    def meets_acceptable_tol(self, residuals: Residuals) -> bool:
        return residuals.worst <= self.acceptable_tol and self.is_feasible(residuals)

    def looks_exact(self, point: Assessment) -> bool:
        """Whether the rows hold to constr_viol_tol with and without the user's scaling factors."""
        problem = self.problem
        values = problem.functions.constraints(point.x)
        nearest = np.clip(values, problem.cl, problem.cu)
        # An inequality is given room in proportion to its bound.
        size = np.where(problem.cl < problem.cu, np.maximum(1.0, np.abs(nearest)), 1.0)
        if problem.scales:
            size = size / np.maximum(1.0, problem.scales.rows)
        allowed = self._options.constr_viol_tol * size + UNRESOLVED * np.abs(nearest)
        return not (np.abs(values - nearest) > allowed).any()

    def looks_stationary(self, point: Assessment) -> bool:
        """Whether no slope would show to someone who measures in the model's own units."""
        problem, slope, units = self.problem, point.reduced_gradient, self.gauge.units
        room = np.where(slope > 0, point.x - problem.xl, problem.xu - point.x)
        steepest = max(units.objective, max_norm(point.gradient * units.variables))
        return max_norm(slope * np.minimum(room, units.variables)) <= VISIBLE_SLOPE * steepest

    def examine(self, point: Assessment, tol: float) -> Verdict:
        """Tests 2 to 4, on the problem as the method has it."""
        with self._usage.aside("verdict"):
            return self._examine(point, tol)

    def _examine(self, point: Assessment, tol: float) -> Verdict:
        scaled, reduced = self._scaling.scaled, self._presolved.reduced(point.x, point.y)
        problem, (x, y, *_) = scaled.problem(reduced.x, None), scaled.scaled(reduced)
        sizes = self._scaling.sizes.over(scaled.sizes)
        ahead = forecast(problem, x, y, sizes, self._options, self._usage, self._may_evaluate)
        if not ahead:
            return Verdict("the optimality conditions are too singular to confirm the point")
        error = ahead.gain * scaled.sizes.objective
        if error > self._visible_gain(point, tol) and not _is_lost(ahead.step, x, sizes):
            return Verdict(f"a Newton step would still change the objective by {error:.1e}", error)
        flat_gain = FLAT_PER_TOL * tol * self._objective_size(point)
        if ahead.unlimited_gain * scaled.sizes.objective > flat_gain:
            return Verdict(
                "the objective still falls along a direction with no curvature to end it"
            )
        is_flat = error <= flat_gain
        return self._examine_moves(problem, Iterate(x, y), sizes, ahead, is_flat, tol)._replace(
            objective_error=error
        )

    def _examine_moves(
        self, problem: Problem, at: Iterate, sizes: Sizes, ahead: Forecast, flat: bool, tol: float
    ) -> Verdict:
        share, value = MOVE_PER_ROOT_TOL * math.sqrt(tol), np.abs(at.x)
        is_small = value <= NEAR_ZERO * sizes.variables
        is_falling = is_small & (np.abs(ahead.step) > FALLING * value)
        unit = self._scaling.given.variables / self._scaling.scaled.sizes.variables
        least = share * np.minimum(sizes.variables, unit)
        own = np.maximum(np.minimum(value, problem.xu - problem.xl), least)
        scale = np.where(is_falling, sizes.variables, own)
        moves = np.abs(ahead.onto_rows if flat else ahead.step) / scale
        if moves.max() > share:
            name = problem.names.variable(int(moves.argmax()))
            return Verdict(
                f"a Newton step would still move {name} by {moves.max():.1e} of its size"
            )
        return self._examine_small(problem, at, sizes, ahead, share)

    def _examine_small(
        self, problem: Problem, at: Iterate, sizes: Sizes, ahead: Forecast, share: float
    ) -> Verdict:
        value = np.abs(at.x)
        is_small = value <= NEAR_ZERO * sizes.variables
        is_dust = value <= UNRESOLVED * sizes.variables
        vanishing = is_dust | is_small & (np.abs(ahead.step) > share * value)
        traces = find_traces(problem, at.x, at.y, vanishing, sizes, share, self._may_evaluate)
        # Where the rows alone drive a variable to zero, no multipliers need exist there.
        sinking = np.abs(ahead.downhill) > np.maximum(share * value, np.abs(ahead.onto_rows))
        if (unsettled := traces.in_slopes & sinking | traces.in_rows & is_small).any():
            name = problem.names.variable(int(unsettled.argmax()))
            doubt = f"{name} is small but not zero, and has not settled"
            return Verdict(doubt, too_large=traces.in_rows & is_small)
        return Verdict("")

    def is_beaten(self, point: Assessment, passed: Assessment, tol: float) -> bool:
        """Test 5. What the passed point owes to its tolerated violation does not count."""
        visible = (
            BETTER * self._visible_gain(point, tol) + CANCELLATION * self.gauge.sizes.objective
        )
        if not passed.objective < point.objective - visible:
            return False
        problem, passed = self.problem, self.gauge.assess(passed.x, passed.y)
        rows = problem.functions.constraints(passed.x)
        owed = BETTER * np.abs(point.y) @ np.abs(problem.violation(rows))
        lead = point.objective - passed.objective - owed
        is_feasible = passed.residuals.violation <= self.feasibility
        return bool(is_feasible and lead > visible)

    def _objective_size(self, point: Assessment) -> float:
        least = LEAST_OBJECTIVE * min(self.gauge.sizes.objective, self.gauge.units.objective)
        return max(abs(point.objective), least)

    def _visible_gain(self, point: Assessment, tol: float) -> float:
        terms = float(np.abs(point.gradient * point.x)[self._presolved.columns].sum())
        return GAIN_PER_TOL * tol * self._objective_size(point) + UNRESOLVED * terms

    def _may_evaluate(self, scaled_x: Floats) -> bool:
        x = scaled_x * self._scaling.scaled.sizes.variables
        return self.gauge.may_evaluate_objective(self._presolved.full_point(x))


def _is_lost(step: Floats, x: Floats, sizes: Sizes) -> bool:
    return bool((np.abs(step) <= UNRESOLVED * np.maximum(np.abs(x), sizes.variables)).all())
