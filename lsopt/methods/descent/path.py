"""The conjugate gradient path. Equation numbers refer to Lin and Zhu's paper."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats
from lsopt.linalg.conjugate import Segment


class Forcing:
    """How accurately to solve the Newton equations: loosely at first, superlinearly at the end."""

    def __init__(self, fixed: float) -> None:
        self._fixed = fixed
        self._largest = 0.0

    def __call__(self, gradient: Floats) -> float:
        norm = float(np.linalg.norm(gradient))
        self._largest = max(self._largest, norm)
        if self._fixed or not 0 < norm < math.inf:
            return self._fixed
        return min(max(math.sqrt(norm / self._largest), 1e-4), 0.1)


class Vertex(NamedTuple):
    tau: float
    step: Floats
    decrease: float  # of the model


class Path:
    """Γ(τ) of (2.11), kept in at most `capacity` vectors.

    A vertex that has to go is bridged by a chord. Each vertex minimises the model over all the
    earlier directions, so the model still falls, and the norm still grows, along the chord.
    """

    def __init__(self, n: int, capacity: int, first: Vertex | None = None) -> None:
        self.vertices = [Vertex(0.0, np.zeros(n), 0.0)]
        self._capacity = capacity
        self.vertices += [first] if first else []
        self.ray: Segment | None = None  # the last direction, if its curvature is not positive
        self.directions = 0

    def extend(self, segment: Segment) -> None:
        self.directions += 1
        vertices, length = self.vertices, segment.length
        if length == math.inf:
            self.ray = segment
            return
        tau, step, decrease = vertices[-1]
        step = step + length * segment.direction
        vertices.append(Vertex(tau + length, step, decrease + 0.5 * length * segment.fall))
        if len(vertices) > self._capacity + 1:
            # Backtracking divides τ, so keep the vertices spread evenly in log τ. The first one
            # stays: the convergence proof rests on it.
            inner = range(2, len(vertices) - 1)
            del vertices[min(inner, key=lambda i: vertices[i + 1].tau / vertices[i - 1].tau)]

    @property
    def end(self) -> float:
        """The τ that a search starts from."""
        return self.vertices[-1].tau + (1.0 if self.ray else 0.0)

    def __call__(self, tau: float) -> tuple[Floats, float]:
        """The step Γ(τ), and the decrease that the model predicts for it."""
        last = self.vertices[-1]
        if tau >= last.tau:
            if not self.ray:
                return last.step, last.decrease
            t = tau - last.tau
            direction, fall, curvature = self.ray
            return last.step + t * direction, last.decrease + t * (fall - 0.5 * t * curvature)
        k = bisect.bisect_right(self.vertices, tau, key=lambda vertex: vertex.tau)
        before, after = self.vertices[k - 1 : k + 1]
        t = (tau - before.tau) / (after.tau - before.tau)
        decrease = before.decrease + t * (2 - t) * (after.decrease - before.decrease)
        return before.step + t * (after.step - before.step), decrease
