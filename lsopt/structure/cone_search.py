"""The constraints that are second-order cones: q(x) ≤ u v, with q ≥ 0 convex, and u, v ≥ 0.

q is a sum of squares, a constant and a semidefinite form. u and v are affine, perhaps the same,
and have their signs from the variables' bounds. Their product is the cone's large side.
"""

import math

import numpy as np

from lsopt.arrays import Floats, Indices, Ints, Mask
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.autodiff.composition import QUADRATIC
from lsopt.autodiff.expansion import Structure, Summands
from lsopt.autodiff.graph import LinearTerms
from lsopt.core.affine import Affine
from lsopt.core.problem import Bounds, Problem
from lsopt.core.sparsity import Pattern
from lsopt.jit import kernel
from lsopt.runtime import ranks
from lsopt.structure.convexity import products_of
from lsopt.structure.quadratic_forms import LinearProducts, are_semidefinite
from lsopt.transform.cones import Cones


def cones_in(problem: Problem) -> Cones | None:
    """The link that restates them; None if no rank has any."""
    with ranks.alone():
        found = _find(problem)
    if not ranks.any(found is not None):
        return None
    none = Affine(Pattern.empty((0, problem.n)), np.zeros(0), np.zeros(0))
    return Cones(problem, *(found or (np.zeros(0, np.intp), none)))


def _find(problem: Problem) -> tuple[Indices, Affine] | None:
    """The cones' constraints, and the axis (u + v) / 2 of each."""
    compiled = problem.functions.expressions()
    if not isinstance(compiled, CompiledFunctions):
        return None
    is_candidate, fixed_part = ~problem.functions.linear_constraints, np.zeros(problem.m)
    terms, numbers = compiled.graph.constraints.linear, compiled.graph.numbers
    _keep_candidates(problem.bounds, len(terms.row), terms, numbers, is_candidate, fixed_part)
    if not len(constraints := is_candidate.nonzero()[0]):
        return None

    # From here on, each constraint is sign × (c - bound) ≤ 0.
    structure = compiled.structure(problem.xl, problem.xu)
    roots = compiled.graph.constraints.root[constraints]
    signs = np.where(np.isfinite(problem.cu[constraints]), 1.0, -1.0)
    may_be = (structure.facts.degree[roots] == QUADRATIC) & ~structure.is_convex(roots, signs)
    if not len(constraints := constraints[may_be]):
        return None
    summands, constants = structure.expanded(roots[may_be], signs[may_be])
    bounds = np.where(signs[may_be] > 0, problem.cu[constraints], problem.cl[constraints])
    constants += signs[may_be] * (fixed_part[constraints] - bounds)

    is_cone = (constants >= 0) & _is_pure_with_square(structure, summands, len(constraints))
    summands = summands.select(is_cone[summands.owner])
    sides = _large_sides(structure, summands, len(constraints))
    if not len(sides):
        return None
    sides = sides[_has_nonnegative_rest(structure, summands, sides, len(constraints))]
    if not len(sides):
        return None
    return constraints[summands.owner[sides]], _axes(structure, summands.select(sides))


@kernel
def _keep_candidates(
    b: Bounds, count: int, terms: LinearTerms, numbers: Floats, is_candidate: Mask, fixed: Floats
) -> None:
    """Those with one bound, and no linear term that can vary. `fixed` gets the others' sum."""
    for i in range(b.m):
        if math.isfinite(b.cl[i]) == math.isfinite(b.cu[i]):
            is_candidate[i] = False
    for k in range(count):
        i, slot = terms.row[k], terms.variable[k]
        if slot >= b.n or not b.xl[slot] < b.xu[slot]:
            fixed[i] += terms.coefficient[k] * (b.xl[slot] if slot < b.n else numbers[slot - b.n])
        elif terms.coefficient[k] != 0.0:
            is_candidate[i] = False


def _any_by(owner: Ints, flags: Mask, count: int) -> Mask:
    found = np.zeros(count, np.bool_)
    found[owner[flags]] = True
    return found


def _is_pure_with_square(structure: Structure, summands: Summands, count: int) -> Mask:
    """By constraint: whether all its summands are quadratic, and one of them is a square."""
    owner, _, token = summands
    is_quadratic = structure.facts.degree[token] == QUADRATIC
    has_square = _any_by(owner, structure.facts.shape[token] != 0, count)
    return has_square & ~_any_by(owner, ~is_quadratic, count)


def _large_sides(structure: Structure, summands: Summands, count: int) -> Indices:
    """In each constraint that has one, a summand that the bounds keep at or below zero.

    A cross term of q may be so too, but its variables also have squares. So the summand is taken
    whose variables are used least.
    """
    left, right = structure.factors(summands.token)
    is_negative = summands.weight * structure.signs(left) * structure.signs(right) < 0
    candidates = np.flatnonzero(is_negative)
    owners = summands.owner[candidates]
    if (np.diff(owners) > 0).all():
        return candidates
    uses = _uses(products_of(structure, summands), count)
    candidates = candidates[np.lexsort((uses[candidates], owners))]
    return candidates[np.diff(owners, prepend=-1) > 0]


def _uses(products: LinearProducts, count: int) -> Floats:
    """By product: how many factors of its constraint hold its first factor's commonest variable."""
    variables, columns = products.numbered(count)
    uses = np.bincount(np.concatenate(columns), minlength=variables.nnz).astype(float)
    return products.left.pattern.row_maxima(uses[columns[0]])


def _has_nonnegative_rest(
    structure: Structure, summands: Summands, sides: Indices, count: int
) -> Mask:
    """By large side: whether the other summands of its constraint are never negative together."""
    owner, weight, token = summands
    is_rest = np.isin(owner, owner[sides])
    is_rest[sides] = False
    is_square = structure.is_convex(token, weight)
    has_cross_terms = _any_by(owner, is_rest & ~is_square, count)
    if not has_cross_terms.any():
        return np.ones(len(sides), np.bool_)
    is_tested = is_rest & has_cross_terms[owner]
    products = products_of(structure, summands.select(is_tested))
    has_offset = (products.left.offsets != 0) | (products.right.offsets != 0)
    # Semidefinite says nothing of the sign where there are offsets, so only squares may have them.
    is_refused = _any_by(products.owner, has_offset & ~is_square[is_tested], count)
    form = products.select(~has_offset & ~is_refused[products.owner])
    return (are_semidefinite(form, count) & ~is_refused)[owner[sides]]


def _axes(structure: Structure, products: Summands) -> Affine:
    """t = (u + v) / 2, where u and v share the product's weight evenly."""
    halves = np.sqrt(np.abs(products.weight)) / 2
    u, v = (
        structure.affine(factor).times(structure.signs(factor) * halves)
        for factor in structure.factors(products.token)
    )
    return u.plus(v)
