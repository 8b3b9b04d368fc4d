"""Why a solve ended, in the model's own names."""

from itertools import zip_longest

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Indices, Mask, finite_part
from lsopt.autodiff.compiled import CompiledFunctions
from lsopt.core.problem import OBJECTIVE, Problem
from lsopt.explain.decomposition import square_part
from lsopt.explain.singularity import dependent_constraints, null_direction, where_defined
from lsopt.result import Finding, Status
from lsopt.runtime import ranks
from lsopt.runtime.listing import MOST_LISTED
from lsopt.termination.criteria import Criteria
from lsopt.termination.divergence import Origin
from lsopt.termination.residuals import Assessment

MOST_HINTS = 3  # of findings that only hint at a cause
MOST_FOUND = 1000  # of a kind that may take in the whole model
DEPENDS = "depends on other equalities here"
VISIBLE = 1e-6  # a violation
AT_BOUND = 1e-4  # a share of the variable's scale
IN_NULL_SPACE = 1e-3  # the least weight in a null vector that is worth naming


def largest(values: Floats, least: float, most: int = MOST_LISTED) -> list[int]:
    """The indices of the few largest values above `least`."""
    candidates = np.flatnonzero(values > least)
    order = np.argsort(-values[candidates], kind="stable")
    return candidates[order[:most]].tolist()


def of_all_ranks(findings: list[Finding]) -> list[Finding]:
    """By kind, each rank's worst first. What they all find of a shared variable is told once."""
    parts = ranks.gather(findings)
    if len(parts) == 1:
        return findings
    in_turn = [finding for place in zip_longest(*parts) for finding in place if finding]
    unique = {(f.kind, f.name, f.detail): f for f in in_turn}.values()
    kinds = [finding.kind for part in sorted(parts, key=len, reverse=True) for finding in part]
    turn = {kind: k for k, kind in enumerate(dict.fromkeys(kinds))}
    return sorted(unique, key=lambda finding: (turn[finding.kind], finding.value == 0))


def _constraint_finding(problem: Problem, i: int, value: float, x: Floats | None) -> Finding:
    """With a point, it shows the constraint as it was written."""
    lower, upper = problem.cl[i], problem.cu[i]
    nearest = min(max(value, lower), upper)
    if value == nearest:
        return Finding("row", problem.names.constraint(i), 0.0, "is active")
    relation = "=" if lower == upper else ">=" if value < lower else "<="
    shown = "" if x is None else problem.names.as_written(i, x)
    shown = shown or f"it is {value:.6g}, and must be {relation} {nearest:.6g}"
    detail = f"is violated by {abs(value - nearest):.3g} ({shown})"
    return Finding("row", problem.names.constraint(i), float(abs(value - nearest)), detail)


def crossed_bounds(problem: Problem) -> list[Finding]:
    findings = []
    sides = (
        ("variable", problem.names.variable, problem.xl, problem.xu),
        ("row", problem.names.constraint, problem.cl, problem.cu),
    )
    for kind, name, lower, upper in sides if problem.bounds.are_empty() else ():
        is_empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        for k in np.flatnonzero(is_empty)[:MOST_LISTED]:
            detail = f"has bounds that no value meets: lower {lower[k]:.6g}, upper {upper[k]:.6g}"
            findings.append(Finding(kind, name(int(k)), float(lower[k] - upper[k]), detail))
    return findings


def contradictions(constant_constraints: Indices, x: Floats, criteria: Criteria) -> list[Finding]:
    """Bounds that cross, and violated constraints that no free variable enters."""
    problem = criteria.problem
    if (findings := of_all_ranks(crossed_bounds(problem))) or not ranks.any(
        len(constant_constraints)
    ):
        return findings
    values = problem.functions.constraints(x)
    nearest = np.clip(values, problem.cl, problem.cu)
    violation = np.abs(values - nearest) / np.maximum(criteria.units.constraints, np.abs(nearest))
    worst = largest(violation[constant_constraints], criteria.tolerances.violation)
    constraints = constant_constraints[worst]
    return of_all_ranks([_constraint_finding(problem, int(i), values[i], x) for i in constraints])


def explain(
    status: Status, point: Assessment, problem: Problem, criteria: Criteria
) -> list[Finding]:
    return of_all_ranks(_explained(status, point, problem, criteria))


def _explained(
    status: Status, point: Assessment, problem: Problem, criteria: Criteria
) -> list[Finding]:
    if status is Status.infeasible:
        return _conflict(problem, point, criteria)
    if status is Status.evaluation_error:
        return undefined_at(problem, point.x)
    if status in (Status.stalled, Status.iteration_limit):
        causes = of_all_ranks(_kinks(problem, point.x)) or (
            equated_kinks(problem, point.x) + _singularities(problem, point.x)
        )
        return causes + _overflows(problem, point.x) + _worst_residuals(problem, point, criteria)
    if status is Status.time_limit:
        kinks = of_all_ranks(_kinks(problem, point.x)) or equated_kinks(problem, point.x)
        return kinks + _worst_residuals(problem, point, criteria)
    if status is Status.precision_limit:
        return _kinks(problem, point.x) + _worst_residuals(problem, point, criteria, False)
    return _rounded_constraints(problem, point) if status is Status.optimal else []


def runaways(point: Assessment, origin: Origin) -> list[Finding]:
    growth, problem = origin.growth(point.x), origin.problem
    return of_all_ranks(
        [
            Finding(
                "variable",
                problem.names.variable(j),
                float(point.x[j]),
                f"has reached {point.x[j]:.3g}",
            )
            for j in largest(growth, 1e-4 * problem.x_space.max_norm(growth))
        ]
    )


def idle_variables(problem: Problem, x: Floats, is_idle: Mask) -> list[Finding]:
    detail = "no longer matters at {:.3g}; if it should, this is a plateau, so try another start"
    return of_all_ranks(
        [
            Finding("idle variable", problem.names.variable(j), float(x[j]), detail.format(x[j]))
            for j in np.flatnonzero(is_idle)[:MOST_LISTED].tolist()
        ]
    )


def _rounded_constraints(problem: Problem, point: Assessment) -> list[Finding]:
    """Constraints so large that rounding alone leaves them a visible violation."""
    values = problem.functions.constraints(point.x)
    violation = np.abs(problem.violation(values)) * (point.constraint_violation == 0)
    if not problem.c_space.any(violation > VISIBLE):
        return []
    detail = "holds to {:.2g}, the limit of floating-point precision at its magnitude"
    return [
        Finding(
            "row", problem.names.constraint(i), float(violation[i]), detail.format(violation[i])
        )
        for i in largest(violation, VISIBLE)[:MOST_HINTS]
    ]


def _conflict(problem: Problem, point: Assessment, criteria: Criteria) -> list[Finding]:
    """The constraints of the certificate, violated ones first, and the bounds that it relies on."""
    x, y = point.x, point.y
    values = problem.functions.constraints(x)
    constraints = np.flatnonzero(y)
    constraints = constraints[np.argsort(-point.constraint_violation[constraints], kind="stable")]
    nearest = np.clip(values, problem.cl, problem.cu)
    shown = np.where(point.constraint_violation > criteria.tolerances.violation, values, nearest)
    findings = [
        _constraint_finding(problem, i, shown[i], x if place < MOST_HINTS else None)
        for place, i in enumerate(constraints.tolist())
    ]
    return findings + binding_bounds(problem, x, y, criteria.scales.variables)


def binding_bounds(problem: Problem, x: Floats, y: Floats, scales: Floats) -> list[Finding]:
    """Those that a certificate relies on, by what it gains for a relative change of each."""
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    jacobian = finite_part(functions.jacobian(x))
    jt_y = pattern.transposed_dot(jacobian, y)
    terms = pattern.transposed_dot(np.abs(jacobian), np.abs(y))
    bound = np.where(jt_y > 0, problem.xl, problem.xu)
    is_at = np.abs(x - bound) <= AT_BOUND * np.maximum(scales, np.abs(x))
    # Away from its bound, a variable of nonlinear constraints is stopped by their curvature.
    nonlinear_weights = np.abs(y) * ~functions.linear_constraints
    is_curved = pattern.transposed_dot(np.abs(jacobian), nonlinear_weights) > 0
    is_needed = (np.abs(jt_y) > UNRESOLVED * terms) & np.isfinite(bound) & (is_at | ~is_curved)
    # A constraint with a stray weight brings in bounds that could move far, to no effect.
    gains = np.abs(jt_y) * np.maximum(np.maximum(scales, np.abs(x)), np.abs(finite_part(bound)))
    excess = problem.c_space.dot(np.abs(y), np.abs(problem.violation(functions.constraints(x))))
    columns = np.flatnonzero(is_needed & (is_at | (gains > AT_BOUND * excess)))
    # A bound of zero is more often a law of nature than a mistake.
    weights = np.abs(jt_y * np.where(bound == 0, AT_BOUND * scales, bound))[columns]
    findings = []
    for j in columns[np.argsort(-weights, kind="stable")]:
        side = "lower bound" if jt_y[j] > 0 else "upper bound"
        detail = f"{'is at its' if is_at[j] else 'has the'} {side} {bound[j]:.6g}"
        findings.append(Finding(side, problem.names.variable(int(j)), float(bound[j]), detail))
    return findings


def undefined_at(problem: Problem, x: Floats) -> list[Finding]:
    missing = problem.names.missing_data()
    data = [Finding("data", name, np.nan, "is NaN or None") for name in missing]
    return data + _faults(problem, x)


def _faults(problem: Problem, x: Floats) -> list[Finding]:
    functions, name = problem.functions, problem.names.constraint
    if ranks.any(faults := functions.faults(x)[:MOST_LISTED]):
        return [
            Finding(
                "evaluation",
                name(f.constraint),
                f.argument,
                f"applies {f.operation} to {f.argument:.6g}",
            )
            for f in faults
        ]
    pattern = functions.jacobian_pattern
    sums = functions.constraints(x) + pattern.dot(functions.jacobian(x), np.ones(problem.n))
    constraints = np.flatnonzero(~np.isfinite(sums))[:MOST_LISTED].tolist()
    if not np.isfinite(functions.objective(x) + problem.x_space.sum(functions.gradient(x))):
        constraints.insert(0, OBJECTIVE)
    return [
        Finding("evaluation", name(i), np.nan, "has no finite value or derivative")
        for i in constraints
    ]


def _kinks(problem: Problem, x: Floats) -> list[Finding]:
    return [
        Finding(
            "kink",
            problem.names.constraint(kink.constraint),
            kink.argument,
            f"is at a kink of {kink.operation}",
        )
        for kink in problem.functions.kinks(x)[:MOST_HINTS]
    ]


def equated_kinks(problem: Problem, x: Floats) -> list[Finding]:
    """Such a kink can throw the iterates far from itself, so it is named wherever they end."""
    compiled = problem.functions.expressions()
    if not isinstance(compiled, CompiledFunctions):
        return []
    with ranks.alone():
        kinks = compiled.equated_kinks(problem, x)[:MOST_HINTS]
    detail = "has the kink of {} in an equality"
    return [
        Finding(
            "kink",
            problem.names.constraint(kink.constraint),
            kink.argument,
            detail.format(kink.operation),
        )
        for kink in kinks
    ]


def _overflows(problem: Problem, x: Floats) -> list[Finding]:
    detail = "applies {} to {:.6g}, and is about to overflow"
    return [
        Finding(
            "evaluation", problem.names.constraint(f.constraint), f.argument, detail.format(*f[1:])
        )
        for f in problem.functions.overflows(x)[:MOST_HINTS]
    ]


def dependent_rows(problem: Problem, x: Floats) -> list[Finding]:
    part = where_defined(problem, x, square_part(problem))
    pattern = problem.functions.jacobian_pattern
    varies = pattern.dot(np.ones(pattern.nnz), part.variables.astype(float)) > 0
    if not problem.c_space.any(equalities := part.constraints & varies):
        return []
    weights = dependent_constraints(problem, x, part._replace(constraints=equalities))
    return [
        Finding("dependent row", problem.names.constraint(i), float(weights[i]), DEPENDS)
        for i in largest(weights, 0.0)
    ]


def free_variables(problem: Problem, x: Floats, weights: Floats, most: int) -> list[Finding]:
    detail = "is left free by the equalities"
    return [
        Finding("free variable", problem.names.variable(j), float(x[j]), detail)
        for j in largest(weights, 0.0, most)
    ]


def _singularities(problem: Problem, x: Floats) -> list[Finding]:
    """Free variables count only where the equalities are as many as the variables."""
    dependent, part = dependent_rows(problem, x), square_part(problem)
    is_square = problem.c_space.count(part.constraints) >= problem.x_space.count(part.variables)
    if not (ranks.any(dependent) and is_square):
        return dependent
    weights = null_direction(problem, x, where_defined(problem, x, part))[1]
    return dependent + free_variables(problem, x, weights * (weights > IN_NULL_SPACE), MOST_LISTED)


def _worst_residuals(
    problem: Problem, point: Assessment, criteria: Criteria, as_written: bool = True
) -> list[Finding]:
    values = problem.functions.constraints(point.x)
    findings = [
        _constraint_finding(problem, i, values[i], point.x if as_written else None)
        for i in largest(point.constraint_violation, criteria.tolerances.violation)[:MOST_HINTS]
    ]
    for j in largest(point.variable_error, criteria.tolerances.tol)[:MOST_HINTS]:
        derivative = float(point.lagrangian_gradient[j])
        detail = f"has Lagrangian gradient {derivative:.3g}"
        findings.append(Finding("variable", problem.names.variable(j), derivative, detail))
    return findings
