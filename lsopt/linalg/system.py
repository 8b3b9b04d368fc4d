"""The augmented system that every method solves:

    [ H + diag(primal)   Jᵀ          ] [dx]   [top   ]
    [ J                 -diag(dual)  ] [dy] = [bottom]

It is equilibrated, regularised and factorised; each solve is then refined against the true
system. When that fails, a pivoting factorisation takes over.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.errors import OptionError
from lsopt.linalg import backends
from lsopt.linalg.equilibration import Blocks, Equilibrated
from lsopt.linalg.factoriser import Factoriser
from lsopt.linalg.fill import HEAVY_FILL, in_steps, may_fill_heavily
from lsopt.linalg.formulation import (
    MAX_BORDER,
    Form,
    Formulation,
    NormalEquations,
    cheapest_condensed,
    dense_rows,
    suits_normal_equations,
)
from lsopt.linalg.iterative import Iterative
from lsopt.linalg.krylov import refine
from lsopt.result import Usage
from lsopt.sparsity import Pattern

DENSE_SIZE, MAX_DENSE_SIZE = 120, 5000
NEARLY_FULL = 0.15  # the share of its entries from which a matrix is pivoted as a dense one
RANK_REGULARISATION = 1e-8  # of the equilibrated dual block, when the rows contradict each other
TOLERANCE, LOOSEST_TOLERANCE = 1e-8, 1e-5
ROW_ALLOWANCE = 1e4  # a single row's backward error may be this many times the tolerance
LEAST_TERMS = 1e-5  # of the right-hand side's peak: a row with smaller terms is judged by this
ITERATIVE = 0  # the first stage; the factorisations follow
LONGEST_REST = 15  # factorisations that a form which keeps failing sits out


class LowRank(NamedTuple):
    """Adds basisᵀ core⁻¹ basis to H, which must leave H positive definite."""

    basis: Floats
    core: Floats


class InertiaError(ArithmeticError):
    """A more careful factorisation found that the matrix needs a larger shift after all."""


def _backend(name: str, size: int) -> type[Factoriser]:
    if name.startswith("cholmod") and not backends.cholmod_available():
        raise OptionError(f"linear_solver={name} needs scikit-sparse: install the cholmod extra")
    if name == "dense" and size > MAX_DENSE_SIZE:
        raise OptionError(f"linear_solver=dense takes {MAX_DENSE_SIZE} equations, not {size}")
    if name != "auto":
        return backends.BACKENDS[name]
    return backends.Dense if size <= DENSE_SIZE else backends.Supernodal


class AugmentedSystem:
    def __init__(self, hessian: Pattern, jacobian: Pattern, backend: str = "auto") -> None:
        self.hessian, self.jacobian = hessian, jacobian
        self.m, self.n = jacobian.shape
        plan: list[Callable[[], Form]] = [
            partial(Iterative, hessian, jacobian),
            *self._plan(backend),
        ]
        self._candidates = [cache(build) for build in plan]
        self._may_iterate = backend == "auto"
        self.restart(Usage())

    def restart(self, usage: Usage, iterates: bool = False) -> None:
        """Begin another solve, keeping only the symbolic analyses.

        With `iterates`, conjugate gradients are tried before any factorisation.
        """
        self.usage = usage
        # By formulation: how many factorisations it sits out, now and after its next failure.
        self._rest: list[float] = [0] * len(self._candidates)
        self._next_rest = [0] * len(self._candidates)
        self._rest[ITERATIVE] = 0 if iterates and self._may_iterate else math.inf

    def factorisation_steps(self) -> float:
        """What a factorisation costs, in conjugate gradient steps. This orders the matrix."""
        form = self._candidates[ITERATIVE + 1]()
        return (
            in_steps(form.factoriser.operations, self.hessian)
            if isinstance(form, Formulation)
            else 0.0
        )

    @cached_property
    def fills_heavily(self) -> bool:
        return may_fill_heavily(self.hessian) and self.factorisation_steps() > HEAVY_FILL

    @contextlib.contextmanager
    def lent(self, usage: Usage) -> Iterator["AugmentedSystem"]:
        """For another matrix, while a method still has a use for its own.

        That one is factorised again when it is next solved with.
        """
        own = vars(self).copy()
        self.usage, self._rest, self._next_rest = usage, list(self._rest), list(self._next_rest)
        try:
            yield self
        finally:
            vars(self).update(own, _is_stale=True)

    def _plan(self, name: str) -> list[Callable[[], Form]]:
        """The formulations to try, cheapest first; the last one pivots."""
        patterns, everything = (self.hessian, self.jacobian), np.ones(self.m, np.bool_)
        backend = _backend(name, self.n + self.m)
        if backend.pivots:
            return [partial(Formulation, *patterns, everything, backend)]
        plan: list[Callable[[], Form]] = []
        if suits_normal_equations(*patterns):
            plan.append(partial(NormalEquations, *patterns, backend))
        kept = dense_rows(*patterns)
        if kept.sum() > MAX_BORDER and not backend.counts_inertia:
            backend = backends.CholmodLdl
        plan.append(partial(cheapest_condensed, *patterns, kept, backend))
        size, entries = self.n + self.m, self.hessian.nnz + self.jacobian.nnz
        is_full = size <= MAX_DENSE_SIZE and entries > NEARLY_FULL * size**2
        pivoting = backends.Dense if is_full else backends.Feral
        return [*plan, partial(Formulation, *patterns, everything, pivoting)]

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
        self._matrix = Equilibrated(
            self.hessian, self.jacobian, Blocks(hessian, jacobian, primal, dual)
        )
        self._low_rank = low_rank and LowRank(
            low_rank.basis * self._matrix.scale[: self.n], low_rank.core
        )
        self.usage.seconds["factorisation"] += time.perf_counter() - started
        skipped = (stage for stage, left in enumerate(self._rest) if left <= 0)
        self._stage, self._rest = next(skipped), [left - 1 for left in self._rest]
        return self._matrix.finite and self._factor_from_stage()

    def confirm_failure(self) -> bool:
        """After `factor` has failed: True if pivoting finds the inertia right after all.

        Without pivoting the rows are regularised, which can fake negative curvature.
        """
        is_certain = (
            self._formulation.pivots or self._stage == ITERATIVE if self._matrix.finite else True
        )
        if is_certain or not self.m:
            return False
        doubted, self._stage = self._stage, len(self._candidates) - 1
        if is_right := self._factor_from_stage():
            self._rest_from(doubted)
        return is_right

    def distrust(self) -> bool:
        """The last solves were not accurate enough. True if the next factorisations will pivot."""
        self._rest_from(self._stage)
        return not self._formulation.pivots

    def _rest_from(self, first: int) -> None:
        for stage in range(first, len(self._candidates) - 1):
            self._rest[stage] = max(self._rest[stage], self._lengthen_rest(stage))

    @property
    def _rank_deficient(self) -> bool:
        """Past the last candidate, the regularised system stands in for the true one."""
        return self._stage == len(self._candidates)

    def _factor_from_stage(self) -> bool:
        self._is_stale = False
        while True:
            started = time.perf_counter()
            self._formulation = self._candidates[min(self._stage, len(self._candidates) - 1)]()
            analysed = time.perf_counter()
            least = self._formulation.regularisation
            blocks = self._matrix.blocks
            dual = np.maximum(blocks.dual, RANK_REGULARISATION if self._rank_deficient else least)
            if self._rank_deficient:
                blocks.dual[:] = dual
            excess = self._formulation.factor(blocks.hessian, blocks.jacobian, blocks.primal, dual)
            if excess == 0 and self._low_rank:
                self._prepare_woodbury(self._low_rank)
            self.usage.factorisations[self._formulation.name] += 1
            self.usage.seconds["analysis"] += analysed - started
            self.usage.seconds["factorisation"] += time.perf_counter() - analysed
            if (excess is not None and excess >= 0) or self._rank_deficient:
                return excess == 0
            if self._stage == ITERATIVE:
                self._rest[ITERATIVE] = math.inf  # the matrices only get harder toward a solution
            elif not self.m:
                return False
            self._give_up_stage()

    def _prepare_woodbury(self, update: LowRank) -> None:
        padded = np.pad(update.basis, ((0, 0), (0, self.m)))
        self._solved_basis = np.array([self._formulation.solve(row) for row in padded])
        self._capacitance = np.linalg.pinv(update.core + padded @ self._solved_basis.T, rcond=1e-30)

    def _precondition(self, rhs: Floats) -> Floats:
        self.usage.solves += 1
        solution = self._formulation.solve(rhs)
        if self._low_rank:
            solution -= (
                self._capacitance @ (self._low_rank.basis @ solution[: self.n]) @ self._solved_basis
            )
        return solution

    def _multiply(self, vector: Floats) -> Floats:
        result = self._matrix.multiply(vector)
        if self._low_rank:
            basis, core = self._low_rank
            result[: self.n] += np.linalg.solve(core, basis @ vector[: self.n]) @ basis
        return result

    def solve(
        self, top: Floats, bottom: Floats, tolerance: float = TOLERANCE
    ) -> tuple[Floats, Floats]:
        """dx and dy. Call it any number of times after a successful `factor`."""
        if self._is_stale and not self._factor_from_stage():
            raise InertiaError
        rhs = np.concatenate([top, bottom]) * self._matrix.scale
        while True:
            started = time.perf_counter()
            solution, error = self._refined(rhs, tolerance)
            self.usage.seconds["linear solves"] += time.perf_counter() - started
            # Without rows nothing was regularised, so no other factorisation would do better.
            last_resort = self._rank_deficient or not (self.m or self._stage == ITERATIVE)
            if error <= (0.1 if last_resort else max(tolerance, LOOSEST_TOLERANCE)):
                solution *= self._matrix.scale
                return solution[: self.n], solution[self.n :]
            if last_resort:
                raise InertiaError
            self._give_up_stage()
            if not self._factor_from_stage():
                raise InertiaError

    def _give_up_stage(self) -> None:
        if not self._formulation.pivots:  # it will probably fail again soon
            self._rest[self._stage] = max(self._rest[self._stage], self._next_rest[self._stage])
            self._lengthen_rest(self._stage)
        self._stage += 1

    def _lengthen_rest(self, stage: int) -> int:
        self._next_rest[stage] = min(2 * self._next_rest[stage] + 1, LONGEST_REST)
        return self._next_rest[stage]

    def _refined(self, rhs: Floats, tolerance: float) -> tuple[Floats, float]:
        """The solution and its error: of the whole, and of each row beside that row's own terms.

        A row whose terms are all small can be quite wrong without showing in a norm.
        """
        if not (size := math.sqrt(rhs @ rhs)):
            return np.zeros_like(rhs), 0.0
        solution = self._precondition(rhs)
        residual = rhs - self._multiply(solution)
        if (error := math.sqrt(residual @ residual) / size) > tolerance:
            solution, residual = refine(
                self._multiply, self._precondition, rhs, solution, residual, tolerance * size
            )
            error = math.sqrt(residual @ residual) / size
        if not error <= max(tolerance, LOOSEST_TOLERANCE):
            return solution, error if math.isfinite(error) else math.inf
        row_tolerance, least_terms = ROW_ALLOWANCE * tolerance, LEAST_TERMS * max_norm(rhs)
        if not self.m or row_tolerance >= 1 or max_norm(residual) <= row_tolerance * least_terms:
            return solution, error
        terms = self._matrix.term_sizes(solution) + np.abs(rhs) + least_terms
        if max_norm(residual / terms) <= row_tolerance:
            return solution, error
        solution, weighted = refine(
            lambda vector: self._multiply(vector) / terms,
            lambda vector: self._precondition(vector * terms),
            rhs / terms,
            solution,
            residual / terms,
            row_tolerance,
        )
        if self._formulation.pivots:  # no other factorisation would do better
            return solution, error
        return solution, max(error, max_norm(weighted) / ROW_ALLOWANCE)
