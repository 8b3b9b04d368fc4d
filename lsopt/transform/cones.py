"""Second-order cones in a convex form. parts/cone_search.py finds them.

The function x·x - u v is not convex, and its gradient vanishes at the apex, which traps a method.
Divided by u > 0 it is x·x / u - v: convex, with the same zeros, and with a gradient everywhere.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from lsopt.arrays import Floats, Indices, Mask, finite_part
from lsopt.core.affine import Affine, entry_pairs
from lsopt.core.extended import summed
from lsopt.core.problem import Fault, Problem, Supplied, Wrapper
from lsopt.core.sizes import Sizes
from lsopt.core.sparsity import Pattern, add_at, merge_entries
from lsopt.core.transformation import Transformation
from lsopt.runtime import ranks


class Cones(Transformation):
    """Each of `rows` becomes (c - bound) / u, so its multiplier is u times the source's."""

    def __init__(self, source: Problem, rows: Indices, divisors: Affine) -> None:
        self.source, self.rows, self._divisors = source, rows, divisors
        # The caches hold patterns, so they last only while the same divisions are made.
        pattern = divisors.pattern
        signature = rows.tobytes(), pattern.indptr.tobytes(), pattern.indices.tobytes()
        if ranks.any(source.cache.get("cones", [None])[0] != signature):
            source.cache["cones"] = signature, {}
        cache = source.cache["cones"][1]

        bounds = np.where(np.isfinite(source.cu[rows]), source.cu[rows], source.cl[rows])
        cl, cu = source.cl.copy(), source.cu.copy()
        cl[rows] -= bounds
        cu[rows] -= bounds
        known, scales = source.multipliers, source.scales
        if scales:
            scales = scales._replace(rows=scales.rows * self._row_units(1 / scales.variables))
        self.problem = replace(
            source,
            functions=Divided(source, rows, bounds, divisors, cache),
            x0=self._off_apex(source.x0),
            cl=cl,
            cu=cu,
            scales=scales,
            multipliers=None if known is None else self.forward_multipliers(known[: source.m]),
            cache=cache,
        )

    def _off_apex(self, x0: Floats) -> Floats:
        """x·x / u is undefined at u = 0, and huge near it. So such a start gets u = ‖x‖."""
        source, (pattern, slopes, _) = self.source, self._divisors
        x = np.clip(x0, source.xl, source.xu)
        if not ranks.any(is_zero := self._divisors.at(x) <= 0):
            return x0
        squares = np.abs(source.violation(source.functions.constraints(x))[self.rows])
        lengths = np.sqrt(squares) * is_zero / pattern.dot(slopes**2, np.ones(source.n))
        moves = finite_part(slopes * lengths[pattern.rows])
        up, down = np.zeros((2, source.n))
        np.maximum.at(up, pattern.indices, moves)
        np.minimum.at(down, pattern.indices, moves)
        move = ranks.assemble(up, source.shared, np.maximum)
        move += ranks.assemble(down, source.shared, np.minimum)
        return np.where(move == 0, x0, np.clip(x + move, source.xl, source.xu))

    def _by_row(self, of_cones: Floats) -> Floats:
        factors = np.ones(self.source.m)
        factors[self.rows] = of_cones
        return factors

    def _row_units(self, variables: Floats) -> Floats:
        """The scales of the divisors, from those of their variables."""
        pattern, slopes, _ = self._divisors
        return self._by_row(pattern.row_maxima(slopes * variables[pattern.indices]))

    def forward_multipliers(self, y: Floats) -> Floats:
        """At the start."""
        x = np.clip(self.source.x0, self.source.xl, self.source.xu)
        return y * self._by_row(np.maximum(self._divisors.at(x), 0.0))

    def back_multipliers(self, y: Floats, x: Floats, weight: float) -> Floats:
        """Exactly at the apex the source's gradient is zero, so no multiplier has any effect."""
        divisors = self._divisors.at(x)
        return y / self._by_row(np.where(divisors > 0, divisors, np.inf))

    def forward_sizes(self, sizes: Sizes) -> Sizes:
        return sizes._replace(rows=sizes.rows / self._row_units(sizes.variables))

    def back_sizes(self, sizes: Sizes) -> Sizes:
        return sizes._replace(rows=sizes.rows * self._row_units(sizes.variables))


class _Layout:
    """The patterns with the divisors' entries, and where the terms go in them."""

    def __init__(self, source: Problem, rows: Indices, divisors: Pattern) -> None:
        inner = source.functions.jacobian_pattern
        entries = [(inner.rows, inner.indices), (rows[divisors.rows], divisors.indices)]
        jacobian, self.in_jacobian = merge_entries(entries, inner.shape)
        self.jacobian = replace(jacobian, shared=inner.shared)

        self.of_row, self.of_divisor = entry_pairs(jacobian, rows, divisors)
        i, j = jacobian.indices[self.of_row], divisors.indices[self.of_divisor]
        self.repeats = 1.0 + (i == j)
        inner = source.functions.hessian_pattern
        entries = [(inner.rows, inner.indices), (np.maximum(i, j), np.minimum(i, j))]
        hessian, self.in_hessian = merge_entries(entries, inner.shape)
        self.hessian = replace(hessian, shared=inner.shared)


class Divided(Wrapper):
    """In `rows`, h = (c - bound) / u, which is undefined unless u > 0."""

    def __init__(
        self,
        source: Problem,
        rows: Indices,
        bounds: Floats,
        divisors: Affine,
        cache: dict[Hashable, Any],
    ) -> None:
        super().__init__(source.functions)
        self.undivided, self.rows = source.functions, rows
        self._bounds, self._divisors, self._m = bounds, divisors, source.m
        if "layout" not in cache:
            cache["layout"] = _Layout(source, rows, divisors.pattern)
        self._layout: _Layout = cache["layout"]

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._layout.jacobian

    @property
    def hessian_pattern(self) -> Pattern:
        return self._layout.hessian

    @property
    def linear_rows(self) -> Mask:
        return self._inner.linear_rows

    def objective(self, x: Floats) -> float:
        return self._inner.objective(x)

    def gradient(self, x: Floats) -> Floats:
        return self._inner.gradient(x)

    def _divisors_at(self, x: Floats) -> Floats:
        """By constraint."""
        divisors, of_cones = np.ones(self._m), self._divisors.at(x)
        divisors[self.rows] = np.where(of_cones > 0, of_cones, np.nan)
        return divisors

    def constraints(self, x: Floats) -> Floats:
        values = self._inner.constraints(x).copy()
        values[self.rows] -= self._bounds
        return values / self._divisors_at(x)

    def jacobian(self, x: Floats) -> Floats:
        """∇h = (∇c - h ∇u) / u."""
        layout, (pattern, slopes, _) = self._layout, self._divisors
        of_divisors = -self.constraints(x)[self.rows[pattern.rows]] * slopes
        values = summed((layout.jacobian, layout.in_jacobian), self._inner.jacobian(x), of_divisors)
        return values / self._divisors_at(x)[layout.jacobian.rows]

    def hessian(self, x: Floats, y: Floats, weight: float = 1.0) -> Floats:
        """∇²h = (∇²c - ∇h ∇uᵀ - ∇u ∇hᵀ) / u."""
        layout, y = self._layout, np.where(y == 0, 0.0, y / self._divisors_at(x))
        weights = y[layout.jacobian.rows[layout.of_row]]
        crossed = self.jacobian(x)[layout.of_row] * self._divisors.slopes[layout.of_divisor]
        added = np.where(weights == 0, 0.0, -weights * layout.repeats * crossed)
        return summed((layout.hessian, layout.in_hessian), self._inner.hessian(x, y, weight), added)

    def constant_slopes(self, x: Floats) -> tuple[Floats, Floats]:
        layout, (gradient, inner) = self._layout, self._inner.constant_slopes(x)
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
