"""The KKT systems of the feasible methods, with a weight for each side:

    H d + ∇g λ + Eᵀν = top,      ∇gᵢᵀd - λᵢ / weightᵢ = targetᵢ,      E d = -drift.

A weight of 0 leaves a side out, and a huge one makes it active. Bounds fold into the diagonal and
the two sides of a range into one row, so the matrix keeps the pattern of the problem's Jacobian.
"""

from functools import cache, lru_cache, partial

import numpy as np

from lsopt.arrays import Floats, Indices, Mask, max_norm
from lsopt.core.monitor import Monitor
from lsopt.core.sparsity import Pattern
from lsopt.hessian.kkt import system_for
from lsopt.hessian.models import Hessian
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.methods.feasible.sides import FeasiblePoint, SideDirection, Sides, gather_rows
from lsopt.options import Options

LEAST_WEIGHT = 1e-30
ACTIVE_WEIGHT = 1e12  # an active side's weight, relative to the objective's curvature
MANY_ROWS = 500


def _system_on(
    sides: Sides, hessian: Pattern, options: Options, monitor: Monitor, rows: bytes
) -> tuple[AugmentedSystem, Indices]:
    """The system of these rows, and the entries of the Jacobian that it takes."""
    indptr, entries = gather_rows(sides.pattern, np.frombuffer(rows, np.intp))
    pattern = Pattern((len(indptr) - 1, sides.n), indptr, sides.pattern.indices[entries])
    system = AugmentedSystem(hessian, pattern, options.linear_solver)
    system.restart(monitor.usage)
    return system, entries


class SideSystem:
    def __init__(self, sides: Sides, hessian: Pattern, options: Options, monitor: Monitor) -> None:
        self.sides = sides
        self._on_all_rows = cache(
            partial(system_for, sides.problem, hessian, sides.pattern, options, monitor)
        )
        self._on_rows = lru_cache(3)(partial(_system_on, sides, hessian, options, monitor))
        order = np.argsort(sides.owner, kind="stable")
        paired = np.flatnonzero(np.diff(sides.owner[order]) == 0)
        self._pairs = order[paired], order[paired + 1]
        self._usable = False

    def factor(
        self, point: FeasiblePoint, hessian: Hessian, regularisation: Floats, weights: Floats | None
    ) -> bool:
        """False unless H + diag(regularisation) is positive definite where the sides allow a move.

        With no weights it leaves out every row, even the equalities, and so tests H itself.
        """
        sides = self.sides
        self._point = point
        self._hessian = hessian
        self._regularisation = regularisation
        self._weights = np.zeros(sides.count) if weights is None else weights
        totals = sides.totals(self._weights)
        self._dual = 1 / np.maximum(totals[: sides.m], LEAST_WEIGHT)
        used = totals[: sides.m] > 0
        if weights is not None:
            self._dual[sides.equalities], used[sides.equalities] = 0.0, True
        self._bound_weights = totals[sides.m :]
        entries = self._choose_system(used)
        blocks = (
            point.jacobian[entries],
            self._bound_weights + regularisation,
            self._dual[self._rows],
        )
        self._usable = self._system.factor(hessian.values, *blocks, hessian.low_rank)
        return self._usable

    def _choose_system(self, used: Mask) -> Indices | slice:
        """Where few of many rows are in use, a matrix of those alone repays its analysis."""
        sides = self.sides
        self._rows: Indices | slice = slice(None)
        if sides.m < MANY_ROWS or 10 * (sides.n + used.sum()) > sides.m:
            self._system = self._on_all_rows()
            return slice(None)
        self._rows = np.flatnonzero(used)
        self._system, entries = self._on_rows(self._rows.tobytes())
        return entries

    def solve(self, top: Floats, target: Floats, drift: Floats | float = 0.0) -> SideDirection:
        sides, jacobian, weights = self.sides, self._point.jacobian, self._weights
        if not self._usable:
            raise InertiaError
        weighted_target = sides.totals(sides.sign * weights * target)
        bottom = weighted_target[: sides.m] * self._dual
        bottom[sides.equalities] = -drift
        # Variables at active bounds move first, or their weights would swamp the right-hand side.
        curvature = max(1.0, max_norm(self._hessian.values))
        moved = weighted_target[sides.m :] / (self._bound_weights + curvature)
        if moved.any():
            top = top + (curvature - self._regularisation) * moved - self._hessian.dot(moved)
            bottom -= sides.pattern.dot(jacobian, moved)
        of_rows = np.zeros(sides.m)
        self._usable = False  # until the solve has succeeded
        d, of_rows[self._rows] = self._system.solve(top, bottom[self._rows])
        self._usable = True
        net = np.append(of_rows, self._bound_weights * d - curvature * moved)
        d = d + moved
        multipliers = sides.sign * net[sides.owner]
        first, second = self._pairs
        if len(first):
            # Only the lighter side of a pair can be computed from d without cancellation.
            light = np.where(weights[first] < weights[second], first, second)
            multipliers[light] = (weights * (sides.rates(jacobian, d) - target))[light]
            multipliers[first + second - light] += multipliers[light]
        return SideDirection(d, np.where(weights > 0, multipliers, 0.0), of_rows[sides.equalities])

    def newton(self, target: Floats, guess: Floats, equalities: Floats) -> SideDirection:
        """With top = -∇f, and λ - guess in place of λ: accurate however short the step is."""
        point = self._point
        residual = point.gradient + self.sides.transposed_dot(point.jacobian, guess, equalities)
        d, of_sides, of_equalities = self.solve(-residual, target, point.drift)
        return SideDirection(d, guess + of_sides, equalities + of_equalities)

    def displace(self, target: Floats, drift: Floats | float = 0.0) -> SideDirection:
        """With top = 0: the shortest move that changes the sides by `target`."""
        return self.solve(np.zeros(self.sides.n), target, drift)
