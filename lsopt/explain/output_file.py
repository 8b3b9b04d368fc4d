"""The option output_file: the iterations and the summary, laid out as Ipopt's.

IDAES and Pyomo's parmest read these columns by position, and these lines by their first words.
"""

import math
from typing import NamedTuple

from lsopt.errors import OptionError
from lsopt.result import Record, Report
from lsopt.version import VERSION

_HEADING = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"


class Detail(NamedTuple):
    """What a Record leaves out."""

    mu: float = 0.0
    shift: float = 0.0
    is_restoration: bool = False


def write_output_file(path: str, text: str) -> None:
    try:
        with open(path, "w", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise OptionError(f"cannot write the output_file {path}: {error.strerror}") from None


def as_ipopt_output(report: Report, details: list[Detail]) -> str:
    rows = list(zip(report.history, details, strict=True))
    rows = rows or [(Record(0, report.objective, *report.residuals, 0.0, 0.0), Detail())]
    in_functions = report.seconds.get("derivatives", 0.0)
    in_solver = report.seconds["total"] - in_functions
    ending = "Optimal Solution Found." if report.status.name == "optimal" else report.message
    lines = [
        f"This is cnsqp {VERSION}, writing in the layout of Ipopt's output. A dash is no figure.",
        "",
        _HEADING,
        *(_row(*row) for row in rows),
        "",
        f"Number of Iterations....: {report.iterations}",
        "",
        f"Objective...............: {report.objective:24.16e} {report.objective:24.16e}",
        f"Total CPU secs in IPOPT (w/o function evaluations)   = {in_solver:10.3f}",
        f"Total CPU secs in NLP function evaluations           = {in_functions:10.3f}",
        "",
        f"EXIT: {' '.join(ending.split())}",
    ]
    return "\n".join(lines) + "\n"


def _row(record: Record, detail: Detail) -> str:
    def logarithm(number: float) -> str:
        return f"{math.log10(number):5.1f}" if number > 0 else "    -"

    return (
        f"{record.iteration:4}{'r' if detail.is_restoration else ' '} {record.objective:14.7e} "
        f"{record.violation:8.2e} {record.stationarity:8.2e} {logarithm(detail.mu)}        - "
        f"{logarithm(detail.shift)}        - {record.step:8.2e}   -"
    )
