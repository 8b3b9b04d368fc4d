"""The forms in which an augmented system can be solved, as the levels of its ladder."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from lsopt.core.sparsity import Pattern
from lsopt.errors import OptionError
from lsopt.linalg import backends
from lsopt.linalg.factoriser import Factoriser
from lsopt.linalg.formulation import (
    MAX_BORDER,
    CondensedForm,
    KktForm,
    NormalEquations,
    cheapest_condensed,
    dense_rows,
    suits_normal_equations,
)
from lsopt.linalg.iterative import Iterative
from lsopt.linalg.ladder import Level
from lsopt.linalg.paired import Paired
from lsopt.linalg.parts import PivotedPart, SupernodalPart
from lsopt.runtime import memory, ranks

MAX_DENSE_SIZE = 5000
NEARLY_FULL = 0.15  # the share of its entries from which a matrix is pivoted as a dense one
FURTHER_REFINEMENT = 1e-4  # times the tolerance

Plan = list[Callable[[], KktForm]]


def levels(hessian: Pattern, jacobian: Pattern, backend: str) -> list[Level]:
    """Cheapest first. Each form but the last comes again with more refinement."""
    plan = _in_parts if ranks.size() > 1 else _factorised
    *others, last = map(_on_demand, plan(hessian, jacobian, backend))
    iterative = _on_demand(partial(Iterative, hessian, jacobian))
    ladder = []
    for form in (iterative, *others):
        for refinement in (1.0, FURTHER_REFINEMENT):
            ladder.append(Level(form, refinement, factorises=form is not iterative))
    return [*ladder, Level(last)]


def _on_demand(build: Callable[[], KktForm]) -> Callable[[], KktForm]:
    """The form is analysed at its first use, and kept."""
    return cache(partial(memory.on_all_ranks, build))


def _in_parts(hessian: Pattern, jacobian: Pattern, name: str) -> Plan:
    """The ranks must agree on these, so only the whole's size decides."""
    patterns, size = (hessian, jacobian), jacobian.space.size(sum(jacobian.shape))
    pivoting = partial(CondensedForm, *patterns, np.ones(jacobian.shape[0], np.bool_), PivotedPart)
    if _backend(name, size).pivots:
        return [pivoting]
    return [*_condensed_forms(patterns, SupernodalPart, size), pivoting]


def _factorised(hessian: Pattern, jacobian: Pattern, name: str) -> Plan:
    patterns, size = (hessian, jacobian), sum(jacobian.shape)
    backend, everything = _backend(name, size), np.ones(jacobian.shape[0], np.bool_)
    if backend.pivots:
        return [partial(CondensedForm, *patterns, everything, backend)]
    plan: Plan = []
    if suits_normal_equations(*patterns):
        plan.append(partial(NormalEquations, *patterns, backend))
    plan += _condensed_forms(patterns, backend, size)
    is_full = size <= MAX_DENSE_SIZE and hessian.nnz + jacobian.nnz > NEARLY_FULL * size**2
    pivoting: list[type[Factoriser]]
    pivoting = [backends.Dense] if is_full else [Paired, backends.Feral]
    return plan + [partial(CondensedForm, *patterns, everything, each) for each in pivoting]


def _condensed_forms(
    patterns: tuple[Pattern, Pattern], backend: type[Factoriser], size: int
) -> Plan:
    condensed = cache(partial(_condensed, backend, *patterns))
    if size <= MAX_DENSE_SIZE:  # then pivoting is cheap enough to come next
        return [condensed]
    return [condensed, lambda: condensed().less_regularised()]


def _condensed(backend: type[Factoriser], hessian: Pattern, jacobian: Pattern) -> CondensedForm:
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
