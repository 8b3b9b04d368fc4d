"""How the barrier parameter moves.

While the iterates make progress, mu is free: Mehrotra's predictor sets it anew in each iteration.
Otherwise it is held until its barrier problem is solved, as in the monotone method.
"""

import math

import numpy as np

from lsopt.arrays import EPSILON
from lsopt.methods.interior import kernels
from lsopt.methods.interior.barrier import Barrier
from lsopt.methods.interior.newton import Direction, Newton

LARGEST_MU = 1.0  # a barrier of more than the objective's scale only pushes the iterates about
PREDICTOR_TOLERANCE = 1e-3
FASTEST_FALL = 1e-4  # of mu, beside the mean product distance × z
# An inertia correction makes short steps, which the predictor mistakes for being nearly done.
MU_PER_ERROR_IF_CORRECTED = 0.01
# With nonlinear equalities, mu is tied to the error: it at most halves, as long as that keeps it
# below this share of the error. A faster fall traps the iterates in the first corner where the
# constraints hold, such as a flow of zero.
MU_PER_ERROR, LOWEST_TIED_MU, HIGHEST_TIED_MU = 0.1, 1e-3, 0.05
TIED_BOUNDS = 100  # with more bounds the tie is weaker, or their barriers would drown the objective
CORRECTED_REACH = 0.9  # a corrected step must go this share as far as the predictor's
CENTRED = 10.0  # a product distance × z within this factor of mu does not hinder the next step
MOST_CORRECTORS = 2
LEAST_DESCENT = 0.1  # of a corrected step, as a share of the predictor's
NEARLY_FEASIBLE = 1e-4  # from here on, it must also descend
PROGRESS_MARGIN = 1e-5
HELD_SHARE = 0.8  # of the mean product, for the mu that is held
SOLVED_PER_MU = 10.0  # the error of a barrier problem that counts as solved
LINEAR_FALL = 0.2  # of the held mu, in (7)


class BarrierUpdate:
    def __init__(self, state: Barrier, adaptive: bool) -> None:
        self._state, problem = state, state.form.problem
        self.least, self._largest = 0.0, max(LARGEST_MU, state.mu)
        self._is_adaptive = adaptive and state.form.bounds > 0
        self._is_free = self._is_adaptive and not state.form.is_perturbed
        self._is_curved = problem.c_space.any(~state.form.is_linear & (problem.cl == problem.cu))
        self._is_quadratic = state.form.is_nearly_linear and problem.functions.is_quadratic()
        self._only_constraints = not (problem.has_objective or state.form.penalty)
        self._records: list[tuple[float, float]] = []
        self._jumps = state.jumps

    def hold(self, mu: float) -> None:
        self._is_free = False
        self._set_mu(mu)

    def _set_mu(self, mu: float) -> None:
        self._state.set_mu(min(max(mu, self.least), self._largest))

    def before_step(self) -> None:
        state = self._state
        if self._is_free:
            if state.tiny_steps or not self._made_progress():
                self.hold(HELD_SHARE * state.mean_complementarity())
            return
        while state.mu > self.least and (state.tiny_steps or self._is_solved()):
            may_free = self._is_adaptive and not state.form.is_perturbed
            if may_free and not state.tiny_steps and self._made_progress():
                self._is_free = True
                return
            self._set_mu(state.mu * min(LINEAR_FALL, math.sqrt(state.mu)))  # (7)
            state.tiny_steps = 0

    def _is_solved(self) -> bool:
        state = self._state
        if self._is_adaptive and self._only_constraints:  # no one has asked for their centre
            return state.point.primal_error <= state.mu / SOLVED_PER_MU
        return state.error(state.mu) <= SOLVED_PER_MU * state.mu

    def _made_progress(self) -> bool:
        """Whether no earlier free iterate was better in both objective and violation."""
        state = self._state
        if state.jumps != self._jumps:
            self._records, self._jumps = [], state.jumps
        f, violation = state.point.objective, state.point.violation
        margin = PROGRESS_MARGIN * min(1.0, state.error(0.0)) - 10 * EPSILON * abs(f)
        if all(f < old_f - margin or violation < old - margin for old_f, old in self._records):
            self._records.append((f, violation))
            return True
        return False

    def direction(self, newton: Newton) -> Direction:
        state = self._state
        if not self._is_free:
            return newton.direction(state.mu)
        affine = newton.direction(0.0, tolerance=PREDICTOR_TOLERANCE)
        self._set_mu(max(self._predicted_mu(newton, affine), self._safe_mu(newton)))
        state.filter.clear()
        direction = self._corrected(newton, affine)
        if self._is_quadratic or state.point.violation > NEARLY_FEASIBLE:
            return direction
        # Correctors are chosen for long steps, and a step that hardly moves is long.
        if direction.corrected and _descent(direction) < LEAST_DESCENT * _descent(affine):
            return max(direction, newton.direction(state.mu), key=_descent)
        return direction

    def _corrected(self, newton: Newton, affine: Direction) -> Direction:
        """After a step α, the product distance × z has a term α² Δdistance Δz, of which the
        corrector's own α covers one factor. A quadratic program does better without the other.
        """
        state = self._state
        weight = 1.0 if self._is_quadratic else affine.primal_length(1.0)
        target = np.empty(len(affine.target))
        kernels.corrector_target(len(target), affine.change, state.mu, weight, target)
        corrected = newton.direction(state.mu, target)
        descends = corrected.slope < 0 or state.point.violation > NEARLY_FEASIBLE
        if descends and _reach(corrected) >= CORRECTED_REACH * _reach(affine):
            direction = corrected
            direction.corrected = True
        else:
            direction = newton.direction(state.mu)
        if newton.delta or not state.form.is_nearly_linear:
            return direction
        if descends:
            direction = max(direction, corrected, key=_reach)
        direction = _centred(newton, direction, state.mu)
        direction.corrected = True
        return direction

    def _predicted_mu(self, newton: Newton, affine: Direction) -> float:
        """Mehrotra's rule: the cube of the share of the products that a step to mu = 0 leaves."""
        state, primal, dual = self._state, affine.primal_length(1.0), affine.dual_length(1.0)
        mean = state.mean_complementarity()
        form = state.form
        left = kernels.products_after(form.work, newton.products, affine.change, primal, dual)
        share = np.float64(form.space.sum(left)) / form.bounds / mean
        return mean * max(min(max(float(share), 0.0), 1.0) ** 3, FASTEST_FALL)

    def _safe_mu(self, newton: Newton) -> float:
        state, least = self._state, 0.0
        if newton.delta:
            least = min(
                state.mean_complementarity(),
                MU_PER_ERROR_IF_CORRECTED * state.measures().dual_error,
            )
        if self._is_curved and state.mu > LOWEST_TIED_MU:
            error = max(state.point.primal_error, state.measures().dual_error)
            share = min(1.0, TIED_BOUNDS / state.form.bounds)
            least = max(
                least, min(state.mu / 2, share * min(HIGHEST_TIED_MU, MU_PER_ERROR * error))
            )
        return least


def _centred(newton: Newton, direction: Direction, mu: float) -> Direction:
    """Gondzio's correctors, each at the cost of one solve.

    They aim the products that would stop a longer step back at the band around mu.
    """
    for _ in range(MOST_CORRECTORS):
        lengths = direction.primal_length(1.0), direction.dual_length(1.0)
        if min(lengths) >= CORRECTED_REACH:
            break
        primal, dual = ((1 + length) / 2 for length in lengths)
        target, band = direction.target.copy(), (mu / CENTRED, CENTRED * mu)
        after = newton.products, direction.change, primal, dual
        kernels.centring_target(len(target), *after, *band, target)
        other = newton.direction(mu, target)
        if other.primal_length(1.0) + other.dual_length(1.0) <= sum(lengths):
            break
        direction = other
    return direction


def _reach(direction: Direction) -> float:
    return min(direction.primal_length(1.0), direction.dual_length(1.0))


def _descent(direction: Direction) -> float:
    """Of the barrier function, to first order."""
    return -direction.slope * direction.primal_length(1.0)
