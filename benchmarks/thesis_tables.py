"""The thesis's tables 2.1 to 6.1 beside both variants: `python -m benchmarks.thesis_tables`.

The thesis stops at ‖d‖ ≤ 1e-5 or 1e-6. These runs go on to the solver's default tolerance, and
count the iterations of phase 1 too. Its Nf and Ng are copied as printed: their meaning differs
between its chapters. Ours are the evaluations of the objective, of all rows, and of their Jacobian.
"""

import math
import sys
from typing import NamedTuple

import pyomo.environ as pyo

import lsopt  # noqa: F401  (registers cnsqp)
from models import inequality, minimax

PROBLEMS = inequality.PROBLEMS | minimax.PROBLEMS
# The printed rows of HS1 end at objectives of 1 and -1, but its minimum is 0.
NOT_COMPARED = "HS1"
COLUMNS = {
    "printed": {"variant": "printed"},
    "practical, bfgs": {"hessian": "bfgs"},
    "practical, exact": {"hessian": "exact"},
}


class Table(NamedTuple):
    number: str
    rows: dict[str, list[int]]  # Ni, then Nf and Ng where the thesis gives them


def _table(number: str, names: str, counts: str) -> Table:
    rows = ([int(count) for count in row.split()] for row in counts.split(", "))
    return Table(number, dict(zip(names.split(", "), rows, strict=True)))


_COMMON = "HS12, HS29, HS31, HS34, HS35, HS43, HS100"
PUBLISHED = {
    "fsqp_active_set": _table(
        "2.1",
        f"{_COMMON}, HS113, S264",
        "11 49 9, 14 67 11, 12 455 28, 13 176 33, 8 125 16, 22 132 45, 27 562 51, 25 752 95, "
        "21 312 42",
    ),
    "minimax": _table("3.1", ", ".join(minimax.PROBLEMS), "10, 30, 11, 22, 14, 23, 35"),
    "fsqp_combined": _table(
        "4.1",
        f"HS1, {_COMMON}, S225, S264",
        "6 62 11, 11 51 8, 13 56 9, 9 434 14, 18 984 53, 8 164 14, 12 165 25, 41 512 66, "
        "7 105 11, 20 435 27",
    ),
    "qpfree": _table(
        "5.1",
        f"HS1, {_COMMON}, HS113, S225, S264, S388",
        "7 60 12, 9 36 6, 11 43 8, 9 77 19, 29 92 73, 11 320 23, 12 363 24, 19 901 36, "
        "32 594 66, 7 110 9, 13 210 16, 79 1655 281",
    ),
    "qpfree_interior": _table(
        "6.1",
        f"{_COMMON}, HS113, S264, S388",
        "10 41 7, 12 70 8, 8 196 17, 58 2452 130, 9 196 19, 11 180 28, 19 344 76, 34 1594 66, "
        "12 234 19, 15 245 26",
    ),
}


class Run(NamedTuple):
    counts: list[int]
    is_right: bool  # at the known optimum, and feasible from the first feasible iterate on


def run(name: str, method: str, settings: dict[str, str]) -> Run:
    build, optimum = PROBLEMS[name]
    report = (
        pyo.SolverFactory("cnsqp").solve(build(), options={"method": method, **settings}).report
    )
    is_close = math.isclose(report.objective, optimum, rel_tol=1e-6, abs_tol=1e-7)
    inside = [record.violation == 0 for record in report.history]
    counts = [report.evaluations.get(kind, 0) for kind in ("objective", "constraints", "jacobian")]
    is_right = report.status.success and is_close and inside == sorted(inside)
    return Run([report.iterations, *counts], is_right)


def _line(label: str, thesis: list[int], ours: list[list[int]], remark: str = "") -> str:
    cells = ("".join(f"{count:5}" for count in counts) for counts in (thesis, *ours))
    return f"{label:14}{next(cells):15} |" + " |".join(f"{cell:20}" for cell in cells) + remark


def print_table(method: str) -> bool:
    """True if every answer is right, and practical BFGS takes at most the thesis's iterations."""
    number, published = PUBLISHED[method]
    print(f"\nTable {number}: {method}")
    print(f"{'':14}{'thesis':>15} |" + " |".join(f"{title:>20}" for title in COLUMNS))
    print(f"{'problem':14}   Ni   Nf   Ng |" + " |".join(["   Ni    f    g   ∇g"] * len(COLUMNS)))
    totals, all_right = [0] * (1 + len(COLUMNS)), True
    for name, thesis in published.items():
        runs = [run(name, method, settings) for settings in COLUMNS.values()]
        remark = "  not in the total" if name == NOT_COMPARED else ""
        if not all(done.is_right for done in runs):
            remark, all_right = "  WRONG", False
        print(_line(name, thesis, [done.counts for done in runs], remark))
        if name != NOT_COMPARED:
            row = thesis[0], *(done.counts[0] for done in runs)
            totals = [total + part for total, part in zip(totals, row, strict=True)]
    print(_line("total", totals[:1], [[total] for total in totals[1:]]))
    return all_right and totals[2] <= totals[0]


if __name__ == "__main__":
    verdicts = [print_table(method) for method in PUBLISHED]
    sys.exit(0 if all(verdicts) else 1)
