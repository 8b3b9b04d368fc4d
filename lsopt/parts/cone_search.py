"""The constraints that are second-order cones: q(x) ≤ u v, with q ≥ 0 convex, and u, v ≥ 0.

q is a sum of squares, a constant and a semidefinite form. u and v are affine, perhaps the same,
and have their signs from the variables' bounds. Their product is called the cone's axis here.
"""

import numpy as np

from lsopt.arrays import Floats, Indices, Ints, Mask
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.autodiff.composition import QUADRATIC
from lsopt.autodiff.expansion import Structure, Summands
from lsopt.autodiff.graph import Graph
from lsopt.core.affine import Affine
from lsopt.core.problem import Problem
from lsopt.core.sparsity import Pattern
from lsopt.parts.convexity import products_of
from lsopt.parts.quadratic_forms import Products, are_semidefinite
from lsopt.runtime import ranks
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
    """The cones' constraints, and the factor u of each."""
    is_one_sided = np.isfinite(problem.cl) != np.isfinite(problem.cu)
    rows = np.flatnonzero(is_one_sided & ~problem.functions.linear_rows)
    compiled = problem.functions.expressions()
    if not (len(rows) and isinstance(compiled, CompiledFunctions)):
        return None
    has_free, fixed_part = _linear_part(compiled.graph, problem)
    if not len(rows := rows[~has_free[rows]]):
        return None

    # From here on, each constraint is sign × (c - bound) ≤ 0.
    structure = compiled.structure(problem.xl, problem.xu)
    roots = compiled.graph.constraints.root[rows]
    signs = np.where(np.isfinite(problem.cu[rows]), 1.0, -1.0)
    may_be = (structure.facts.degree[roots] == QUADRATIC) & ~structure.is_convex(roots, signs)
    if not len(rows := rows[may_be]):
        return None
    summands, constants = structure.expanded(roots[may_be], signs[may_be])
    bounds = np.where(signs[may_be] > 0, problem.cu[rows], problem.cl[rows])
    constants += signs[may_be] * (fixed_part[rows] - bounds)

    is_cone = (constants >= 0) & _has_squares_and_products_only(structure, summands, len(rows))
    summands = summands.select(is_cone[summands.owner])
    axes = _axes(structure, summands, len(rows))
    if not len(axes):
        return None
    axes = axes[_has_nonnegative_rest(structure, summands, axes, len(rows))]
    if not len(axes):
        return None
    return rows[summands.owner[axes]], _divisors(structure, summands.select(axes))


def _linear_part(graph: Graph, problem: Problem) -> tuple[Mask, Floats]:
    """By constraint: whether it has a linear term that can vary, and the sum of the fixed ones."""
    row, slot, coefficient = graph.constraints.linear
    is_free = np.append(problem.xl < problem.xu, np.zeros(len(graph.numbers), np.bool_))[slot]
    values = np.where(is_free, 0.0, np.append(problem.xl, graph.numbers)[slot])
    has_free = _any_by(row, is_free & (coefficient != 0), problem.m)
    return has_free, np.bincount(row, coefficient * values, problem.m).astype(float)


def _any_by(owner: Ints, flags: Mask, count: int) -> Mask:
    found = np.zeros(count, np.bool_)
    found[owner[flags]] = True
    return found


def _has_squares_and_products_only(structure: Structure, summands: Summands, count: int) -> Mask:
    owner, weight, token = summands
    is_quadratic = structure.facts.degree[token] == QUADRATIC
    has_square = _any_by(owner, is_quadratic & structure.is_convex(token, weight), count)
    return has_square & ~_any_by(owner, ~is_quadratic, count)


def _axes(structure: Structure, summands: Summands, count: int) -> Indices:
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


def _uses(products: Products, count: int) -> Floats:
    """By product: how many factors of its constraint hold its first factor's commonest variable."""
    variables, columns = products.numbered(count)
    uses = np.bincount(np.concatenate(columns), minlength=variables.nnz).astype(float)
    return products.left.pattern.row_maxima(uses[columns[0]])


def _has_nonnegative_rest(
    structure: Structure, summands: Summands, axes: Indices, count: int
) -> Mask:
    """By axis: whether the other summands of its constraint are never negative together."""
    owner, weight, token = summands
    is_rest = np.isin(owner, owner[axes])
    is_rest[axes] = False
    is_square = structure.is_convex(token, weight)
    has_cross_terms = _any_by(owner, is_rest & ~is_square, count)
    if not has_cross_terms.any():
        return np.ones(len(axes), np.bool_)
    is_tested = is_rest & has_cross_terms[owner]
    products = products_of(structure, summands.select(is_tested))
    has_offset = (products.left.offsets != 0) | (products.right.offsets != 0)
    # Semidefinite says nothing of the sign where there are offsets, so only squares may have them.
    is_refused = _any_by(products.owner, has_offset & ~is_square[is_tested], count)
    form = products.select(~has_offset & ~is_refused[products.owner])
    return (are_semidefinite(form, count) & ~is_refused)[owner[axes]]


def _divisors(structure: Structure, axes: Summands) -> Affine:
    """Of u and v, one that cannot be zero if there is one, or else the one with fewer terms.

    The two share the summand's weight evenly.
    """
    facts, (left, right) = structure.facts, structure.factors(axes.token)
    left_vanishes, right_vanishes = (
        (facts.low[factor] <= 0) & (facts.high[factor] >= 0) for factor in (left, right)
    )
    is_shorter = facts.terms[right] < facts.terms[left]
    chosen = np.where(left_vanishes == right_vanishes, is_shorter, left_vanishes)
    tokens = np.where(chosen, right, left)
    return structure.affine(tokens).times(structure.signs(tokens) * np.sqrt(np.abs(axes.weight)))
