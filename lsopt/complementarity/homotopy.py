"""The barrier method on the penalised pairs. The penalty follows mu.

That rule is Leyffer, López-Calva and Nocedal's (SIAM J. Optim. 17, 2006).
"""

from collections.abc import Callable

import numpy as np

from lsopt.arrays import Floats, max_norm
from lsopt.complementarity.penalised import Products
from lsopt.core.ending import Ending, Reason
from lsopt.core.monitor import Answer, Monitor
from lsopt.core.problem import Problem
from lsopt.methods.interior import interior
from lsopt.methods.interior.barrier import Barrier
from lsopt.options import Options

GROWTH, LARGEST_PENALTY = 10.0, 1e10
# Once the barrier problem's error is below the first, the penalty rises while a pair's gap exceeds
# the second as a power of that error. A gap of the third shows at once that it is too weak.
SETTLED, GAP_POWER, RUNAWAY_GAP = 1e-2, 0.4, 1e6
ERROR_PER_MU = 10.0
# The branch is clear at this gap. Short of that, a solution of the penalised problem that the
# verdict doubts gets only so many more steps.
CLEAR_GAP, MOST_FAILED_TESTS = 1e-9, 8


class Homotopy:
    def __init__(self, products: Products, unscaled: Callable[[Floats], Floats]) -> None:
        """`unscaled` turns the method's x into that of the products."""
        self._products, self._unscaled, self._failed_tests = products, unscaled, 0

    def run(self, problem: Problem, options: Options, monitor: Monitor) -> Ending:
        return interior(problem, options, monitor, self._follow)

    def _follow(self, state: Barrier, answer: Answer) -> Ending | None:
        products = self._products
        gap = max_norm(np.minimum(*products.factors(self._unscaled(state.point.w[: state.form.n]))))
        error = max(state.mu, state.mean_complementarity(), state.error(state.mu) / ERROR_PER_MU)
        if gap > RUNAWAY_GAP or (error <= SETTLED and gap > max(error**GAP_POWER, CLEAR_GAP)):
            if products.penalty >= LARGEST_PENALTY:
                return Ending(Reason.NO_STEP, "no penalty makes the pairs complementary")
            products.raise_penalty(GROWTH)
            state.refresh()
        elif answer.has_failed_test:
            self._failed_tests += 1
            if gap <= CLEAR_GAP or self._failed_tests > MOST_FAILED_TESTS:
                return Ending(Reason.OPTIMAL)
        return None
