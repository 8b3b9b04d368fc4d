"""When an attempt's points are put to the verdict, which costs a factorisation."""

from lsopt.core.monitor import Answer
from lsopt.driver.frame import Frame
from lsopt.driver.journal import Journal
from lsopt.verdict.optimality import Verdict, is_error_excused, looks_exact
from lsopt.verdict.residuals import Assessment

# Further steps for a solution whose conditions hold only thanks to scaling or to rounding.
POLISHING_STEPS = 8


class Examiner:
    def __init__(self, frame: Frame, journal: Journal, max_iter: int) -> None:
        self._frame, self._journal, self._max_iter = frame, journal, max_iter
        self._tolerances, self._polishing_left = frame.tolerances, POLISHING_STEPS
        self.verdict = Verdict("")  # the last one

    def answer(self, point: Assessment) -> Answer:
        iterations = len(self._journal)
        if not self._tolerances.are_met(point.residuals):
            return Answer.GO_ON
        self.verdict = self._frame.examine(point, self._tolerances.tol)
        if not self.verdict.doubt and iterations <= self._max_iter and self._needs_polish(point):
            self._polishing_left -= 1
            self.verdict = Verdict("a residual would show in the model's own units")
        if not self.verdict.doubt:
            return Answer.DONE
        self._journal.remark(f"not yet: {self.verdict.doubt}")
        return Answer.NOT_YET

    def _needs_polish(self, point: Assessment) -> bool:
        criteria, error = self._frame.criteria, self.verdict.objective_error
        return self._polishing_left > 0 and (
            not looks_exact(criteria, point) or is_error_excused(criteria, point, error)
        )

    def is_acceptable(self, point: Assessment) -> bool:
        criteria, tolerances = self._frame.criteria, self._tolerances
        if not (tolerances.is_acceptable(point.residuals) and looks_exact(criteria, point)):
            return False
        return not self._frame.examine(point, tolerances.acceptable_tol).doubt
