"""When an attempt's points are put to the termination test, which costs a factorisation."""

from lsopt.core.ending import Ending, Reason
from lsopt.core.monitor import Answer
from lsopt.core.scales import Scales
from lsopt.driver.frame import Frame
from lsopt.driver.journal import Journal
from lsopt.termination.optimality import Termination
from lsopt.termination.residuals import Assessment


class Examiner:
    def __init__(self, frame: Frame, journal: Journal) -> None:
        self._frame, self._journal, self._tolerances = frame, journal, frame.tolerances
        self.termination = Termination("")  # the last one
        self._failed_tests = 0

    @property
    def scales_to_adopt(self) -> Scales | None:
        """Those of the test, once one more step has not satisfied it."""
        return self.termination.scales if self._failed_tests > 1 else None

    def answer(self, point: Assessment) -> Answer:
        if not self._tolerances.are_met(point.residuals):
            return Answer()
        self.termination = self._frame.examine(point, self._tolerances.optimal)
        if not self.termination.failure:
            return Answer(Ending(Reason.OPTIMAL))
        self._failed_tests += 1
        self._journal.remark(f"not yet: {self.termination.failure}")
        return Answer(has_failed_test=True, is_too_relaxed=self.termination.is_too_relaxed)

    def is_acceptable(self, point: Assessment) -> bool:
        if not self._tolerances.is_acceptable(point.residuals):
            return False
        return not self._frame.examine(point, self._tolerances.acceptable).failure
