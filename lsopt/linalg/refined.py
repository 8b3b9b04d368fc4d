"""Solves with the factors of a regularised form, refined against the true system."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.core.monitor import Usage
from lsopt.linalg.equilibration import Equilibrated
from lsopt.linalg.formulation import KktForm
from lsopt.linalg.krylov import KrylovDirections, refine
from lsopt.runtime import ranks

LOOSEST_TOLERANCE = 1e-5
ROW_ALLOWANCE = 1e4  # a single row's backward error may be this many times the tolerance
LEAST_TERMS = 1e-5  # of the right-hand side's peak: a row with smaller terms is judged by this


class LowRank(NamedTuple):
    """Adds basisᵀ core⁻¹ basis to H, which must leave H positive definite."""

    basis: Floats
    core: Floats


class Refined:
    """`form` holds the factors of `matrix`. A low-rank term enters by Woodbury's formula."""

    def __init__(
        self, matrix: Equilibrated, low_rank: LowRank | None, form: KktForm, usage: Usage
    ) -> None:
        self._matrix, self._low_rank, self._form, self._usage = matrix, low_rank, form, usage
        n, m = len(matrix.blocks.primal), len(matrix.blocks.dual)
        self._n = n
        self._has_constraints = ranks.any(m)
        self._known = KrylovDirections()
        if low_rank:
            padded = np.pad(low_rank.basis, ((0, 0), (0, m)))
            self._solved_basis = np.array([form.solve(row) for row in padded])
            capacitance = low_rank.core + padded @ self._solved_basis.T
            self._inverse_capacitance = np.linalg.pinv(capacitance, rcond=1e-30)

    def _precondition(self, rhs: Floats) -> Floats:
        self._usage.solves += 1
        solution = self._form.solve(rhs)
        if self._low_rank:
            weights = self._inverse_capacitance @ (self._low_rank.basis @ solution[: self._n])
            solution -= weights @ self._solved_basis
        return solution

    def _multiply(self, vector: Floats) -> Floats:
        result = self._matrix.multiply(vector)
        if self._low_rank:
            basis, core = self._low_rank
            result[: self._n] += np.linalg.solve(core, basis @ vector[: self._n]) @ basis
        return result

    def solve(
        self, rhs: Floats, tolerance: float, refinement: float = 1.0, backward: bool = False
    ) -> tuple[Floats, float]:
        """The solution and its error: of the whole, and of each row beside that row's own terms.

        A row whose terms are all small can be quite wrong without showing in a norm.
        """
        if not (size := ranks.norm(rhs)):
            return np.zeros_like(rhs), 0.0
        solution = self._precondition(rhs)
        residual = rhs - self._multiply(solution)
        if backward:
            size = max(size, ranks.norm(solution[: self._n]))
        if (error := ranks.norm(residual) / size) > refinement * tolerance:
            operators = (self._multiply, self._precondition)
            target = refinement * tolerance * size
            solution, residual = refine(*operators, rhs, solution, residual, target, self._known)
            error = ranks.norm(residual) / size
        if not error <= max(tolerance, LOOSEST_TOLERANCE):
            return solution, error if math.isfinite(error) else math.inf
        row_tolerance, least_terms = ROW_ALLOWANCE * tolerance, LEAST_TERMS * max_norm(rhs)
        if (
            backward
            or not self._has_constraints
            or row_tolerance >= 1
            or max_norm(residual) <= row_tolerance * least_terms
        ):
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
        if self._form.pivots:  # no other factorisation would do better
            return solution, error
        return solution, max(error, max_norm(weighted) / ROW_ALLOWANCE)
