"""Contradictions that are only rounding in the user's data, such as x ≥ 0 with x ≤ -2e-14.

A modelling language has folded the constants, so the terms that left such a remainder are lost.
What the variables do in the rest of the model must tell whether it is small.
"""

from dataclasses import replace

import numpy as np

from lsopt.arrays import EPSILON, UNRESOLVED, Floats, Mask, finite_part, is_short
from lsopt.core.problem import Problem
from lsopt.core.sizes import magnitudes
from lsopt.driver.attempts import keeps_feasible
from lsopt.explain.diagnosis import of_all_ranks
from lsopt.options import Options
from lsopt.result import Finding
from lsopt.runtime import ranks
from lsopt.scaling.variables import variable_sizes

_DETAIL = "is out of reach by {:.2g}, which is taken for rounding in the data"


def without_rounding(
    problem: Problem, conflict: Mask, options: Options
) -> tuple[Problem, list[Finding]]:
    """With the bounds widened that are off zero by rounding alone, and a finding for each.

    Only crossed bounds count, and the rows of a conflict in which no row leaves real room at zero.
    """
    is_crossed = (problem.xl > problem.xu) & ((problem.xl == 0) | (problem.xu == 0))
    overlap = np.where(is_crossed, problem.xl - problem.xu, 0.0)
    origin = np.clip(0.0, problem.xl, problem.xu) * ~is_crossed
    levels = problem.functions.constraints(origin)
    room = np.minimum(levels - problem.cl, problem.cu - levels)
    has_room = (room > 0) & ~_is_rounding(room, np.ones(problem.m))
    miss = magnitudes(problem.violation(levels)) * (conflict & (not ranks.any(conflict & has_room)))
    if not ranks.any(miss.any() or overlap.any()):
        return problem, []

    def widened(rows: Mask, variables: Mask) -> Problem:
        is_equality = problem.cl == problem.cu
        return replace(
            problem,
            xl=np.where(variables, 0.0, problem.xl),
            xu=np.where(variables, 0.0, problem.xu),
            cl=np.where(rows & (is_equality | (levels < problem.cl)), levels, problem.cl),
            cu=np.where(rows & (is_equality | (levels > problem.cu)), levels, problem.cu),
        )

    # A width of zero says nothing of a variable's size.
    opened = widened(miss > 0, is_crossed)
    opened = replace(opened, xu=np.where(is_crossed | (opened.xl == opened.xu), np.inf, opened.xu))
    with_hessian = problem.functions.has_hessian and options.uses_hessian
    sizes = variable_sizes(opened, origin, not keeps_feasible(options), with_hessian)
    pattern, jacobian = problem.functions.jacobian_pattern, problem.functions.jacobian(sizes)
    reach = pattern.dot(np.abs(finite_part(jacobian)), sizes) + np.abs(levels)
    rows, variables = _is_rounding(miss, reach), _is_rounding(overlap, sizes)
    findings = [
        Finding(kind, name(k), float(gaps[k]), _DETAIL.format(gaps[k]))
        for kind, name, gaps, chosen in (
            ("row", problem.names.row, miss, rows),
            ("variable", problem.names.variable, overlap, variables),
        )
        for k in np.flatnonzero(chosen).tolist()
    ]
    return widened(rows, variables), of_all_ranks(findings)


def without_floors(problem: Problem) -> Problem | None:
    """With zero for each lower bound that only says "positive", as 1e-20 does beside 1.

    An equilibrium's true trace may lie below such a bound. None if there is no such bound.
    """
    is_floor = (problem.xl > 0) & (problem.xl < EPSILON * np.minimum(problem.xu, 1.0))
    is_floor &= np.isfinite(problem.xu)
    return replace(problem, xl=np.where(is_floor, 0.0, problem.xl)) if ranks.any(is_floor) else None


def below_floors(problem: Problem, x: Floats) -> list[Finding]:
    text = "has its root at {:.2g}, below a bound of {:.2g}, which is taken for zero"
    return of_all_ranks(
        [
            Finding(
                "variable", problem.names.variable(j), float(x[j]), text.format(x[j], problem.xl[j])
            )
            for j in np.flatnonzero(x < problem.xl).tolist()
        ]
    )


def _is_rounding(gaps: Floats, sizes: Floats) -> Mask:
    share = np.where(is_short(gaps), Options.tol, UNRESOLVED)
    return np.asarray((gaps > 0) & (gaps <= share * sizes))
