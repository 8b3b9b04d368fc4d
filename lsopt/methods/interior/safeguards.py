"""The states in which plain barrier steps get nowhere, each with its trigger and its remedy."""

from collections import deque

from lsopt.arrays import EPSILON
from lsopt.hessian.inertia import InertiaCorrection
from lsopt.linalg.system import InertiaError
from lsopt.methods.interior import kernels
from lsopt.methods.interior.barrier import Barrier
from lsopt.methods.interior.multipliers import DAMPING, least_squares_multipliers
from lsopt.methods.interior.newton import Newton
from lsopt.methods.interior.search import Step


class Crawl:
    """Short steps leave a large violation as it was. Restoration gets out of such a corner."""

    STEPS, LENGTH, LARGE_ERROR, UNCHANGED = 6, 0.05, 1e-2, 0.95

    def __init__(self) -> None:
        self._violations: deque[float] = deque(maxlen=self.STEPS)  # before each short step

    def note(self, violation: float, step: Step) -> None:
        self._violations.append(violation)
        if step.length >= self.LENGTH:
            self._violations.clear()

    def is_found(self, state: Barrier) -> bool:
        """Each crawl is reported once."""
        if len(self._violations) < self.STEPS or state.point.primal_error <= self.LARGE_ERROR:
            return False
        if is_found := state.point.violation > self.UNCHANGED * self._violations[0]:
            self._violations.clear()
        return is_found


class Jam:
    """The bounds cut step after step short before the violation is gone. A larger mu frees them."""

    STEPS, LENGTH, FEASIBLE, RAISE = 4, 0.1, 1e-9, 100.0

    def __init__(self, state: Barrier) -> None:
        self._first_mu, self._least_violation = state.mu, state.point.violation
        self._steps = 0

    def raised_mu(self, state: Barrier, step: Step) -> float | None:
        """After each step. It is never above the first mu."""
        is_cut = step.direction.primal_length(1.0) < self.LENGTH
        self._steps = self._steps + 1 if is_cut else 0
        self._least_violation = min(self._least_violation, state.point.violation)
        if self._steps < self.STEPS:
            return None
        was_better = state.point.violation > 2 * self._least_violation
        if was_better or state.mu >= self._first_mu or state.point.primal_error <= self.FEASIBLE:
            return None
        self._steps = 0
        return min(self.RAISE * max(state.mean_complementarity(), state.mu), self._first_mu)


class Drift:
    """A linear constraint misses what the step should have made of it, so the solve was inaccurate.

    With nearly dependent constraints, an error that is small beside the step can exceed the
    distances to the bounds. The step is taken again with a better solve.
    """

    HARMLESS_SHARE, HARMLESS = 0.1, 1e-10  # of the violation, and in all

    def __init__(self, state: Barrier) -> None:
        self._linear = state.form.problem.c_space.count(state.form.is_linear)

    def is_likely(self, state: Barrier) -> bool:
        """After a failed search. With linear constraints alone, an exact step would have served."""
        return 0 < self._linear == state.form.whole_m

    def is_found(self, state: Barrier, step: Step) -> bool:
        if not self._linear:
            return False
        form, residuals = state.form, (state.point.residual, step.point.residual)
        miss = form.space.max(kernels.linear_miss(form.m, form.is_linear, *residuals, step.length))
        if miss <= max(self.HARMLESS_SHARE * step.length * state.point.primal_error, self.HARMLESS):
            return False
        return miss > self.HARMLESS_SHARE * form.space.min(state.point.distance)


class BlowUp:
    """Dependent constraints let the multipliers grow along their null space.

    The Hessian grows with them, and the inertia correction that it then needs freezes the steps.
    Or, at a feasible point, the rounding of Jᵀy comes to hide the gradient. The least multipliers
    that serve as well take their place.
    """

    SUSPECT, FACTOR = 1e4, 10.0
    FEASIBLE = 1e-8
    HIDING = 1e-3  # of that rounding; the termination test allows no more by default

    def __init__(self) -> None:
        self._suspect = self.SUSPECT

    def repair(self, state: Barrier) -> None:
        largest = state.measures().largest_y
        if largest <= self._suspect or state.form.penalty:
            return
        hides_gradient = (
            EPSILON * largest > self.HIDING and state.point.primal_error < self.FEASIBLE
        )
        if not (hides_gradient or state.inertia.delta):
            return
        y = least_squares_multipliers(state.form, state.system, state.point, state.z, DAMPING)
        if y is not None and self.FACTOR * state.form.space.max_norm(y) < largest:
            # The last correction was made for other multipliers.
            needs_correction = state.inertia.delta and not _needs_no_correction(state)
            if not (needs_correction or hides_gradient):
                return
            state.y, state.inertia, state.kind = y, InertiaCorrection(), "new multipliers"
        self._suspect = max(self.SUSPECT, self.FACTOR * state.measures().largest_y)


def _needs_no_correction(state: Barrier) -> bool:
    try:
        return Newton(state.form, state.system, state.point, state.y, state.z).factor(0.0)
    except InertiaError:
        return False
