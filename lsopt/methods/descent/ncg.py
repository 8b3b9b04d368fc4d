"""Nonlinear conjugate gradients. Equation numbers refer to Zhou's paper on ZPRP."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.ending import Ending
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.methods.descent.first_order import descend
from lsopt.methods.descent.objective import DescentPoint
from lsopt.options import Options


class InnerProducts(NamedTuple):
    """The inner products of the new gradient g, the old one h, and the old direction d."""

    gg: float
    gh: float
    hh: float
    gd: float
    hd: float

    @staticmethod
    def of(g: Floats, h: Floats, d: Floats) -> "InnerProducts":
        return InnerProducts(g.dot(g), g.dot(h), h.dot(h), g.dot(d), h.dot(d))

    @property
    def orthogonal(self) -> float:
        """The squared length of the part of g that is orthogonal to h."""
        return max(0.0, self.gg - self.gh / self.hh * self.gh)


FORMULAS: dict[str, Callable[[InnerProducts, float], float]] = {
    "fr": lambda p, mu: p.gg / p.hh,
    "prp": lambda p, mu: (p.gg - p.gh) / p.hh,
    "hs": lambda p, mu: (p.gg - p.gh) / (p.gd - p.hd),
    "ls": lambda p, mu: (p.gg - p.gh) / -p.hd,
    "cd": lambda p, mu: p.gg / -p.hd,
    "dy": lambda p, mu: p.gg / (p.gd - p.hd),
    "dprp": lambda p, mu: (
        (p.gg - np.sqrt(p.gg / p.hh) * abs(p.gh)) / (p.hh + mu * abs(p.gd))
    ),  # (6)
    "huang": lambda p, mu: p.orthogonal / p.hh,  # (7)
    "zprp": lambda p, mu: p.orthogonal / (p.hh + mu * abs(p.gd)),  # (8)
}
# After a tiny step these keep β near 1, and so repeat a bad direction until they are restarted.
JAMMING = ("fr", "cd", "dy")
# The term μ|gᵀd| turns the line search's error into a loss of conjugacy, so these need a close one.
DAMPED = ("zprp", "dprp")


class ConjugateDirections:
    def __init__(self, n: int, options: Options) -> None:
        self.curvature = 0.001 if options.beta in DAMPED else 0.1
        self._formula = FORMULAS[options.beta]
        self._mu = options.beta_mu
        usual = n if options.beta in JAMMING else 5 * n
        self._period = usual if options.ncg_restart < 0 else options.ncg_restart
        self._steps = 0

    def forget(self) -> None:
        self._steps = 0

    def following(
        self, old: DescentPoint, new: DescentPoint, direction: Floats, length: float
    ) -> tuple[Floats, float]:
        products = InnerProducts.of(new.gradient, old.gradient, direction)
        beta = self._formula(products, self._mu)
        slope = beta * products.gd - products.gg
        self._steps += 1
        if self._steps == self._period or not -np.inf < slope < 0:
            beta = 0.0
            slope = -products.gg
            self._steps = 0
        # Expect the same first-order decrease as in the last step, within reason.
        return beta * direction - new.gradient, length * min(products.hd / slope, 10.0)  # (3)


def ncg(problem: Problem, options: Options, monitor: Monitor) -> Ending:
    return descend(problem, options, monitor, ConjugateDirections(problem.n, options))
