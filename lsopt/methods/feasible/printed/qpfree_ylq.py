"""Section 5.2.1: Yang, Li and Qi's algorithm, which chapter 5 frees from the interior."""

import numpy as np

from lsopt.arrays import Floats
from lsopt.methods.feasible.printed.qpfree import QpFree
from lsopt.methods.feasible.sides import SideValues


class YangLiQi(QpFree):
    needs_interior = True

    def aim(self, z: Floats) -> Floats:
        """φ of step 4 (ii)."""
        return np.where(z > 0, -self.point.g, z)

    def is_allowed(self, values: SideValues) -> bool:
        """(5.2)."""
        return bool((values.g < 0).all())
