"""The thesis's tables 2.1 to 6.1 beside both variants: `python -m benchmarks.thesis_tables`.

The thesis stops at ‖d‖ ≤ 1e-5 or 1e-6, as the column "its stop" does. The others go on to the
solver's default tolerance. All count the iterations of phase 1 too. Its Nf and Ng are copied as
printed: their meaning differs between its chapters. Ours are the evaluations of the objective, of
all rows, and of their Jacobian.
"""

import io
import math
import re
import sys
from typing import NamedTuple

import pyomo.environ as pyo

import lsopt  # noqa: F401  (registers cnsqp)
from lsopt.options.printed import ONLY_PRINTED
from models import inequality, minimax

PROBLEMS = inequality.PROBLEMS | minimax.PROBLEMS
# The printed rows of HS1 end at objectives of 1 and -1, but its minimum is 0.
NOT_COMPARED = "HS1"
COLUMNS = {
    "printed": {"variant": "printed"},
    "practical, bfgs": {"hessian": "bfgs"},
    "practical, exact": {"hessian": "exact"},
}
_HEADING = "   Ni    f    g   ∇g"


class Table(NamedTuple):
    number: str
    stop: float  # for ‖d‖
    rows: dict[str, list[int]]  # Ni, then Nf and Ng where the thesis gives them


def _table(number: str, names: str, counts: str) -> Table:
    rows = ([int(count) for count in row.split()] for row in counts.split(", "))
    stop = 1e-5 if number in ("2.1", "3.1") else 1e-6
    return Table(number, stop, dict(zip(names.split(", "), rows, strict=True)))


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
    "qpfree_ylq": _table(
        "5.1",
        f"HS1, {_COMMON}, HS113, S225, S264, S388",
        "8 78 15, 8 32 6, 13 53 10, 10 83 19, 37 132 103, 10 312 21, 11 355 22, 19 632 29, "
        "33 611 68, 6 103 8, 13 201 14, 76 1595 227",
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


def iterations_until(stop: float, name: str, method: str) -> int:
    """The printed method's, until its log shows a direction this short."""
    log, options = io.StringIO(), {"method": method, "variant": "printed", "tol": 1e-13}
    results = pyo.SolverFactory("cnsqp").solve(
        PROBLEMS[name][0](), options=options, tee=[log], load_solutions=False
    )
    lines = re.findall(r"(?m)^ *(\d+) .* \|d\| (\S+)", log.getvalue())
    return next((int(k) for k, size in lines if float(size) <= stop), results.report.iterations)


def _line(label: str, thesis: list[int], ours: list[list[int]], remark: str = "") -> str:
    cells = ("".join(f"{count:5}" for count in counts) for counts in (thesis, *ours))
    first = f"{label:14}{next(cells):15} |{next(cells):8} |"
    return first + " |".join(f"{cell:20}" for cell in cells) + remark


def print_table(method: str) -> bool:
    """True if every answer is right, and practical BFGS takes at most the thesis's iterations."""
    number, stop, published = PUBLISHED[method]
    columns = {"printed": COLUMNS["printed"]} if method == ONLY_PRINTED else COLUMNS
    print(f"\nTable {number}: {method}")
    print(f"{'':14}{'thesis':>15} |its stop |" + " |".join(f"{title:>20}" for title in columns))
    print(f"{'problem':14}   Ni   Nf   Ng |   Ni    |" + " |".join([_HEADING] * len(columns)))
    totals, all_right = [0] * (2 + len(columns)), True
    for name, thesis in published.items():
        runs = [run(name, method, settings) for settings in columns.values()]
        ours = [[iterations_until(stop, name, method)], *(done.counts for done in runs)]
        remark = "  not in the total" if name == NOT_COMPARED else ""
        if not all(done.is_right for done in runs):
            remark, all_right = "  WRONG", False
        print(_line(name, thesis, ours, remark))
        if name != NOT_COMPARED:
            totals = [total + part[0] for total, part in zip(totals, [thesis, *ours], strict=True)]
    print(_line("total", totals[:1], [[total] for total in totals[1:]]))
    return all_right and all(total <= totals[0] for total in totals[3:])


if __name__ == "__main__":
    verdicts = [print_table(method) for method in PUBLISHED]
    sys.exit(0 if all(verdicts) else 1)
