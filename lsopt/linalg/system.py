"""The KKT system, or augmented system, that every method solves:

    [ H + diag(primal)   Jᵀ          ] [dx]   [top   ]
    [ J                 -diag(dual)  ] [dy] = [bottom]

It is equilibrated, regularised and factorised; each solve is then refined against the true
system. When that fails, the next form on the ladder takes over.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.monitor import Usage
from lsopt.core.sparsity import Pattern
from lsopt.linalg.choice import levels
from lsopt.linalg.equilibration import Equilibrated, KktBlocks
from lsopt.linalg.factoriser import Declined
from lsopt.linalg.fill import HEAVY_FILL, in_steps, may_fill_heavily
from lsopt.linalg.ladder import Ladder
from lsopt.linalg.refined import LOOSEST_TOLERANCE, LowRank, Refined
from lsopt.runtime import ranks
from lsopt.runtime.memory import NotEnoughMemory
from lsopt.runtime.records import cached_property

RANK_REGULARISATION = 1e-8  # of the equilibrated dual block, for inconsistent constraints
TOLERANCE = 1e-8
LAST_TOLERANCE = 0.1  # where nothing better is left to try


class InertiaError(ArithmeticError):
    """A more careful factorisation found that the matrix needs a larger inertia correction."""


@dataclass
class _Current:
    """The matrix in hand."""

    matrix: Equilibrated
    is_finite: bool
    low_rank: LowRank | None
    is_regularised: bool = False  # it is singular, so a nearby matrix stands in for it
    is_conclusive: bool = False  # no other form would do better than the last one tried
    factors: Refined | None = None  # None if they have failed, or been overwritten


class AugmentedSystem:
    def __init__(self, hessian: Pattern, jacobian: Pattern, backend: str = "auto") -> None:
        self.hessian, self.jacobian = hessian, jacobian
        self.m, self.n = jacobian.shape
        self._levels = levels(hessian, jacobian, backend)
        self._factorisations = [level for level in self._levels if level.factorises]
        self._may_iterate = backend == "auto" and ranks.size() == 1
        self._space = jacobian.space
        self._has_constraints = self._space.any(self.m)
        self._matrix: Equilibrated | None = None  # the storage of whoever has the system now
        self._current: _Current | None = None
        self.restart(Usage())

    def restart(self, usage: Usage, iterates: bool = False) -> None:
        """Begin another solve, keeping only the symbolic analyses.

        With `iterates`, conjugate gradients are tried before any factorisation.
        """
        self.usage = usage
        may_iterate = iterates and self._may_iterate
        self._ladder = Ladder(self._levels if may_iterate else self._factorisations)

    def factorisation_steps(self) -> float:
        """What a factorisation costs, in conjugate gradient steps. This orders the matrix."""
        try:
            return in_steps(self._factorisations[0].form().operations, self.hessian)
        except NotEnoughMemory:
            return math.inf

    @property
    def knows_inertia(self) -> bool:
        """Whether the matrix in hand was factorised, and not left to conjugate gradients."""
        return self._current is not None and self._ladder.level.factorises

    @cached_property
    def fills_heavily(self) -> bool:
        return (
            ranks.size() == 1
            and may_fill_heavily(self.hessian)
            and self.factorisation_steps() > HEAVY_FILL
        )

    @contextlib.contextmanager
    def lent(self, usage: Usage, iterates: bool = False) -> Iterator["AugmentedSystem"]:
        """For another matrix, while a method still has a use for its own.

        The borrower starts as after `restart`. The method's matrix is factorised again when it is
        next solved with.
        """
        own_usage, own_ladder, own = self.usage, self._ladder, self._current
        own_matrix, self._matrix = self._matrix, None
        self.restart(usage, iterates)
        try:
            yield self
        finally:
            self.usage, self._ladder, self._current = own_usage, own_ladder, own
            self._matrix = own_matrix
            if own:
                own.factors = None

    def factor(
        self,
        hessian: Floats,
        jacobian: Floats,
        primal: Floats,
        dual: Floats,
        low_rank: LowRank | None = None,
    ) -> bool:
        """True if the inertia is (n, m, 0): H is positive definite on the null space of J."""
        started = perf_counter()
        matrix = self._matrix = self._matrix or Equilibrated(self.hessian, self.jacobian)
        is_finite = matrix.load(KktBlocks(hessian, jacobian, self._space.once(primal), dual))
        if low_rank:
            low_rank = LowRank(low_rank.basis * matrix.scale[: self.n], low_rank.core)
        self.usage.seconds["factorisation"] += perf_counter() - started
        self._current = _Current(matrix, is_finite, low_rank)
        self._ladder.begin_matrix()
        return is_finite and self._factorise(self._current)

    def increase_quality(self) -> bool:
        """Climb the ladder, for a caller that will `factor` again. False if that cannot help.

        It serves after a solution that proved too rough, and after a wrong inertia: without
        pivoting the dual block is regularised, which can fake negative curvature.
        """
        current = self._current
        assert current
        has_failed = current.factors is None
        if not (current.is_finite and self._has_constraints):
            return False
        if has_failed and not self._ladder.level.factorises:
            return False  # conjugate gradients have met a direction of negative curvature
        if current.is_conclusive and (has_failed or self._ladder.level.refinement < 1):
            return False
        return self._ladder.climb(leave_form=has_failed)

    def solve(
        self, top: Floats, bottom: Floats, tolerance: float = TOLERANCE, backward: bool = False
    ) -> tuple[Floats, Floats]:
        """dx and dy. Call it any number of times after a successful `factor`."""
        solution = self.solve_whole(top, bottom, tolerance, backward)
        return solution[: self.n], solution[self.n :]

    def solve_whole(
        self, top: Floats, bottom: Floats, tolerance: float = TOLERANCE, backward: bool = False
    ) -> Floats:
        """The same, as one vector.

        With `backward`, the residual may be small beside dx instead. That is all that inverse
        iteration needs, and all that any factors can give along a direction without curvature.
        """
        current = self._current
        assert current
        top = np.ascontiguousarray(top, np.float64)
        bottom = np.ascontiguousarray(bottom, np.float64)
        while current.factors or self._factorise(current):
            assert current.factors
            started = perf_counter()
            refinement = self._ladder.level.refinement
            solution, error = current.factors.solve(top, bottom, tolerance, refinement, backward)
            self.usage.seconds["linear solves"] += perf_counter() - started
            is_last = self._is_last_resort(current)
            if error <= (LAST_TOLERANCE if is_last else max(tolerance, LOOSEST_TOLERANCE)):
                solution *= current.matrix.scale
                return solution
            if is_last:
                break
            self._leave_form(current)
        raise InertiaError

    def solve_roughly(self, top: Floats, bottom: Floats) -> Floats:
        """By the factors of the last solve alone, for a caller that checks the result itself."""
        current = self._current
        assert current and current.factors
        solution = current.factors.precondition(current.matrix.scaled(top, bottom)[0])
        solution *= current.matrix.scale
        return solution

    def _is_last_resort(self, current: _Current) -> bool:
        """Without constraints nothing is regularised, so no other factorisation would do better."""
        is_exact = not self._has_constraints and self._ladder.level.factorises
        return is_exact or current.is_regularised and current.is_conclusive

    def _leave_form(self, current: _Current) -> None:
        current.factors = None
        if current.is_conclusive or not self._ladder.climb(leave_form=True):
            current.is_regularised = True

    def _factorise(self, current: _Current) -> bool:
        """In the first form, from the one in force, that fits in memory and does not break down."""
        while True:
            try:
                excess = self._factorise_once(current)
            except (NotEnoughMemory, Declined) as cause:
                self._ladder.drop_form(cause)
                continue
            has_broken_down = excess is None or excess < 0
            if not has_broken_down or self._is_last_resort(current):
                return excess == 0
            self._leave_form(current)

    def _factorise_once(self, current: _Current) -> int | None:
        """How many negative eigenvalues are too many; None after a breakdown."""
        started = perf_counter()
        form = self._ladder.level.form()
        blocks = current.matrix.blocks
        analysed = perf_counter()
        if current.is_regularised:
            dual = np.maximum(blocks.dual, RANK_REGULARISATION, out=blocks.dual)
        else:
            dual = np.maximum(blocks.dual, form.regularisation)
        excess = form.factor(blocks.hessian, blocks.jacobian, blocks.primal, dual)
        current.is_conclusive = form.is_conclusive or self._ladder.is_at_last_form
        if excess == 0:
            given = current.matrix, current.low_rank, form
            current.factors = Refined(*given, self.usage, self._has_constraints)
        self.usage.factorisations[form.name] += 1
        seconds = self.usage.seconds
        seconds["analysis"] += analysed - started
        seconds["factorisation"] += perf_counter() - analysed
        return excess
