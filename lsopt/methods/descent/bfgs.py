"""BFGS with a Wolfe search. It updates the inverse of B, so a direction needs no factorisation."""

from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.ending import Ending
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.hessian.models import check_dense_size, usual_bfgs
from lsopt.methods.descent.first_order import descend
from lsopt.methods.descent.objective import DescentPoint
from lsopt.options import Options


class Inverse(ABC):
    curvature = 0.9

    def following(
        self, old: DescentPoint, new: DescentPoint, direction: Floats, length: float
    ) -> tuple[Floats, float]:
        step, change = new.x - old.x, new.gradient - old.gradient
        if 0 < step @ change < np.inf:  # the Wolfe conditions ensure it, if the search met them
            self.update(step, change)
        return -self.dot(new.gradient), 1.0

    @abstractmethod
    def update(self, step: Floats, change: Floats) -> None: ...

    @abstractmethod
    def dot(self, vector: Floats) -> Floats: ...

    @abstractmethod
    def forget(self) -> None: ...


class DenseInverse(Inverse):
    def __init__(self) -> None:
        self._matrix: Floats | None = None

    def forget(self) -> None:
        self._matrix = None

    def update(self, step: Floats, change: Floats) -> None:
        """The inverse of the notes' (1.1)."""
        product = step @ change
        if self._matrix is None:
            self._matrix = product / (change @ change) * np.eye(len(step))
        image = self._matrix @ change / product
        half = np.outer(step, 0.5 * (1 + change @ image) / product * step - image)
        self._matrix += half + half.T

    def dot(self, vector: Floats) -> Floats:
        return vector if self._matrix is None else self._matrix @ vector


class LimitedInverse(Inverse):
    def __init__(self, memory: int) -> None:
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=memory)
        self._scale = 1.0

    def forget(self) -> None:
        self._pairs.clear()
        self._scale = 1.0

    def update(self, step: Floats, change: Floats) -> None:
        product = step.dot(change)
        self._pairs.append((step, change, product))
        self._scale = product / change.dot(change)

    def dot(self, vector: Floats) -> Floats:
        """The two-loop recursion."""
        from scipy.linalg.blas import daxpy  # in place: half the memory traffic of NumPy's form

        result = vector.copy()
        weights = []
        for step, change, product in reversed(self._pairs):
            weights.append(step @ result / product)
            result = daxpy(change, result, a=-weights[-1])
        result *= self._scale
        for (step, change, product), weight in zip(self._pairs, reversed(weights), strict=True):
            result = daxpy(step, result, a=weight - change @ result / product)
        return result


def bfgs(problem: Problem, options: Options, monitor: Monitor) -> Ending:
    if (usual_bfgs(problem.n) if options.hessian == "exact" else options.hessian) == "bfgs":
        check_dense_size(problem.n)
        return descend(problem, options, monitor, DenseInverse())
    monitor.note(f"Limited-memory BFGS with {options.lbfgs_memory} pairs.")
    return descend(problem, options, monitor, LimitedInverse(options.lbfgs_memory))
