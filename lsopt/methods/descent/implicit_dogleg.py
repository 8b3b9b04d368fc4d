"""The implicit piecewise dogleg of Wang, Li and Yu; equation numbers refer to their paper.

It follows the optimal curve δ(μ) = -(B + μI)⁻¹g inwards from the Newton point, by a
predictor-corrector rule on dδ/dμ = -(B + μI)⁻¹δ.
"""

from collections.abc import Iterator

from numpy import dot

from lsopt.arrays import Floats
from lsopt.methods.descent.doglegs import ConvexModel, norm, to_boundary

SHRINKAGE = 0.1  # the scale-free limit lets a segment shorten the step by about this share
MAX_SEGMENTS = 1000
FAR_RADII, RESTART_RADII = 2.0, 1.3


def vertices(model: ConvexModel, first: Floats, mu: float, limit: float) -> Iterator[Floats]:
    """δ₁, δ₂, ... from δ₀ = δ(mu). `limit` is the paper's ε, or 0 for the scale-free one."""
    delta = first
    for n in range(MAX_SEGMENTS):
        tangent = model.solve(mu, delta)  # -dδ/dμ
        epsilon = limit or SHRINKAGE * dot(delta, delta) / dot(delta, tangent)
        if not epsilon > 0:
            return
        ahead = (n + 1) * limit if limit else mu + epsilon
        slack = dot(first - delta, delta)

        # (10), (11)
        predictor = min(epsilon, dot(delta, model.solve(ahead, delta)) / dot(tangent, tangent))
        if n and dot(first, tangent) > 0:
            predictor = min(predictor, slack / dot(first, tangent))
        if not predictor > 0:
            return
        mu += predictor
        tangent = model.solve(mu, delta - predictor * tangent)  # (9)

        # (12), (13)
        corrector = min(predictor, dot(delta, tangent) / dot(tangent, tangent) / (1 if n else 2))
        if n and dot(first, tangent) > 0:
            corrector = min(corrector, slack / dot(first, tangent))
        if not corrector > 0:
            return
        delta = delta - corrector * tangent  # (8)
        yield delta


class ImplicitDogleg:
    """Only the current segment is stored: a smaller radius continues the walk."""

    def __init__(self, model: ConvexModel, limit: float) -> None:
        self._model = model
        self._limit = limit
        self._begin(0.0, model.newton)

    def _begin(self, mu: float, first: Floats) -> None:
        self._mu = mu
        self._first = first
        self._outer = self._inner = first
        self._vertices = vertices(self._model, first, mu, self._limit)

    def _skip_ahead(self, radius: float) -> None:
        """Start nearer the region: Newton's method on 1/‖δ(μ)‖, which never overshoots."""
        mu, delta, solve = self._mu, self._first, self._model.solve
        for _ in range(20):
            if norm(delta) <= FAR_RADII * radius:
                break
            excess = norm(delta) / (RESTART_RADII * radius) - 1
            increase = excess * dot(delta, delta) / dot(delta, solve(mu, delta))
            if not increase > 0:
                break
            mu += increase
            delta = -solve(mu, self._model.gradient)
        self._begin(mu, delta)

    def __call__(self, radius: float) -> Floats:
        if not self._limit and norm(self._inner) > FAR_RADII * radius:
            self._skip_ahead(radius)
        while norm(self._inner) > radius:
            # If the walk ends outside the region, the last segment runs to the origin.
            self._outer = self._inner
            self._inner = next(self._vertices, 0 * self._inner)
        if self._inner is self._outer:
            return self._inner
        return to_boundary(self._inner, self._outer - self._inner, radius)
