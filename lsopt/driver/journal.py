"""The record of one solve, over all its attempts: for the log, the callback and the report."""

from collections.abc import Callable
from typing import Any

from lsopt.arrays import Floats
from lsopt.core.ending import Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Notice
from lsopt.core.solution import Detail
from lsopt.driver.request import Request
from lsopt.explain.log import ITERATIONS, Log
from lsopt.result import Record, Residuals
from lsopt.runtime import ranks


class Journal:
    def __init__(self, request: Request, log: Log, explains: bool = True) -> None:
        self.explains = explains  # whether a failure is worth a diagnosis
        # A search counts its solves' iterates, and adds fields to the report and to its message.
        self.inner_iterates = 0
        self.totals: dict[str, Any] = {}
        self.closing = ""
        self._request, self._log, self.usage = request, log, request.usage
        self.history: list[Record] = []
        self.details: list[Detail] = []  # of each record
        self.restarts: list[int] = []
        self.notices: set[Notice] = set()
        self._method = ""
        self._method_began = 0

    def __len__(self) -> int:
        return len(self.history)

    def elapsed(self) -> float:
        return self._request.elapsed()

    @property
    def is_interrupted(self) -> bool:
        return self._request.interrupted

    def silent(
        self, watch: Callable[[Record, Floats], bool] = lambda *_: False, explains: bool = False
    ) -> "Journal":
        """For a solve within this one, on the same clock. An interrupt stops it, as `watch` may."""
        request = self._request

        def callback(record: Record, x: Floats) -> bool:
            request.show(quiet.iterate)
            return watch(record, x) or request.interrupted

        quiet: Request = Request(callback=callback, started=request.started, usage=self.usage)
        return Journal(quiet, Log(None, 0), explains)

    def pass_on(self, record: Record, x: Floats) -> bool:
        """An iterate of a solve within this one. True if the user's callback asks to stop."""
        record = record._replace(iteration=self.inner_iterates)
        self.inner_iterates += 1
        callback = self._request.callback
        return bool(callback and callback(record, x))

    def adopt(self, inner: "Journal | None") -> None:
        """Take the record of the solve within this one whose result is returned."""
        self.totals["iterations"] = self.inner_iterates
        if inner is not None:
            self.history, self.details, self.restarts = inner.history, inner.details, inner.restarts
            self.notices = inner.notices
            for text in inner._request.notes:
                self._request.note(text)

    def line(self, text: str) -> None:
        """Of a search's progress, for the log alone."""
        self._log.line(text, ITERATIONS)

    def note(self, text: str | Notice) -> None:
        """A decision, for the log and the report."""
        if isinstance(text, Notice):
            self.notices.add(text)
            text = text.value
        if self._request.note(text):
            self._log.line(text)

    def remark(self, text: str) -> None:
        """On the last iteration, for the log alone."""
        self._log.line(f"      {text}", ITERATIONS)

    def first_iteration_of(self, method: str) -> int:
        """Of the method that runs now. Its attempts on all formulations count together."""
        if method != self._method:
            self._method = method
            self._method_began = len(self)
        return self._method_began

    def mark_restart(self) -> None:
        self.restarts.append(len(self))

    def record(
        self, objective: float, residuals: Residuals, x: Floats, y: Floats, iterate: Iterate
    ) -> Ending | None:
        """An ending if the user asks for one. The callback sees x."""
        request = self._request
        record = Record(len(self.history), objective, *residuals, iterate.step, self.elapsed())
        self.history.append(record)
        self.details.append(Detail(iterate.mu, iterate.correction, iterate.is_restoration))
        self._log.iteration(record, iterate.detail)
        if request.callback:
            request.show(Iterate(x, y, *iterate[2:]))
        stop_asked = request.callback and request.callback(record, x)
        if ranks.any(request.interrupted):
            return Ending(Reason.INTERRUPTED)
        return Ending(Reason.STOPPED) if stop_asked else None
