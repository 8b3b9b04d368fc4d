"""When an attempt's scales are measured again, and when its method is told."""

import math

from lsopt.driver.frame import Frame
from lsopt.termination.residuals import Assessment

FIRST_REVISIT = 10  # the scales are measured again after this many iterations, then twice as many


class Revisits:
    def __init__(self, frame: Frame, first_iteration: int) -> None:
        self._frame, self._first_iteration = frame, first_iteration
        self._next, self._may_have_drifted = FIRST_REVISIT, False

    def is_due(self, point: Assessment, iteration: int) -> bool:
        if not math.isfinite(point.objective):
            return False
        if iteration - self._first_iteration >= self._next:
            self._next *= 2
            return True
        return self._frame.has_outgrown_scales(point)

    def measure(self, point: Assessment) -> None:
        self._may_have_drifted = True
        self._frame.revisit(point)

    def call_for_rescaling(self) -> bool:
        """Once after a measurement, if the method's scales have drifted from it."""
        has_drifted = self._may_have_drifted and self._frame.has_drifted()
        self._may_have_drifted = False
        return has_drifted
