"""Second-order cones in a convex form. structure/cone_search.py finds them.

A cone is g = x·x - u v ≤ 0 with u, v ≥ 0. That function is not convex, and its gradient vanishes
at the apex, which traps a method. With the axis t = (u + v) / 2 it is g = X·X - t², where
X = (x, (u - v) / 2). The constraint that replaces it has the same feasible points:

    h = X·X / w + R² (w - t) - t ≤ 0,   w = max(t, ‖X‖ / R).

In and around the cone, w = t and h = g / t. Beyond ‖X‖ = R t, where that would grow without limit
as t falls, h = 2 R ‖X‖ - (R² + 1) t. So h is the perspective of Huber's function, less t: it is
convex, and has a bounded, continuous gradient everywhere but at the apex.
"""

from dataclasses import replace

import numpy as np

from lsopt.arrays import Floats, Indices, Mask
from lsopt.core.affine import Affine, entry_pairs
from lsopt.core.extended import summed
from lsopt.core.problem import Fault, Problem, Supplied, Wrapper
from lsopt.core.scales import Scales
from lsopt.core.sparsity import Pattern, add_at, merge_entries
from lsopt.core.transformation import Transformation
from lsopt.runtime import ranks

WIDENING = 4.0  # R. From 2 to 10, the iterations hardly depend on it.


class Cones(Transformation):
    """The cones are the constraints in `rows`, with t in `axes`. A multiplier gains a factor w."""

    def __init__(self, source: Problem, rows: Indices, axes: Affine) -> None:
        self.source = source
        self.rows = rows
        self._axes = axes
        # The caches hold patterns, so they last only while the cones are the same.
        signature = rows.tobytes(), axes.pattern.indptr.tobytes(), axes.pattern.indices.tobytes()
        if ranks.any(source.cache.get("cones", [None])[0] != signature):
            layout = _ConeLayout(source, rows, axes.pattern)
            source.cache["cones"] = signature, layout, {}
        _, layout, cache = source.cache["cones"]
        self._functions = ConvexCones(source, rows, axes, layout)

        cl, cu = source.cl.copy(), source.cu.copy()
        cl[rows] -= self._functions.bounds
        cu[rows] -= self._functions.bounds
        known, scales = source.multipliers, source.scaling_factors
        if scales:
            scales = scales._replace(
                constraints=scales.constraints * self._axis_scales(1 / scales.variables)
            )
        self.problem = replace(
            source,
            functions=self._functions,
            cl=cl,
            cu=cu,
            scaling_factors=scales,
            multipliers=None if known is None else self.forward_multipliers(known[: source.m]),
            cache=cache,
        )

    def _axis_scales(self, variables: Floats) -> Floats:
        """By constraint: the scale of a cone's t, from those of its variables; else 1."""
        scales = np.ones(self.source.m)
        pattern, coefficients, _ = self._axes
        of_cones = pattern.row_maxima(coefficients * variables[pattern.indices])
        scales[self.rows] = np.where(of_cones > 0, of_cones, 1.0)
        return scales

    def forward_multipliers(self, y: Floats) -> Floats:
        """At the start."""
        x = np.clip(self.source.x0, self.source.xl, self.source.xu)
        return y * np.nan_to_num(self._functions.divisors(x))

    def back_multipliers(self, y: Floats, x: Floats, weight: float) -> Floats:
        """Exactly at the apex ∇g is zero, so no multiplier has any effect."""
        return y / np.nan_to_num(self._functions.divisors(x), nan=np.inf)

    def forward_scales(self, scales: Scales) -> Scales:
        return scales._replace(constraints=scales.constraints / self._axis_scales(scales.variables))

    def back_scales(self, scales: Scales) -> Scales:
        return scales._replace(constraints=scales.constraints * self._axis_scales(scales.variables))


class _ConeLayout:
    """The patterns with the axes' entries, and where the terms go in them."""

    def __init__(self, source: Problem, rows: Indices, axes: Pattern) -> None:
        inner = source.functions.jacobian_pattern
        entries = [(inner.rows, inner.indices), (rows[axes.rows], axes.indices)]
        jacobian, self.in_jacobian = merge_entries(entries, inner.shape)
        self.jacobian = replace(jacobian, shared=inner.shared)

        self.of_row, self.of_axis = entry_pairs(jacobian, rows, axes)
        i, j = jacobian.indices[self.of_row], axes.indices[self.of_axis]
        self.repeats = 1.0 + (i == j)
        inner = source.functions.hessian_pattern
        entries = [(inner.rows, inner.indices), (np.maximum(i, j), np.minimum(i, j))]
        hessian, self.in_hessian = merge_entries(entries, inner.shape)
        self.hessian = replace(hessian, shared=inner.shared)


class ConvexCones(Wrapper):
    """h in place of c, in `rows`. With a lower bound, g = bound - c, and -h takes its place."""

    def __init__(self, source: Problem, rows: Indices, axes: Affine, layout: _ConeLayout) -> None:
        super().__init__(source.functions)
        self.as_written = source.functions
        self.rows = rows
        self._axes = axes
        self._layout = layout
        self._m = source.m
        self._signs = np.where(np.isfinite(source.cu[rows]), 1.0, -1.0)
        self.bounds = np.where(self._signs > 0, source.cu[rows], source.cl[rows])

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._layout.jacobian

    @property
    def hessian_pattern(self) -> Pattern:
        return self._layout.hessian

    @property
    def linear_constraints(self) -> Mask:
        return self._inner.linear_constraints

    def objective(self, x: Floats) -> float:
        return self._inner.objective(x)

    def gradient(self, x: Floats) -> Floats:
        return self._inner.gradient(x)

    def _parts(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """g, t and w of each cone."""
        g = self._signs * (self._inner.constraints(x)[self.rows] - self.bounds)
        t = self._axes.at(x)
        w = np.maximum(t, np.sqrt(np.maximum(g + t**2, 0.0)) / WIDENING)
        return g, t, np.where(w > 0, w, np.nan)

    def divisors(self, x: Floats) -> Floats:
        """By constraint: w for a cone, which is NaN at its apex, and 1 for any other."""
        divisors = np.ones(self._m)
        divisors[self.rows] = self._parts(x)[2]
        return divisors

    def constraints(self, x: Floats) -> Floats:
        values = self._inner.constraints(x).copy()
        g, t, w = self._parts(x)
        values[self.rows] = self._signs * (g / w + (w - t) * (WIDENING**2 - t / w))
        return values

    def jacobian(self, x: Floats) -> Floats:
        """∇h = (∇g - k ∇t) / w, with k = (g + (w - t)²) / w."""
        layout = self._layout
        pattern, coefficients, _ = self._axes
        g, t, w = self._parts(x)
        k = self._signs * (g + (w - t) ** 2) / w
        parts = self._inner.jacobian(x), -k[pattern.rows] * coefficients
        values = summed((layout.jacobian, layout.in_jacobian), *parts)
        return values / self.divisors(x)[layout.jacobian.rows]

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        """(∇²g - a ∇tᵀ - ∇t aᵀ) / w. Where w = t, a = ∇h, and this is exact.

        Beyond, a = -∇t gives ∇²(X·X) / w. That leaves out a negative term of rank one, which would
        be dense, as iteratively reweighted least squares does.
        """
        layout = self._layout
        pattern, coefficients, _ = self._axes
        _, t, w = self._parts(x)
        is_beyond = np.zeros(self._m, np.bool_)
        is_beyond[self.rows] = w > t
        a = np.where(is_beyond[layout.jacobian.rows], 0.0, self.jacobian(x))
        add_at(a, layout.in_jacobian[1], -(self._signs * (w > t))[pattern.rows] * coefficients)
        y = np.where(y == 0, 0.0, y / self.divisors(x))
        weights = y[layout.jacobian.rows[layout.of_row]] * layout.repeats
        crossed = np.where(
            weights == 0, 0.0, -weights * a[layout.of_row] * coefficients[layout.of_axis]
        )
        inner = self._inner.hessian(x, y, weight)
        return summed((layout.hessian, layout.in_hessian), inner, crossed)

    def constant_derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        layout = self._layout
        gradient, inner = self._inner.constant_derivatives(x)
        varying = np.zeros(self._m)
        varying[self.rows] = np.nan
        jacobian = varying[layout.jacobian.rows]
        add_at(jacobian, layout.in_jacobian[0], inner)
        return gradient, jacobian

    def supplied(self, x: Floats) -> list[Supplied]:
        return self._inner.supplied(x)

    def faults(self, x: Floats) -> list[Fault]:
        return self._inner.faults(x)

    def overflows(self, x: Floats) -> list[Fault]:
        return self._inner.overflows(x)

    def kinks(self, x: Floats) -> list[Fault]:
        return self._inner.kinks(x)

    def toward_domain(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return self._inner.toward_domain(x, lower, upper)
