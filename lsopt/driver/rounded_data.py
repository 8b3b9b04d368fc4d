"""Contradictions that are only rounding in the user's data, such as x ≥ 0 with x ≤ -2e-14.

As everywhere, rounding is a share of a constraint's terms. Here the variables are zero, so their
terms are taken at the move that changes another constraint, or the objective, by all of its own.
"""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import EPSILON, UNRESOLVED, Floats, Mask
from lsopt.core.problem import Problem
from lsopt.core.scales import magnitudes
from lsopt.driver.prepare import given_scales, holds_as_written
from lsopt.driver.run import Run
from lsopt.explain.diagnosis import of_all_ranks
from lsopt.options import Options
from lsopt.result import Finding
from lsopt.runtime import ranks
from lsopt.runtime.records import replace
from lsopt.termination.fading import constraint_terms

_DETAIL = "is out of reach by {:.2g}, which is taken for rounding in the data"


class Widening(NamedTuple):
    problem: Problem  # with the bounds moved that are just off zero
    misses: Floats  # by how much, for each constraint
    overlaps: Floats  # and for each variable


def widening(problem: Problem, conflict: Mask, options: Options) -> Widening | None:
    """Only crossed bounds count, and a conflict in which no constraint has slack at zero."""
    _, variable_units, constraint_units = given_scales(problem, options)
    is_crossed = (problem.xl > problem.xu) & ((problem.xl == 0) | (problem.xu == 0))
    is_crossed &= problem.xl - problem.xu <= options.constr_viol_tol * variable_units
    origin = np.clip(0.0, problem.xl, problem.xu) * ~is_crossed
    levels = problem.functions.constraints(origin)
    slack = np.minimum(levels - problem.cl, problem.cu - levels)
    has_slack = problem.c_space.any(conflict & (slack > UNRESOLVED * constraint_units))
    misses = magnitudes(problem.violation(levels))
    is_missed = conflict & (misses > 0) & (misses <= options.constr_viol_tol * constraint_units)
    is_missed &= not has_slack
    if not ranks.any(is_missed.any() or is_crossed.any()):
        return None
    is_equality = problem.cl == problem.cu
    widened = replace(
        problem,
        xl=np.where(is_crossed, 0.0, problem.xl),
        xu=np.where(is_crossed, 0.0, problem.xu),
        cl=np.where(is_missed & (is_equality | (levels < problem.cl)), levels, problem.cl),
        cu=np.where(is_missed & (is_equality | (levels > problem.cu)), levels, problem.cu),
    )
    return Widening(widened, misses * is_missed, np.where(is_crossed, problem.xl - problem.xu, 0.0))


def as_rounding(widened: Widening, conflict: Mask, x: Floats, options: Options) -> list[Finding]:
    """A finding for each bound that was moved; none unless all the moves are rounding at x."""
    problem, misses, overlaps = widened
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    scales = _carrying_moves(problem, conflict, x)
    scales = np.where(scales < np.inf, scales, given_scales(problem, options).variables)
    missed, variables = np.flatnonzero(misses).tolist(), np.flatnonzero(overlaps).tolist()
    terms = pattern.dot(magnitudes(functions.jacobian(scales)), scales) + constraint_terms(
        problem, x
    )
    terms[missed] += [problem.written_bound(i) for i in missed]
    if ranks.any((misses > UNRESOLVED * terms).any() or (overlaps > UNRESOLVED * scales).any()):
        return []
    findings = [
        Finding(kind, name(k), float(amounts[k]), _DETAIL.format(amounts[k]))
        for kind, name, amounts, chosen in (
            ("row", problem.names.constraint, misses, missed),
            ("variable", problem.names.variable, overlaps, variables),
        )
        for k in chosen
    ]
    return of_all_ranks(findings)


def _carrying_moves(problem: Problem, conflict: Mask, x: Floats) -> Floats:
    """Infinite for a variable that enters nothing but the conflict."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    weights = magnitudes(~conflict / constraint_terms(problem, x))
    in_constraints = pattern.transposed_dot(magnitudes(functions.jacobian(x)), weights)
    gradient = magnitudes(functions.gradient(x))
    terms = abs(functions.objective(x)) + problem.x_space.dot(gradient, np.abs(x))
    return np.asarray(1 / (in_constraints + magnitudes(gradient / terms)))


def without_floors(problem: Problem) -> Problem | None:
    """With zero for each lower bound that only says "positive", as 1e-20 does beside 1.

    An equilibrium's true trace may lie below such a bound. None if there is no such bound.
    """
    is_floor = (problem.xl > 0) & (problem.xl < EPSILON * np.minimum(problem.xu, 1.0))
    is_floor &= np.isfinite(problem.xu)
    return (
        replace(problem, xl=np.where(is_floor, 0.0, problem.xl))
        if problem.x_space.any(is_floor)
        else None
    )


def on_floors(run: Run, problem: Problem, options: Options) -> Run:
    """Back within the bounds, unless a constraint such as a logarithm's would then be far out."""
    raised = np.maximum(run.x, problem.xl)
    if not run.status.success:
        return run._replace(x=raised)
    x = raised if holds_as_written(problem, raised, options) else run.x
    return run._replace(x=x, findings=run.findings + _below_floors(problem, run.x))


def _below_floors(problem: Problem, x: Floats) -> list[Finding]:
    text = "has its root at {:.2g}, below a bound of {:.2g}, which is taken for zero"
    return of_all_ranks(
        [
            Finding(
                "variable", problem.names.variable(j), float(x[j]), text.format(x[j], problem.xl[j])
            )
            for j in np.flatnonzero(x < problem.xl).tolist()
        ]
    )
