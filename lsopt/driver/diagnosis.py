"""Why a solve ended, in the model's own names."""

import numpy as np

from lsopt.arrays import Floats, Indices, max_norm
from lsopt.driver.divergence import Divergence
from lsopt.driver.residuals import Assessment
from lsopt.driver.singularity import null_vectors
from lsopt.driver.verdict import Judge
from lsopt.options import Options
from lsopt.pairs.branches import Sides
from lsopt.parts.start import MOVED_START
from lsopt.problem import OBJECTIVE_ROW, Pairs, Problem
from lsopt.result import Finding, Status, Stop

MOST_LISTED = 8
IN_NULL_SPACE = 1e-3  # the least weight in a null vector that is worth naming


def _largest(values: Floats, least: float) -> list[int]:
    """The indices of the few largest values above `least`."""
    candidates = np.flatnonzero(values > least)
    order = np.argsort(-values[candidates], kind="stable")
    return candidates[order[:MOST_LISTED]].tolist()


def _row_finding(problem: Problem, row: int, value: float) -> Finding:
    lower, upper = problem.cl[row], problem.cu[row]
    nearest = min(max(value, lower), upper)
    if value == nearest:
        return Finding("row", problem.names.row(row), 0.0, "is active")
    relation = "=" if lower == upper else ">=" if value < lower else "<="
    detail = (
        f"is violated by {abs(value - nearest):.3g} (it is {value:.6g}, and must be "
        f"{relation} {nearest:.6g})"
    )
    return Finding("row", problem.names.row(row), float(abs(value - nearest)), detail)


def contradictions(constant_rows: Indices, x: Floats, judge: Judge) -> list[Finding]:
    """Bounds that cross, and violated rows that no free variable enters."""
    problem, findings = judge.problem, []
    for kind, name, lower, upper in (
        ("variable", problem.names.variable, problem.xl, problem.xu),
        ("row", problem.names.row, problem.cl, problem.cu),
    ):
        for k in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[
            :MOST_LISTED
        ]:
            detail = f"has bounds that no value meets: lower {lower[k]:.6g}, upper {upper[k]:.6g}"
            findings.append(Finding(kind, name(int(k)), float(lower[k] - upper[k]), detail))
    if findings or not len(constant_rows):
        return findings
    values = problem.functions.constraints(x)
    nearest = np.clip(values, problem.cl, problem.cu)
    violation = (np.abs(values - nearest) / np.maximum(judge.gauge.units.rows, np.abs(nearest)))[
        constant_rows
    ]
    rows = constant_rows[_largest(violation, judge.feasibility)]
    return [_row_finding(problem, int(row), values[row]) for row in rows]


def explain(status: Status, point: Assessment, problem: Problem, judge: Judge) -> list[Finding]:
    if status is Status.infeasible:
        return _conflict(problem, point, judge)
    if status is Status.evaluation_error:
        missing = problem.names.missing_data()
        data = [Finding("data", name, np.nan, "is NaN or None") for name in missing]
        return data + _faults(problem, point.x)
    if status in (Status.stalled, Status.iteration_limit):
        causes = _kinks(problem, point.x) or _singularities(problem, point.x)
        return causes + _overflows(problem, point.x) + _worst_residuals(problem, point, judge)
    if status in (Status.time_limit, Status.precision_limit):
        return _kinks(problem, point.x) + _worst_residuals(problem, point, judge)
    return _rounded_rows(problem, point) if status is Status.optimal else []


def runaways(point: Assessment, divergence: Divergence, problem: Problem) -> list[Finding]:
    growth = divergence.growth(point.x)
    return [
        Finding(
            "variable",
            problem.names.variable(j),
            float(point.x[j]),
            f"has reached {point.x[j]:.3g}",
        )
        for j in _largest(growth, 1e-4 * max_norm(growth))
    ]


def unmet_pairs(problem: Problem, pairs: Pairs, sides: Sides, least: float) -> list[Finding]:
    gaps, distances = sides.gaps, np.where(sides.partner > 0, sides.above_lower, sides.below_upper)
    detail = "is not complementary: one side is {:.3g} from its bound, and the other is {:.3g}"
    return [
        Finding(
            "pair",
            problem.names.row(int(pairs.partner[k])),
            float(gaps[k]),
            detail.format(distances[k], sides.partner[k]),
        )
        for k in _largest(gaps, least)
    ]


def _rounded_rows(problem: Problem, point: Assessment) -> list[Finding]:
    """Rows so large that rounding alone leaves them a visible violation."""
    values = problem.functions.constraints(point.x)
    miss = np.abs(problem.violation(values)) * (point.row_violation == 0)
    detail = "holds to {:.2g}, the limit of floating-point precision at its size"
    return [
        Finding("row", problem.names.row(i), float(miss[i]), detail.format(miss[i]))
        for i in _largest(miss, 1e-6)[:3]
    ]


def _conflict(problem: Problem, point: Assessment, judge: Judge) -> list[Finding]:
    """At a minimum of the violation, the rows and bounds with multipliers are the ones in
    conflict.
    """
    functions, x = problem.functions, point.x
    pattern, jacobian, values = (
        functions.jacobian_pattern,
        functions.jacobian(x),
        functions.constraints(x),
    )
    violated = _largest(
        point.row_violation, max(judge.feasibility, 1e-4 * max_norm(point.row_violation))
    )
    jacobian = jacobian * judge.gauge.sizes.variables[pattern.indices]
    weight = np.abs(point.y) * pattern.row_maxima(jacobian)
    least = 1e-4 * max_norm(weight)
    weight[violated] = 0
    findings = [_row_finding(problem, i, values[i]) for i in violated]
    findings += [
        Finding("row", problem.names.row(i), 0.0, "is active") for i in _largest(weight, least)
    ]
    force = pattern.transposed_dot(jacobian, point.y)
    bound = np.where(force > 0, problem.xl, problem.xu)
    holds = np.abs(x - bound) <= 1e-4 * np.maximum(judge.gauge.sizes.variables, np.abs(x))
    for j in _largest(np.abs(force) * holds, least):
        side = "lower bound" if force[j] > 0 else "upper bound"
        findings.append(
            Finding(
                side, problem.names.variable(j), float(bound[j]), f"is at its {side} {bound[j]:.6g}"
            )
        )
    return findings


def _faults(problem: Problem, x: Floats) -> list[Finding]:
    functions, name = problem.functions, problem.names.row
    if faults := functions.faults(x)[:MOST_LISTED]:
        return [
            Finding(
                "evaluation", name(f.row), f.argument, f"applies {f.operation} to {f.argument:.6g}"
            )
            for f in faults
        ]
    pattern = functions.jacobian_pattern
    sums = functions.constraints(x) + pattern.dot(functions.jacobian(x), np.ones(problem.n))
    rows = np.flatnonzero(~np.isfinite(sums))[:MOST_LISTED].tolist()
    if not np.isfinite(functions.objective(x) + functions.gradient(x).sum()):
        rows.insert(0, OBJECTIVE_ROW)
    return [
        Finding("evaluation", name(i), np.nan, "has no finite value or derivative") for i in rows
    ]


def _kinks(problem: Problem, x: Floats) -> list[Finding]:
    return [
        Finding(
            "kink", problem.names.row(kink.row), kink.argument, f"is at a kink of {kink.operation}"
        )
        for kink in problem.functions.kinks(x)[:3]
    ]


def _overflows(problem: Problem, x: Floats) -> list[Finding]:
    detail = "applies {} to {:.6g}, and is about to overflow"
    return [
        Finding("evaluation", problem.names.row(f.row), f.argument, detail.format(*f[1:]))
        for f in problem.functions.overflows(x)[:3]
    ]


def _singularities(problem: Problem, x: Floats) -> list[Finding]:
    rows, variables = null_vectors(problem, x)
    dependent = [
        Finding("dependent row", problem.names.row(i), rows[i], "depends on other equalities here")
        for i in _largest(rows, IN_NULL_SPACE)
    ]
    free = [
        Finding("free variable", problem.names.variable(j), x[j], "is left free by the equalities")
        for j in _largest(variables, IN_NULL_SPACE)
    ]
    return dependent + free


def _worst_residuals(problem: Problem, point: Assessment, judge: Judge) -> list[Finding]:
    values = problem.functions.constraints(point.x)
    findings = [
        _row_finding(problem, i, values[i])
        for i in _largest(point.row_violation, judge.feasibility)[:3]
    ]
    for j in _largest(point.variable_error, judge.tol)[:3]:
        slope = float(point.reduced_gradient[j])
        findings.append(
            Finding(
                "variable", problem.names.variable(j), slope, f"has reduced gradient {slope:.3g}"
            )
        )
    return findings


def message(
    stop: Stop, error: float, findings: list[Finding], options: Options, notes: list[str]
) -> str:
    kept = "The best point so far is returned"
    opening = {
        Status.optimal: "Optimal solution found",
        Status.acceptable: "Solved to an acceptable level: progress stopped short of tol, "
        f"and the objective may be off by about {error:.1e}",
        Status.precision_limit: "Solved to the limit of floating-point precision: rounding "
        f"explains the residuals, and the objective may be off by about {error:.1e}",
        Status.infeasible: "Locally infeasible" if stop.point else "Infeasible",
        Status.unbounded: "Unbounded: the objective improves without limit",
        Status.iteration_limit: f"Stopped at the iteration limit (max_iter). {kept}",
        Status.time_limit: f"Stopped at the time limit of {options.time_limit:g} s. {kept}",
        Status.interrupted: f"Interrupted. {kept}",
        Status.stopped: f"Stopped by the callback. {kept}",
        Status.stalled: f"Stalled: {stop.reason}. {kept}",
        Status.evaluation_error: "Evaluation error: the model is undefined at the start "
        "and at the points tried near it",
    }[stop.status]
    sentences = [opening]
    if findings:
        sentences.append(
            "; ".join(f"{finding.name} {finding.detail}".strip() for finding in findings)
        )
    if advice := _advice(stop, findings):
        sentences.append(advice)
    return ". ".join(sentences) + (f". {MOVED_START}" if MOVED_START in notes else ".")


def _advice(stop: Stop, findings: list[Finding]) -> str:
    if stop.status.success:
        return ""
    kinds = {finding.kind for finding in findings}
    if "derivative" in kinds:
        return "Correct it; derivative_test=second-order lists every wrong entry"
    if "data" in kinds:
        return "Give these a value"
    if kinds & {"dependent row", "free variable"}:
        return "The Jacobian is singular: drop a redundant row, fix a variable, or start elsewhere"
    if "kink" in kinds:
        return (
            "The methods need smooth functions: restate the kink with an extra variable "
            "and inequalities"
        )
    return {
        Status.infeasible: "Relax one of these"
        + (" or, if the model is nonconvex, try another start" if stop.point else ""),
        Status.unbounded: "Look for a missing bound or constraint on these",
        Status.stalled: "Try another start, scaling factors for these, or a larger tol",
        Status.evaluation_error: "Give bounds or starting values that keep the argument in "
        "the domain",
    }.get(stop.status, "")
