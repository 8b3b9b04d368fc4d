"""The ending and its findings, in words."""

from collections import defaultdict

from lsopt.core.ending import Ending, Reason
from lsopt.core.monitor import Notice
from lsopt.explain.diagnosis import MOST_FOUND, MOST_HINTS
from lsopt.options import Options
from lsopt.result import Finding, Status
from lsopt.runtime.listing import MOST_LISTED, listed

_BOUNDS = "lower bound", "upper bound"
# These lead, in this order, because the user can change them. Each has the most that are shown.
_LEADING = {"count": 1, "fixed variable": 5, "bound": MOST_HINTS, "input": MOST_HINTS}


def is_not_isolated(findings: list[Finding]) -> bool:
    """Of a solution."""
    return any(finding.kind == "count" for finding in findings)


def message(
    ending: Ending,
    error: float,
    findings: list[Finding],
    options: Options,
    notices: set[Notice],
    has_point: bool = True,
) -> str:
    sentences = [_opening(ending, error, options, has_point)]
    sentences += _findings_in_words(findings)
    if (has_point or findings) and (advice := _advice(ending, findings)):
        sentences.append(advice)
    if Notice.UNDEFINED_BEYOND in notices and not (ending.status.success or options.feasible):
        beyond = Notice.UNDEFINED_BEYOND.value.removesuffix(".")
        sentences.append(f"{beyond}; feasible=True keeps the iterates inside")
    if Notice.MOVED_START in notices:
        sentences.append(Notice.MOVED_START.value.removesuffix("."))
    return ". ".join(sentences) + "."


def _opening(ending: Ending, error: float, options: Options, has_point: bool) -> str:
    if ending.status is Status.optimal:
        return "Optimal solution found"
    kept = "The best point so far is returned" if has_point else "No integer solution was found"
    if ending.status is Status.infeasible and ending.detail and not has_point:
        return f"Infeasible: {ending.detail}"
    return {
        Status.acceptable: "Solved to an acceptable level: progress stopped short of tol, "
        f"and the objective may be off by about {error:.1e}",
        Status.precision_limit: "Solved to the limit of floating-point precision: rounding "
        f"explains the residuals, and the objective may be off by about {error:.1e}",
        Status.best_found: f"The search has ended, and this solution is the best found: "
        f"{ending.words}, so a better one may exist",
        Status.node_limit: f"Stopped at the node limit (max_nodes). {kept}",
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


def _findings_in_words(findings: list[Finding]) -> list[str]:
    by_kind = defaultdict[str, list[Finding]](list)
    for finding in findings:
        by_kind["bound" if finding.kind in _BOUNDS else finding.kind].append(finding)
    shown = {kind: by_kind.pop(kind, [])[:most] for kind, most in _LEADING.items()}
    has_lead = any(shown.values())
    sentences = [finding.detail for finding in shown["count"]]
    for kind, heading in (
        ("fixed variable", "Its fixed variables: "),
        ("bound", "Bounds in the way: "),
        ("input", "The inputs that weigh most: "),
    ):
        if shown[kind]:
            sentences.append(heading + _joined(shown[kind]))
    count = sum(map(len, shown.values()))
    if free := by_kind.pop("free variable", []):
        names = listed(free, lambda finding: finding.name)
        if len(free) >= MOST_FOUND:
            names = names.rpartition(" and ")[0] + " and many more"
        sentences.append(f"{names} {'is' if len(free) == 1 else 'are'} left free by the equalities")
        count += len(free)
    others = [
        finding
        for kind, of_kind in by_kind.items()
        for finding in of_kind[: MOST_HINTS if has_lead and kind == "row" else MOST_LISTED]
    ]
    if others:
        sentences.append(_joined(others))
    if left_out := len(findings) - count - len(others):
        sentences[-1] += f"; and {left_out:,} more, which the report's diagnosis lists"
    return sentences


def _joined(findings: list[Finding]) -> str:
    return "; ".join(f"{finding.name} {finding.detail}".strip() for finding in findings)


def _advice(ending: Ending, findings: list[Finding]) -> str:
    if ending.status.success:
        return "Fix one of the free variables, or add an equation" * is_not_isolated(findings)
    kinds = {finding.kind for finding in findings}
    if "derivative" in kinds:
        return "Correct it; derivative_test=second-order lists every wrong entry"
    if "data" in kinds:
        return "Give these a value"
    if "count" in kinds:
        return f"{'Unfix a variable, or drop' if 'fixed variable' in kinds else 'Drop'} an equation"
    if "dependent row" in kinds:
        return (
            "The Jacobian is singular at this point: start elsewhere, or ask lsopt.check "
            "whether it is so everywhere"
        )
    if ending.reason is Reason.NOISE:
        return "Return more digits, or take longer difference steps: minimize has the option eps"
    if "kink" in kinds:
        return (
            "The methods need smooth functions: restate the kink with an extra variable "
            "and inequalities"
        )
    if "input" in kinds and ending.status is Status.stalled:
        return "Check these inputs and their units, or try another start"
    return {
        Status.infeasible: ("Check the inputs' units, relax" if "input" in kinds else "Relax")
        + " one of these"
        + (" or, if the model is nonconvex, try another start" if ending.point else ""),
        Status.unbounded: "Look for a missing bound or constraint on these",
        Status.memory_limit: "Allow more memory, or try hessian=lbfgs, which needs no Hessian",
        Status.stalled: "Try another start, scaling factors for these, or a larger tol",
        Status.evaluation_error: "Give bounds or starting values that keep the argument in "
        "the domain",
    }.get(ending.status, "")
