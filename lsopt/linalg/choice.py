"""The forms in which an augmented system can be factorised, and whose turn it is."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from lsopt.core.sparsity import Pattern
from lsopt.errors import OptionError
from lsopt.linalg import backends
from lsopt.linalg.factoriser import Factoriser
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
from lsopt.linalg.parts import PivotedPart, SupernodalPart
from lsopt.runtime import ranks

MAX_DENSE_SIZE = 5000
NEARLY_FULL = 0.15  # the share of its entries from which a matrix is pivoted as a dense one
ITERATIVE = 0  # the first stage; the factorisations follow
LONGEST_REST = 15  # factorisations that a form which keeps failing sits out


def forms(hessian: Pattern, jacobian: Pattern, backend: str) -> list[Callable[[], Form]]:
    """By stage: cheapest first, and the last one pivots. Each is analysed at its first use."""
    iterative = cache(partial(Iterative, hessian, jacobian))
    if ranks.size() > 1:
        return [iterative, *map(cache, _in_parts(hessian, jacobian, backend))]
    return [iterative, *map(cache, _factorised(hessian, jacobian, backend))]


def _in_parts(hessian: Pattern, jacobian: Pattern, name: str) -> list[Callable[[], Form]]:
    """The ranks must agree on these, so only the whole's size decides."""
    patterns, size = (hessian, jacobian), ranks.count(sum(jacobian.shape), jacobian.shared)
    pivoting = partial(Formulation, *patterns, np.ones(jacobian.shape[0], np.bool_), PivotedPart)
    if _backend(name, size).pivots:
        return [pivoting]
    return [*_condensed_forms(patterns, SupernodalPart, size), pivoting]


def _factorised(hessian: Pattern, jacobian: Pattern, name: str) -> list[Callable[[], Form]]:
    patterns, size = (hessian, jacobian), sum(jacobian.shape)
    backend, everything = _backend(name, size), np.ones(jacobian.shape[0], np.bool_)
    if backend.pivots:
        return [partial(Formulation, *patterns, everything, backend)]
    plan: list[Callable[[], Form]] = []
    if suits_normal_equations(*patterns):
        plan.append(partial(NormalEquations, *patterns, backend))
    plan += _condensed_forms(patterns, backend, size)
    is_full = size <= MAX_DENSE_SIZE and hessian.nnz + jacobian.nnz > NEARLY_FULL * size**2
    pivoting = backends.Dense if is_full else backends.Feral
    return [*plan, partial(Formulation, *patterns, everything, pivoting)]


def _condensed_forms(
    patterns: tuple[Pattern, Pattern], backend: type[Factoriser], size: int
) -> list[Callable[[], Form]]:
    condensed = cache(partial(_condensed, backend, *patterns))
    if size <= MAX_DENSE_SIZE:  # then pivoting is cheap enough to come next
        return [condensed]
    return [condensed, lambda: condensed().less_regularised()]


def _condensed(backend: type[Factoriser], hessian: Pattern, jacobian: Pattern) -> Formulation:
    kept = dense_rows(hessian, jacobian)
    if kept.sum() > MAX_BORDER and not backend.counts_inertia:
        backend = backends.CholmodLdl
    return cheapest_condensed(hessian, jacobian, kept, backend)


def _backend(name: str, size: int) -> type[Factoriser]:
    if name.startswith("cholmod") and not backends.cholmod_available():
        raise OptionError(f"linear_solver={name} needs scikit-sparse: install the cholmod extra")
    if name == "dense" and size > MAX_DENSE_SIZE:
        raise OptionError(f"linear_solver=dense takes {MAX_DENSE_SIZE} equations, not {size}")
    if name == "qdldl":  # a released value, which asks for LDLᵀ without pivoting
        return backends.Supernodal
    if name != "auto":
        return backends.BACKENDS[name]
    return backends.Dense if size <= backends.DENSE_SIZE else backends.Supernodal


@dataclass
class Rests:
    """By stage: how many factorisations its form sits out, now and after its next failure."""

    left: list[float]
    upcoming: list[int]

    @staticmethod
    def none(stages: int, iterates: bool) -> "Rests":
        rests = Rests([0] * stages, [0] * stages)
        if not iterates:
            rests.retire(ITERATIVE)
        return rests

    def next_stage(self) -> int:
        """For a new matrix."""
        stage = [left <= 0 for left in self.left].index(True)
        self.left = [left - 1 for left in self.left]
        return stage

    def retire(self, stage: int) -> None:
        self.left[stage] = math.inf

    def after_failure(self, stage: int) -> None:
        """The first failure is forgiven."""
        self.left[stage] = max(self.left[stage], self.upcoming[stage])
        self._lengthen(stage)

    def until(self, first: int, trusted: int) -> None:
        """The forms from this one up to the trusted one sit out the next factorisation."""
        for stage in range(first, trusted):
            self._lengthen(stage)
            self.left[stage] = max(self.left[stage], self.upcoming[stage])

    def _lengthen(self, stage: int) -> None:
        self.upcoming[stage] = min(2 * self.upcoming[stage] + 1, LONGEST_REST)
