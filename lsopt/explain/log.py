"""The live log."""

from collections.abc import Callable

from lsopt.result import Record, Report

_HEADING = "iter        objective  violation  stationarity     step"
SUMMARY, ITERATIONS = 1, 5  # print levels


class Log:
    def __init__(self, write: Callable[[str], None] | None, level: int) -> None:
        self._write = write
        self._level = level if write else 0
        self._lines = 0

    def line(self, text: str, level: int = SUMMARY) -> None:
        if self._write and self._level >= level:
            self._write(text + "\n")

    def iteration(self, record: Record, detail: str) -> None:
        # A first-order method takes thousands of cheap iterations: thin them out.
        if self._level < ITERATIONS or (record.iteration > 1000 and record.iteration % 100):
            return
        if self._lines % 50 == 0:
            self.line(_HEADING)
        self._lines += 1
        stationarity = max(record.stationarity, record.complementarity)
        numbers = f"{record.objective:16.8e} {record.violation:10.2e} {stationarity:13.2e}"
        self.line(f"{record.iteration:4} {numbers} {record.step:8.1e}  {detail}".rstrip())

    def summary(self, report: Report) -> None:
        if self._level < SUMMARY:
            return
        residuals = ", ".join(f"{k} {v:.1e}" for k, v in report.residuals._asdict().items())
        phases = ", ".join(
            f"{k} {v:.2f}" for k, v in report.seconds.items() if v >= 0.005 and k != "total"
        )
        self.line(
            f"\nStatus:     {report.status.name}\n"
            f"Objective:  {report.objective:.12g}\n"
            f"Residuals:  {residuals}\n"
            f"Method:     {report.method} (linear solver: {report.linear_solver})\n"
            f"Iterations: {report.iterations}{f', in {report.nodes} nodes' * bool(report.nodes)}\n"
            f"Seconds:    {report.seconds['total']:.2f}{f' ({phases})' if phases else ''}\n"
            f"{report.message}"
        )
