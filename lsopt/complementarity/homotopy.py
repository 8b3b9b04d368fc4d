"""The interior-point method on the penalised problem. The penalty rises as mu falls.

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
# Once the barrier problem's error is below SETTLED, the penalty rises while the complementarity
# residual exceeds error ** RESIDUAL_POWER.
SETTLED, RESIDUAL_POWER = 1e-2, 0.4
RUNAWAY_RESIDUAL = 1e6  # shows at once that the penalty is too weak
ERROR_PER_MU = 10.0
CLEAR_RESIDUAL = 1e-9  # identifies the branch
# Short of that, the method goes on until the termination test has failed so many times.
MOST_FAILED_TESTS = 8


class Homotopy:
    def __init__(self, products: Products, unscaled: Callable[[Floats], Floats]) -> None:
        """`unscaled` turns the method's x into that of the products."""
        self._products = products
        self._unscaled = unscaled
        self._failed_tests = 0

    def run(self, problem: Problem, options: Options, monitor: Monitor) -> Ending:
        return interior(problem, options, monitor, self._follow)

    def _follow(self, state: Barrier, answer: Answer) -> Ending | None:
        products = self._products
        x = self._unscaled(state.point.x)
        residual = max_norm(np.minimum(*products.factors(x)))
        error = max(state.mu, state.mean_complementarity(), state.error(state.mu) / ERROR_PER_MU)
        lags = error <= SETTLED and residual > max(error**RESIDUAL_POWER, CLEAR_RESIDUAL)
        if residual > RUNAWAY_RESIDUAL or lags:
            if products.penalty >= LARGEST_PENALTY:
                return Ending(Reason.NO_STEP, "no penalty achieves complementarity")
            products.raise_penalty(GROWTH)
            state.refresh()
        elif answer.has_failed_test:
            self._failed_tests += 1
            if residual <= CLEAR_RESIDUAL or self._failed_tests > MOST_FAILED_TESTS:
                return Ending(Reason.OPTIMAL)
        return None
