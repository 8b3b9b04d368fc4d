"""What the user can change, when constraints do not hold: fixed variables, and other inputs.

Multipliers y weigh the constraints into one that is violated. An input p then counts by
|yᵀ ∂c/∂p × p|, which is what that one gains for a relative change of p, in any units.
"""

import numpy as np

from lsopt.arrays import Floats, Mask, finite_part
from lsopt.core.problem import Inputs, Problem
from lsopt.explain.decomposition import Part, decomposition, square_part
from lsopt.explain.diagnosis import MOST_FOUND, largest
from lsopt.result import Finding

CANCELLED = 1e-6  # a share of its own terms, below which an input has no influence
MINOR = 1e-3  # a share of the weightiest input's


def culprits(problem: Problem, x: Floats, y: Floats) -> list[Finding]:
    """Without multipliers, only the count of equations can be blamed."""
    whole = square_part(problem)
    over = decomposition(problem, whole).over if whole.equations else whole
    has_multipliers = bool(y.any())
    is_at_fault = over.constraints & (y != 0) if has_multipliers else over.constraints
    if not (has_multipliers or is_at_fault.any()):
        return []
    inputs = problem.inputs()
    derivatives, of_bounds = _influence(problem, inputs, x, y)
    findings, weights = [], np.abs(derivatives * inputs.values) if inputs else np.zeros(0)
    if is_at_fault.any():
        findings.append(count_finding(whole, over))
        is_fixed = fixed_in(inputs, over) & ((derivatives != 0) | (not has_multipliers))
        findings += fixed_variables(inputs, is_fixed, weights)
        findings += fixed_by_bounds(problem, over, of_bounds != 0 if has_multipliers else None)
        weights = weights * ~is_fixed
    for k in largest(weights, MINOR * weights.max(initial=0.0)) if inputs else ():
        assert inputs
        number = float(inputs.values[k])
        detail = f"is {'fixed at ' * bool(inputs.is_variable[k])}{number:.6g}"
        findings.append(Finding("input", inputs.name(k), number, detail))
    return findings


def _influence(
    problem: Problem, inputs: Inputs | None, x: Floats, y: Floats
) -> tuple[Floats, Floats]:
    """Of each input, and of each variable.

    The returned point may have switched a term off, as at a flow of zero. So the larger derivative
    there and at the start counts.
    """
    pattern = problem.functions.jacobian_pattern
    jacobian = finite_part(problem.functions.jacobian(x))
    z = _uncancelled(
        pattern.transposed_dot(jacobian, y), pattern.transposed_dot(np.abs(jacobian), np.abs(y))
    )
    if not inputs:
        return np.zeros(0), z
    start = np.clip(problem.x0, problem.xl, problem.xu)
    here, there = (np.abs(_uncancelled(*inputs.derivatives(at, y, z))) for at in (x, start))
    return np.maximum(here, there), z


def _uncancelled(sums: Floats, terms: Floats) -> Floats:
    return np.where(np.abs(sums) > CANCELLED * terms, sums, 0.0)


def count_finding(whole: Part, over: Part) -> Finding:
    """Of a model that has an over-determined part."""
    detail = f"The model has {whole.in_words()}"
    if (over.equations, over.unknowns) == (whole.equations, whole.unknowns):
        detail += ", so it is over-determined"
    else:
        detail += f", and a part with {over.in_words()} is over-determined"
    return Finding("count", "", float(whole.unknowns - whole.equations), detail)


def fixed_in(inputs: Inputs | None, part: Part) -> Mask:
    """By input: whether it is a fixed variable in those constraints."""
    return (
        inputs.is_variable & (inputs.uses(part.constraints) > 0)
        if inputs
        else np.zeros(0, np.bool_)
    )


def fixed_variables(inputs: Inputs | None, is_fixed: Mask, weights: Floats) -> list[Finding]:
    chosen = largest(np.where(is_fixed, weights, -1.0), -1.0, MOST_FOUND)
    return [_fixed(inputs.name(k), float(inputs.values[k])) for k in chosen] if inputs else []


def fixed_by_bounds(problem: Problem, part: Part, among: Mask | None = None) -> list[Finding]:
    """A file has no other fixed variables."""
    is_fixed = (problem.xl == problem.xu) & problem.variables_in(part.constraints)
    columns = np.flatnonzero(is_fixed if among is None else is_fixed & among)[:MOST_FOUND]
    return [_fixed(problem.names.variable(j), float(problem.xl[j])) for j in columns.tolist()]


def _fixed(name: str, number: float) -> Finding:
    return Finding("fixed variable", name, number, f"is fixed at {number:.6g}")
