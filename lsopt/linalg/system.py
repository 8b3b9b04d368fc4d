"""The augmented system that every method solves:

    [ H + diag(primal)   Jᵀ          ] [dx]   [top   ]
    [ J                 -diag(dual)  ] [dy] = [bottom]

It is equilibrated, regularised and factorised; each solve is then refined against the true
system. When that fails, a pivoting factorisation takes over.
"""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.monitor import Usage
from lsopt.core.sparsity import Pattern
from lsopt.linalg.choice import ITERATIVE, MAX_DENSE_SIZE, Rests, forms
from lsopt.linalg.equilibration import Blocks, Equilibrated
from lsopt.linalg.fill import HEAVY_FILL, in_steps, may_fill_heavily
from lsopt.linalg.formulation import Form
from lsopt.linalg.refined import LOOSEST_TOLERANCE, LowRank, Refined
from lsopt.runtime import ranks

RANK_REGULARISATION = 1e-8  # of the equilibrated dual block, when the rows contradict each other
TOLERANCE = 1e-8
STRICTER = 1e-4  # times the tolerance, once a solve has proved too rough


class InertiaError(ArithmeticError):
    """A more careful factorisation found that the matrix needs a larger shift after all."""


@dataclass
class _Current:
    """The matrix in hand, and how far down the list of forms it has come."""

    matrix: Equilibrated
    low_rank: LowRank | None
    stage: int  # past the last form, the regularised system stands in for the true one
    factors: Refined | None = None  # None if they have failed, or been overwritten


class AugmentedSystem:
    def __init__(self, hessian: Pattern, jacobian: Pattern, backend: str = "auto") -> None:
        self.hessian, self.jacobian = hessian, jacobian
        self.m, self.n = jacobian.shape
        self._forms = forms(hessian, jacobian, backend)
        self._may_iterate = backend == "auto" and ranks.size() == 1
        self._has_rows, self._size = (
            ranks.any(self.m),
            ranks.count(self.n + self.m, jacobian.shared),
        )
        self._current: _Current | None = None
        self.restart(Usage())

    def restart(self, usage: Usage, iterates: bool = False) -> None:
        """Begin another solve, keeping only the symbolic analyses.

        With `iterates`, conjugate gradients are tried before any factorisation.
        """
        self.usage, self._strictness = usage, 1.0
        self._rests = Rests.none(len(self._forms), iterates and self._may_iterate)

    def factorisation_steps(self) -> float:
        """What a factorisation costs, in conjugate gradient steps. This orders the matrix."""
        return in_steps(self._form_at(ITERATIVE + 1).operations, self.hessian)

    @property
    def knows_inertia(self) -> bool:
        """Whether the matrix in hand was factorised, and not left to conjugate gradients."""
        return self._current is not None and self._current.stage != ITERATIVE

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
        own_usage, own_rests, own = self.usage, self._rests, self._current
        own_strictness = self._strictness
        self.restart(usage, iterates)
        try:
            yield self
        finally:
            self.usage, self._rests, self._current = own_usage, own_rests, own
            self._strictness = own_strictness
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
        """True if the inertia is (n, m, 0): H is positive definite where the rows allow a move."""
        started = time.perf_counter()
        blocks = Blocks(hessian, jacobian, ranks.once(primal, self.jacobian.shared), dual)
        matrix = Equilibrated(self.hessian, self.jacobian, blocks)
        if low_rank:
            low_rank = LowRank(low_rank.basis * matrix.scale[: self.n], low_rank.core)
        self.usage.spend("factorisation", time.perf_counter() - started)
        self._current = _Current(matrix, low_rank, self._rests.next_stage())
        return matrix.finite and self._factorise(self._current)

    def confirm_failure(self, at_any_cost: bool = True) -> bool:
        """After `factor` has failed: True if a better form finds the inertia right after all.

        Without pivoting the rows are regularised, which can fake negative curvature. A far smaller
        regularisation mostly shows that too, and on a large matrix for much less.
        """
        current = self._current
        assert current
        doubted, last = current.stage, len(self._forms) - 1
        if not (self._has_rows and current.matrix.finite) or doubted == ITERATIVE:
            return False
        if self._form_at(doubted).pivots:
            return False
        is_large = self._size > MAX_DENSE_SIZE
        stages = [last - 1] if is_large and doubted < last - 1 else []
        for current.stage in [*stages, last] if at_any_cost or not is_large else stages:
            if self._factorise(current):
                self._rests.until(doubted, current.stage)
                return True
        return False

    def distrust(self) -> bool:
        """The last solves were not accurate enough. True if the next ones will be more so.

        They are first refined further, and then the factorisations pivot.
        """
        assert self._current
        stage = self._current.stage
        pivots = self._form_at(stage).pivots
        if pivots or self._strictness == STRICTER:
            self._rests.until(stage, len(self._forms) - 1)
        else:
            self._strictness = STRICTER
        return not pivots

    def solve(
        self, top: Floats, bottom: Floats, tolerance: float = TOLERANCE, backward: bool = False
    ) -> tuple[Floats, Floats]:
        """dx and dy. Call it any number of times after a successful `factor`.

        With `backward`, the residual may be small beside dx instead. That is all that inverse
        iteration needs, and all that any factors can give along a direction without curvature.
        """
        current = self._current
        assert current
        scale = current.matrix.scale
        rhs = np.concatenate([top, bottom]) * scale
        while current.factors or self._factorise(current):
            assert current.factors
            started = time.perf_counter()
            solution, error = current.factors.solve(rhs, tolerance, self._strictness, backward)
            self.usage.spend("linear solves", time.perf_counter() - started)
            # Without rows nothing was regularised, so no other factorisation would do better.
            is_last = self._is_past_forms(current) or not (
                self._has_rows or current.stage == ITERATIVE
            )
            if error <= (0.1 if is_last else max(tolerance, LOOSEST_TOLERANCE)):
                solution *= scale
                return solution[: self.n], solution[self.n :]
            if is_last:
                break
            self._move_down(current)
        raise InertiaError

    def _form_at(self, stage: int) -> Form:
        return self._forms[min(stage, len(self._forms) - 1)]()

    def _is_past_forms(self, current: _Current) -> bool:
        return current.stage == len(self._forms)

    def _move_down(self, current: _Current) -> None:
        if not self._form_at(current.stage).pivots:  # it will probably fail again soon
            self._rests.after_failure(current.stage)
        current.stage, current.factors = current.stage + 1, None

    def _factorise(self, current: _Current) -> bool:
        """In the first form, from the present one on, that does not break down."""
        while True:
            excess = self._factorise_once(current)
            if (excess is not None and excess >= 0) or self._is_past_forms(current):
                return excess == 0
            if current.stage == ITERATIVE:
                self._rests.retire(ITERATIVE)  # the matrices only get harder toward a solution
            elif not self._has_rows:
                return False
            self._move_down(current)

    def _factorise_once(self, current: _Current) -> int | None:
        """How many negative eigenvalues are too many; None after a breakdown."""
        started = time.perf_counter()
        form, blocks = self._form_at(current.stage), current.matrix.blocks
        analysed = time.perf_counter()
        if self._is_past_forms(current):
            dual = np.maximum(blocks.dual, RANK_REGULARISATION, out=blocks.dual)
        else:
            dual = np.maximum(blocks.dual, form.regularisation)
        excess = form.factor(blocks.hessian, blocks.jacobian, blocks.primal, dual)
        current.factors = None
        if excess == 0:
            current.factors = Refined(current.matrix, current.low_rank, form, self.usage)
        self.usage.factorisations[form.name] += 1
        self.usage.spend("analysis", analysed - started)
        self.usage.spend("factorisation", time.perf_counter() - analysed)
        return excess
