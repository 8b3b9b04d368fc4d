"""Solves with the factors of a regularised form, refined against the true system."""

import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, dot, larger, peak
from lsopt.core.monitor import Usage
from lsopt.core.space import UNSHARED
from lsopt.jit import kernel
from lsopt.linalg.equilibration import Equilibrated
from lsopt.linalg.formulation import KktForm
from lsopt.linalg.krylov import KrylovDirections, refine

LOOSEST_TOLERANCE = 1e-5
ROW_ALLOWANCE = 1e4  # a single row's backward error may be this many times the tolerance
LEAST_TERMS = 1e-5  # of the right-hand side's peak: a row with smaller terms is judged by this


class LowRank(NamedTuple):
    """Adds basisᵀ core⁻¹ basis to H, which must leave H positive definite."""

    basis: Floats
    core: Floats


class Refined:
    """`form` holds the factors of `matrix`. A low-rank term enters by Woodbury's formula.

    Across ranks a shared entry counts on each, which is as good a norm as any.
    """

    def __init__(
        self,
        matrix: Equilibrated,
        low_rank: LowRank | None,
        form: KktForm,
        usage: Usage,
        has_constraints: bool,
    ) -> None:
        self._matrix, self._low_rank, self._form, self._usage = matrix, low_rank, form, usage
        self._n, self._has_constraints = matrix.n, has_constraints
        self._known = KrylovDirections()
        if low_rank:
            padded = np.pad(low_rank.basis, ((0, 0), (0, matrix.size - matrix.n)))
            self._solved_basis = np.array([form.solve(row) for row in padded])
            capacitance = low_rank.core + padded @ self._solved_basis.T
            self._inverse_capacitance = np.linalg.pinv(capacitance, rcond=1e-30)

    def precondition(self, rhs: Floats) -> Floats:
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
        self, top: Floats, bottom: Floats, tolerance: float, refinement: float, backward: bool
    ) -> tuple[Floats, float]:
        """The equilibrated solution and its error.

        That is of the whole, and of each row beside that row's own terms: a row whose terms are
        all small can be quite wrong without showing in a norm.
        """
        rhs, squared, largest = self._matrix.scaled(top, bottom)
        squared, largest = UNSHARED.reduce((squared, largest), 1)
        if not (size := math.sqrt(squared)):
            return np.zeros(len(rhs)), 0.0
        solution = self.precondition(rhs)
        residual = self._multiply(solution)
        squared, worst = UNSHARED.reduce(_subtract_from(len(rhs), rhs, residual), 1)
        if backward:
            size = max(size, UNSHARED.norm(solution[: self._n]))
        if (error := math.sqrt(squared) / size) > refinement * tolerance:
            operators = (self._multiply, self.precondition)
            target = refinement * tolerance * size
            solution, residual = refine(*operators, rhs, solution, residual, target, self._known)
            squared, worst = UNSHARED.reduce(_norms(len(rhs), residual), 1)
            error = math.sqrt(squared) / size
        if not error <= max(tolerance, LOOSEST_TOLERANCE):
            return solution, error if math.isfinite(error) else math.inf
        row_tolerance, least_terms = ROW_ALLOWANCE * tolerance, LEAST_TERMS * largest
        if backward or not self._has_constraints or row_tolerance >= 1:
            return solution, error
        if worst <= row_tolerance * least_terms:
            return solution, error
        solution, of_rows = self._by_rows(rhs, solution, residual, least_terms, row_tolerance)
        return solution, max(error, of_rows / ROW_ALLOWANCE)

    def _by_rows(
        self, rhs: Floats, solution: Floats, residual: Floats, least_terms: float, tolerance: float
    ) -> tuple[Floats, float]:
        """With the error of the worst row, if another factorisation might lessen that."""
        terms = self._matrix.term_sizes(solution)
        if UNSHARED.max(_worst_row(len(rhs), rhs, residual, least_terms, terms)) <= tolerance:
            return solution, 0.0
        solution, weighted = refine(
            lambda vector: self._multiply(vector) / terms,
            lambda vector: self.precondition(vector * terms),
            rhs / terms,
            solution,
            residual / terms,
            tolerance,
        )
        return solution, 0.0 if self._form.is_conclusive else UNSHARED.max_norm(weighted)


@kernel
def _norms(size: int, vector: Floats) -> tuple[float, float]:
    """The squared norm, and the largest magnitude."""
    return dot(0, size, vector, vector), peak(size, vector)


@kernel
def _subtract_from(size: int, rhs: Floats, image: Floats) -> tuple[float, float]:
    """Turns the image into the residual, and returns its norms."""
    for k in range(size):
        image[k] = rhs[k] - image[k]
    return _norms(size, image)


@kernel
def _worst_row(size: int, rhs: Floats, residual: Floats, least: float, terms: Floats) -> float:
    """Also completes the terms."""
    worst = 0.0
    for k in range(size):
        terms[k] = terms[k] + abs(rhs[k]) + least
        worst = larger(worst, abs(residual[k]) / terms[k])
    return worst
