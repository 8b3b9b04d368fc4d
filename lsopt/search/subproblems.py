"""The smooth solves of a search."""

from collections.abc import Callable

from lsopt.arrays import Floats
from lsopt.core.ending import Ending, Reason
from lsopt.core.problem import Problem
from lsopt.driver.journal import Journal
from lsopt.driver.run import Run
from lsopt.options import Options
from lsopt.result import Record, Status

Solve = Callable[[Problem, Options, Journal], Run]


class Subproblems:
    def __init__(self, solve: Solve, options: Options, journal: Journal) -> None:
        self._solve, self.options, self._journal = solve, options, journal
        self._ending: Ending | None = None

    def seconds_left(self) -> float:
        return self.options.time_limit - self._journal.elapsed()

    def limit(self) -> Ending | None:
        """The reason to end the whole search now, if there is one."""
        if self._journal.is_interrupted:
            return Ending(Reason.INTERRUPTED)
        return self._ending or (Ending(Reason.TIME_LIMIT) if self.seconds_left() <= 0 else None)

    def run(
        self,
        problem: Problem,
        options: Options,
        is_hopeless: Callable[[Record], bool] = lambda _: False,
        explains: bool = False,
    ) -> tuple[Run, Journal]:
        """A solve that `is_hopeless` ends as `stopped`."""

        def watch(record: Record, x: Floats) -> bool:
            if self._journal.pass_on(record, x):
                self._ending = Ending(Reason.STOPPED)
            return bool(self._ending) or is_hopeless(record)

        journal = self._journal.silent(watch, explains)
        run = self._solve(problem, options, journal)
        if run.status is Status.memory_limit:  # so would the others
            self._ending = run.ending
        return run, journal
