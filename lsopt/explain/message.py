"""The ending and its findings, in words."""

from collections import Counter

from lsopt.core.ending import Ending, Reason
from lsopt.core.monitor import Notice
from lsopt.explain.diagnosis import MOST_LISTED
from lsopt.options import Options
from lsopt.result import Finding, Status


def message(
    ending: Ending, error: float, findings: list[Finding], options: Options, notices: set[Notice]
) -> str:
    sentences = [_opening(ending, error, options)]
    if findings:
        sentences.append(_listed(findings))
    if advice := _advice(ending, findings):
        sentences.append(advice)
    if Notice.UNDEFINED_BEYOND in notices and not (ending.status.success or options.feasible):
        beyond = Notice.UNDEFINED_BEYOND.value.removesuffix(".")
        sentences.append(f"{beyond}; feasible=True keeps the iterates inside")
    if Notice.MOVED_START in notices:
        sentences.append(Notice.MOVED_START.value.removesuffix("."))
    return ". ".join(sentences) + "."


def _opening(ending: Ending, error: float, options: Options) -> str:
    if ending.status is Status.optimal:
        return "Optimal solution found"
    kept = "The best point so far is returned"
    return {
        Status.acceptable: "Solved to an acceptable level: progress stopped short of tol, "
        f"and the objective may be off by about {error:.1e}",
        Status.precision_limit: "Solved to the limit of floating-point precision: rounding "
        f"explains the residuals, and the objective may be off by about {error:.1e}",
        Status.infeasible: "Locally infeasible" if ending.point else "Infeasible",
        Status.unbounded: "Unbounded: the objective improves without limit",
        Status.iteration_limit: f"Stopped at the iteration limit (max_iter). {kept}",
        Status.time_limit: f"Stopped at the time limit of {options.time_limit:g} s. {kept}",
        Status.interrupted: f"Interrupted. {kept}",
        Status.stopped: f"Stopped by the callback. {kept}",
        Status.memory_limit: f"Out of memory: {ending.words}. {kept}",
        Status.stalled: f"Stalled: {ending.words}. {kept}",
        Status.evaluation_error: "Evaluation error: the model is undefined at the start "
        "and at the points tried near it",
    }[ending.status]


def _listed(findings: list[Finding]) -> str:
    seen = Counter[str]()
    items = []
    for finding in findings:
        seen[finding.kind] += 1
        if seen[finding.kind] <= MOST_LISTED:
            items.append(f"{finding.name} {finding.detail}".strip())
    if left_out := len(findings) - len(items):
        items.append(f"and {left_out} more, which the report's diagnosis lists")
    return "; ".join(items)


def _advice(ending: Ending, findings: list[Finding]) -> str:
    if ending.status.success:
        return ""
    kinds = {finding.kind for finding in findings}
    if "derivative" in kinds:
        return "Correct it; derivative_test=second-order lists every wrong entry"
    if "data" in kinds:
        return "Give these a value"
    if kinds & {"dependent row", "free variable"}:
        return (
            "The Jacobian is singular: drop a redundant constraint, fix a variable, "
            "or start elsewhere"
        )
    if ending.reason is Reason.NOISE:
        return "Return more digits, or take longer difference steps: minimize has the option eps"
    if "kink" in kinds:
        return (
            "The methods need smooth functions: restate the kink with an extra variable "
            "and inequalities"
        )
    return {
        Status.infeasible: "Relax one of these"
        + (" or, if the model is nonconvex, try another start" if ending.point else ""),
        Status.unbounded: "Look for a missing bound or constraint on these",
        Status.memory_limit: "Allow more memory, or try hessian=lbfgs, which needs no Hessian",
        Status.stalled: "Try another start, scaling factors for these, or a larger tol",
        Status.evaluation_error: "Give bounds or starting values that keep the argument in "
        "the domain",
    }.get(ending.status, "")
