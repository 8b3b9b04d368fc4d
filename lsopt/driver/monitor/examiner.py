"""When an attempt's points are put to the termination test, which costs a factorisation."""

from lsopt.core.ending import Ending, Reason
from lsopt.core.monitor import Answer
from lsopt.core.scales import Sizes
from lsopt.driver.frame import Frame
from lsopt.driver.journal import Journal
from lsopt.termination.optimality import Verdict
from lsopt.termination.residuals import Assessment


class Examiner:
    def __init__(self, frame: Frame, journal: Journal) -> None:
        self._frame, self._journal, self._tolerances = frame, journal, frame.tolerances
        self.verdict = Verdict("")  # the last one
        self._doubts = 0

    @property
    def scales_to_adopt(self) -> Sizes | None:
        """Those of the test, once one more step has not satisfied it."""
        return self.verdict.scales if self._doubts > 1 else None

    def answer(self, point: Assessment) -> Answer:
        if not self._tolerances.are_met(point.residuals):
            return Answer()
        self.verdict = self._frame.examine(point, self._tolerances.optimal)
        if not self.verdict.doubt:
            return Answer(Ending(Reason.OPTIMAL))
        self._doubts += 1
        self._journal.remark(f"not yet: {self.verdict.doubt}")
        return Answer(is_doubted=True, is_too_relaxed=self.verdict.is_too_relaxed)

    def is_acceptable(self, point: Assessment) -> bool:
        if not self._tolerances.is_acceptable(point.residuals):
            return False
        return not self._frame.examine(point, self._tolerances.acceptable).doubt
