"""One-sided derivatives at a degenerate solution, where the active set changes with the data.

After Ralph and Dempe (1995), a linear program picks the multipliers that belong to the direction,
and a quadratic program over the constraints that are then weakly active gives the derivative.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lsopt.analysis.sensitivity import Change, Conditions, Derivatives
from lsopt.arrays import Floats, Mask, max_norm
from lsopt.core.iterate import Iterate
from lsopt.hessian.active_set import ActiveSetSystem
from lsopt.hessian.models import Hessian
from lsopt.linalg.system import AugmentedSystem, InertiaError
from lsopt.runtime.records import cached_property
from lsopt.termination.factors import CORRECTIONS

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Of the dual block. It makes the complementarity problem's matrix positive definite, whatever the
# rank of the constraints.
REGULARISATION = 1e-10
NEGLIGIBLE = 1e-7  # a share of the largest slack or multiplier; also the linear program's tolerance
BLOCK_PIVOTS = 3  # that may fail to lower the number of wrong signs, before single pivots follow
MOST_PIVOTS = 200


def is_corner(conditions: Conditions) -> bool:
    return bool(_Sides.of(conditions).is_weak.any() or not conditions.is_regular)


def _stiffness(hessian: Hessian) -> float:
    return max_norm(hessian.values) or 1.0


def _regularisation(hessian: Hessian) -> float:
    return REGULARISATION / _stiffness(hessian)


class _Sides(NamedTuple):
    """The bounds, and then the constraints."""

    touches: Mask  # it is active, if only weakly
    is_weak: Mask
    sign: Floats  # of an inequality that touches: 1 at its lower side, -1 at its upper. Else 0.

    @staticmethod
    def of(conditions: Conditions) -> "_Sides":
        problem = conditions.solution.problem
        active, at_lower, weak = map(np.append, *conditions.activity[:2])
        is_inequality = np.append(problem.xl < problem.xu, problem.cl < problem.cu)
        touches = active | weak
        return _Sides(touches, weak, np.where(at_lower, 1.0, -1.0) * (touches & is_inequality))


class Corner:
    """Multipliers are (z, -y) here, in the scales: both are positive at a lower side."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions, self._sides = conditions, _Sides.of(conditions)
        held = conditions.system
        self._n = len(conditions.z)
        self._pattern, self._jacobian = held.system.jacobian, held.jacobian
        self._system = AugmentedSystem(held.hessian.pattern, self._pattern)
        self._multipliers = conditions.multipliers
        self._factorised: tuple[Hessian, ActiveSetSystem] | None = None

    def along(self, change_for: Callable[[Floats], Change]) -> Derivatives | None:
        """None if there is no solution nearby on that side. The change depends on the y given."""
        conditions, link, n = self._conditions, self._conditions.link, self._n
        x, y = conditions.solution.x, conditions.solution.y
        change = change_for(y)
        problem = conditions.solution.problem
        is_pinched = np.append(problem.xl == problem.xu, problem.cl == problem.cu)
        if (is_pinched & np.append(change.xl > change.xu, change.cl > change.cu)).any():
            return None
        top, bottom, moves = conditions.right_hand_sides(change)
        targets = np.append(moves, bottom) * self._sides.touches
        multipliers, hessian = self._multipliers, conditions.system.hessian
        found = conditions.is_regular and self._step(hessian, top, targets, self._sides.is_weak)
        if not found:  # the multipliers are not unique
            if not (chosen := self._multipliers_for(targets)):
                return None
            multipliers, is_weak = chosen
            y = link.back_multipliers(-multipliers[n:], x, 1.0)
            hessian = conditions.matrices(Iterate(x, y))[0]
            top = conditions.right_hand_sides(change_for(y))[0]
            if not (found := self._step(hessian, top, targets, is_weak)):
                return None
        dx, dy, *_ = link.back(Iterate(*found))
        of_targets = link.back_objective(float(multipliers @ targets))
        return Derivatives(dx, dy, change.objective + of_targets)

    def _step(
        self, hessian: Hessian, top: Floats, targets: Floats, is_weak: Mask
    ) -> tuple[Floats, Floats] | None:
        """The quadratic program, by the block principal pivots of Júdice and Pires."""
        n, pattern, sign = self._n, self._pattern, self._sides.sign * is_weak
        working, stiffness = self._sides.touches & ~is_weak, _stiffness(hessian)
        fewest, patience = len(working) + 1, BLOCK_PIVOTS
        for _ in range(MOST_PIVOTS):
            try:
                system = self._system_of(hessian, working)
                dy = system.solve(top, targets[n:], targets[:n])[1]
                # A proximal step takes out the error of the regularisation.
                bottom = targets[n:] - _regularisation(hessian) * dy
                dx, dy = system.solve(top, bottom, targets[:n])
            except InertiaError:
                return None
            dz = hessian.dot(dx) + pattern.transposed_dot(self._jacobian, dy) - top
            slacks = np.append(dx, pattern.dot(self._jacobian, dx)) - targets
            multipliers = np.append(dz, -dy)
            size = max(max_norm(dx), max_norm(targets), max_norm(top) / stiffness)
            margins = sign * np.where(working, multipliers / stiffness, slacks)
            is_wrong = margins < -NEGLIGIBLE * size
            if not (count := int(np.count_nonzero(is_wrong))):
                is_met = max_norm(slacks * working) <= NEGLIGIBLE * size
                return (dx, dy) if is_met else None
            patience = BLOCK_PIVOTS if count < fewest else patience - 1
            fewest = min(fewest, count)
            if patience < 0:  # Murty's rule, which cannot cycle
                is_wrong[is_wrong.argmax() + 1 :] = False
            working = working ^ is_wrong
        return None

    def _system_of(self, hessian: Hessian, working: Mask) -> ActiveSetSystem:
        bounds, constraints = working[: self._n], working[self._n :]
        if self._factorised and self._factorised[0] is hessian:
            last = self._factorised[1]
            if np.array_equal(working, np.append(last.active_bounds, last.active_constraints)):
                return last
        system = ActiveSetSystem(self._system, hessian, self._jacobian, bounds, constraints)
        self._factorised = None
        for share in CORRECTIONS[1:]:
            if system.factor(share * _stiffness(hessian), _regularisation(hessian)):
                self._factorised = hessian, system
                return system
        raise InertiaError

    @cached_property
    def _linear_program(self) -> "csr_array":
        """The rows that touch, in the step and in a slack for each inequality."""
        import scipy.sparse

        touches, _, sign = self._sides
        rows = scipy.sparse.vstack(
            [scipy.sparse.eye_array(self._n), self._pattern.matrix(self._jacobian)], "csr"
        )
        slacks = scipy.sparse.diags_array(-sign, format="csr")[:, sign != 0]
        return scipy.sparse.hstack([rows, slacks], "csr")[touches]

    def _multipliers_for(self, targets: Floats) -> tuple[Floats, Mask] | None:
        """Those of the cheapest step that meets the linearised constraints, and which are zero.

        A step costs each inequality's multiplier times the slack that it opens.
        """
        from scipy.optimize import linprog

        touches, _, sign = self._sides
        prices = sign * self._multipliers
        price_unit = max_norm(prices) or 1.0
        costs = np.append(np.zeros(self._n), prices[sign != 0] / price_unit)
        lower = np.where(np.arange(len(costs)) < self._n, -np.inf, 0.0)
        solved = linprog(
            costs,
            A_eq=self._linear_program,
            b_eq=targets[touches] / (max_norm(targets) or 1.0),
            bounds=np.column_stack([lower, np.full(len(costs), np.inf)]),
        )
        if not solved.success:
            return None
        multipliers = self._multipliers.copy()
        multipliers[touches] += price_unit * solved.eqlin.marginals
        return multipliers, (sign != 0) & (sign * multipliers <= NEGLIGIBLE * price_unit)
