"""The option output_file: the iterations and the summary, laid out as Ipopt's.

IDAES and Pyomo's parmest read these columns by position, and these lines by their first words.
"""

import math
from typing import Any

import numpy as np

from lsopt.core.problem import Problem
from lsopt.core.solution import Detail, Result
from lsopt.core.space import UNSHARED
from lsopt.errors import OptionError
from lsopt.result import Record, Report
from lsopt.runtime import ranks
from lsopt.version import VERSION

_HEADING = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"
_LABELS = {
    "incumbent_objective": "Objective",
    "dual_infeasibility": "Dual infeasibility",
    "constraint_violation": "Constraint violation",
    "variable_bound_violation": "Variable bound violation",
    "complementarity_error": "Complementarity",
    "overall_nlp_error": "Overall NLP error",
}
# Scripts look for these words, in the last line and in the message.
_ENDINGS = {
    "optimal": "Optimal Solution Found.",
    "acceptable": "Solved To Acceptable Level.",
    "precision_limit": "Solved To Acceptable Level.",
    "infeasible": "Converged to a point of local infeasibility. Problem may be infeasible.",
    "unbounded": "Iterates diverging; problem might be unbounded.",
    "iteration_limit": "Maximum Number of Iterations Exceeded.",
    "time_limit": "Maximum CPU Time Exceeded.",
    "memory_limit": "Not enough memory.",
}


def write_output_file(path: str, text: str) -> None:
    if ranks.rank():
        return
    try:
        with open(path, "w", encoding="utf-8") as file:
            file.write(text)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise OptionError(f"cannot write the output_file {path}: {cause}") from None


def as_ipopt_output(result: Result, user: Problem | None) -> str:
    report = result.report
    rows = _rows(result)
    if len(rows) == 1 and user and report.status.success and user.x_space.any(result.x != user.x0):
        # Presolve has made the one step, and IDAES's homotopy divides by the count.
        rows.append((rows[0][0]._replace(iteration=1), Detail()))
    in_functions = report.seconds.get("derivatives", 0.0)
    in_solver = report.seconds["total"] - in_functions
    scaled, unscaled = final_figures(result, user)
    lines = [
        f"This is cnsqp {VERSION}, writing in the layout of Ipopt's output. A dash is no figure.",
        "",
        _HEADING,
        *(_row(*row) for row in rows),
        "",
        f"Number of Iterations....: {len(rows) - 1}",
        "",
        f"{'(scaled)':>43}{'(unscaled)':>27}",
        *(f"{text:.<24}: {scaled[k]:24.16e}  {unscaled[k]:24.16e}" for k, text in _LABELS.items()),
        "",
        "",
        f"Total CPU secs in IPOPT (w/o function evaluations)   = {in_solver:10.3f}",
        f"Total CPU secs in NLP function evaluations           = {in_functions:10.3f}",
        "",
        f"EXIT: {ending(report)}",
    ]
    return "\n".join(lines) + "\n"


def ending(report: Report) -> str:
    """In Ipopt's words where it has some, and then in ours."""
    ours = "" if report.status.name == "optimal" else report.message
    return " ".join(f"{_ENDINGS.get(report.status.name, '')} {ours}".split())


def final_figures(result: Result, user: Problem | None) -> tuple[dict[str, float], ...]:
    """Our relative residuals stand for Ipopt's scaled figures. The others are absolute."""
    relative = result.report.residuals
    absolute = relative if user is None else _absolute_residuals(result, user)
    return tuple(
        dict(zip(_LABELS, (result.report.objective, b, a, 0.0, c, max(a, b, c)), strict=True))
        for a, b, c in (relative, absolute)
    )


def _absolute_residuals(result: Result, user: Problem) -> tuple[float, float, float]:
    with np.errstate(all="ignore"):
        constraints = user.functions.constraints(result.x)
        is_plain = np.ones(user.m, np.bool_)
        if user.complementarity:
            is_plain[user.complementarity.partner] = False
        excess = user.violation(constraints)
        duals = np.where(is_plain & (user.cl < user.cu), result.duals, 0.0)
        sides = (
            (result.x, user.xl, user.xu, result.reduced_costs),
            (constraints, user.cl, user.cu, duals),
        )
        by_side = [
            multipliers * (values - np.where(user.sense * multipliers > 0, lower, upper))
            for values, lower, upper, multipliers in sides
        ]
    products = np.concatenate(by_side)
    return (
        UNSHARED.max_norm(excess[is_plain]),
        result.loose_derivative,
        UNSHARED.max_norm(products[np.isfinite(products)]),
    )


def iteration_log(result: Result) -> list[dict[str, Any]]:
    """As Pyomo parses Ipopt's table."""
    return [_entry(*row) for row in _rows(result)]


def _rows(result: Result) -> list[tuple[Record, Detail]]:
    report = result.report
    rows = list(zip(report.history, result.details, strict=True))
    return rows or [(Record(0, report.objective, *report.residuals, 0.0, 0.0), Detail())]


def _entry(record: Record, detail: Detail) -> dict[str, Any]:
    mu, delta = (
        math.log10(number) if number > 0 else None for number in (detail.mu, detail.correction)
    )
    return {
        "iter": record.iteration,
        "objective": record.objective,
        "inf_pr": record.violation,
        "inf_du": record.stationarity,
        "lg_mu": mu,
        "d_norm": None,
        "lg_rg": delta,
        "alpha_du": None,
        "alpha_pr": record.step,
        "ls": None,
        "restoration": detail.is_restoration,
        "step_acceptance": None,
    }


def _row(record: Record, detail: Detail) -> str:
    entry = _entry(record, detail)
    mu, delta = ("    -" if entry[k] is None else f"{entry[k]:5.1f}" for k in ("lg_mu", "lg_rg"))
    return (
        f"{record.iteration:4}{'r' if detail.is_restoration else ' '} {record.objective:14.7e} "
        f"{record.violation:8.2e} {record.stationarity:8.2e} {mu}        - "
        f"{delta}        - {record.step:8.2e}   -"
    )
