"""A proof that a problem's constraints and objective are convex, within its variables' bounds."""

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.autodiff.composition import QUADRATIC
from lsopt.autodiff.expansion import Structure, Summands
from lsopt.core.problem import Problem
from lsopt.runtime import ranks
from lsopt.structure.quadratic_forms import LinearProducts, are_semidefinite
from lsopt.transform.cones import ConvexCones


def is_convex(problem: Problem, constraints: Mask, with_objective: bool) -> bool:
    """Whether these constraints leave a convex set, and any local optimum on it is global.

    True is a proof, and False proves nothing. All ranks get the same answer.
    """
    with np.errstate(all="ignore"), ranks.alone():
        has_objective = with_objective and problem.has_objective
        is_proven = _is_own_part_convex(problem, constraints, has_objective)
    return ranks.all(is_proven)


def _is_own_part_convex(problem: Problem, constraints: Mask, with_objective: bool) -> bool:
    functions = problem.functions
    is_curved = constraints & ~functions.linear_constraints
    if isinstance(functions, ConvexCones):
        is_curved[functions.rows] = False
        functions = functions.as_written
    # c ≤ cu needs a convex c, and c ≥ cl a concave one.
    above = np.flatnonzero(is_curved & np.isfinite(problem.cu))
    below = np.flatnonzero(is_curved & np.isfinite(problem.cl))
    if not (len(above) or len(below) or with_objective):
        return True
    compiled = functions.expressions()
    if not isinstance(compiled, CompiledFunctions):
        return False
    graph = compiled.graph
    objective = graph.objective.root[: int(with_objective)]
    groups = graph.constraints.root[above], graph.constraints.root[below], objective
    roots = np.concatenate(groups)
    signs = np.repeat([1.0, -1.0, problem.sense], [len(group) for group in groups])
    if compiled.are_lifted(roots).any():
        return False
    return _are_convex(compiled.structure(problem.xl, problem.xu), roots, signs)


def _are_convex(structure: Structure, roots: Ints, signs: Floats) -> bool:
    """Each sign × root must be a convex quadratic, plus summands that are convex on their own."""
    is_open = ~structure.is_convex(roots, signs)
    if not is_open.any():
        return True
    summands, constants = structure.expanded(roots[is_open], signs[is_open])
    is_quadratic = structure.facts.degree[summands.token] == QUADRATIC
    others = summands.select(~is_quadratic)
    if not (np.isfinite(constants).all() and np.isfinite(others.weight).all()):
        return False
    if not structure.is_convex(others.token, others.weight).all():
        return False
    products = products_of(structure, summands.select(is_quadratic))
    return bool(are_semidefinite(products, len(constants)).all())


def products_of(structure: Structure, quadratic: Summands) -> LinearProducts:
    left, right = map(structure.affine, structure.factors(quadratic.token))
    return LinearProducts(quadratic.owner, quadratic.weight, left, right)
