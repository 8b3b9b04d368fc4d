"""Presolve: turn simple rows into bounds, and recover their multipliers afterwards.

The reduced problem keeps every variable and row. A variable that is decided gets equal bounds, and
a row that is spent gets none; fixed.py then takes both out.
"""

from dataclasses import replace

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Indices, Mask, finite_part
from lsopt.core.problem import Problem
from lsopt.core.transformation import Transformation
from lsopt.runtime import ranks
from lsopt.transform.linear_part import Forcing, LinearPart, Transfer

MAX_ROUNDS = 10  # each costs an evaluation, and follows a chain of fixed variables one row further


class _Contradiction(Exception):
    """The model looks infeasible. The methods explain that better, so nothing is reduced."""


class _Bounds:
    def __init__(self, lower: Floats, upper: Floats, m: int, shared: int = 0) -> None:
        self.lower, self.upper, self._shared = lower.copy(), upper.copy(), shared
        self._low, self._high = np.zeros((2, m))  # by row: the bounds that it gave

    def tighten(self, transfer: Transfer, lowest: Floats, highest: Floats) -> None:
        """`lowest` and `highest` are the limits of factor × target."""
        rows, targets, factors = transfer
        low, high = np.sort([lowest / factors, highest / factors], axis=0)
        changed = np.append(np.arange(self._shared), targets)
        old_upper = self.upper[changed]
        np.maximum.at(self.lower, targets, low)
        np.minimum.at(self.upper, targets, high)
        self.exchange()
        lower, upper = self.lower[changed], self.upper[changed]
        crosses = lower - upper > UNRESOLVED * np.abs(upper)
        if ranks.any(crosses.any() or np.isinf(lower[lower >= upper]).any()):
            raise _Contradiction
        self._low[rows], self._high[rows] = low, high
        self.lower[changed] = lower = np.minimum(lower, old_upper)  # they cross by rounding only
        self.upper[changed] = np.maximum(lower, upper)

    def exchange(self) -> None:
        ranks.assemble(self.lower, self._shared, np.maximum)
        ranks.assemble(self.upper, self._shared, np.minimum)

    def shares(self, transfer: Transfer, at_lower: Mask) -> Floats:
        """Of its target's multiplier, for each row: the rows that give the bound split it."""
        rows, targets, _ = transfer
        below = self._low[rows] >= self.lower[targets]
        above = self._high[rows] <= self.upper[targets]
        gives = np.where(at_lower, below, above)
        givers = np.bincount(targets, gives, self._shared).astype(float)
        ranks.assemble(givers, self._shared)
        return np.asarray(gives / np.maximum(1, givers[targets]))


class Reduction(Transformation):
    def __init__(self, source: Problem, enabled: bool) -> None:
        super().__init__(source, source)
        self._steps: list[Transfer | Forcing] = []
        self._duplicates: Transfer | None = None
        if enabled:
            try:
                self.problem = self._reduced()
            except _Contradiction:
                self._steps, self._duplicates = [], None

    def _reduced(self) -> Problem:
        source = self.source
        # A logarithm's bound is never active, so it must not cost a model the descent methods.
        with_logs = source.has_inequalities
        lower, upper = source.functions.domain_bounds(source.xl, source.xu, with_logs)
        if ranks.any((lower > upper).any() or (source.cl > source.cu).any()):
            raise _Contradiction
        x = self._variables = _Bounds(lower, upper, source.m, source.shared)
        rows = self._rows = _Bounds(source.cl, source.cu, source.m)
        for _ in range(MAX_ROUNDS):
            current = replace(source, xl=x.lower, xu=x.upper, cl=rows.lower, cu=rows.upper)
            linear = LinearPart(current)
            self._drop_constant_rows(linear)
            self._fix_forced(linear.forcing(current))
            self._bound_singletons(linear)
            if ranks.all(np.array_equal(x.lower < x.upper, linear.is_free)):
                break
        self._merge_duplicates(linear)
        idle = linear.idle_variables()
        x.lower[idle] = x.upper[idle] = np.clip(source.x0, x.lower, x.upper)[idle]
        known = source.multipliers
        return replace(
            source,
            xl=x.lower,
            xu=x.upper,
            cl=rows.lower,
            cu=rows.upper,
            multipliers=None if known is None else self.forward_multipliers(known),
            has_objective=linear.has_objective,
        )

    def _release(self, rows: Indices) -> None:
        self._rows.lower[rows], self._rows.upper[rows] = -np.inf, np.inf

    def _drop_constant_rows(self, linear: LinearPart) -> None:
        rows = linear.rows_of_length(0)
        value = linear.constants[rows]
        miss = np.abs(value - np.clip(value, self._rows.lower[rows], self._rows.upper[rows]))
        if ranks.any(miss > UNRESOLVED * linear.terms[rows]):
            raise _Contradiction
        self._release(rows)

    def _fix_forced(self, forcing: Forcing) -> None:
        """Such a row leaves no interior, so a barrier's multipliers would grow without limit."""
        if ranks.any(len(forcing.rows)):
            x, (rows, variables, slopes, sides) = self._variables, forcing
            ends = np.where(sides * slopes > 0, x.lower[variables], x.upper[variables])
            x.lower[variables] = x.upper[variables] = ends
            x.exchange()
            if ranks.any((x.lower[variables] != ends) | (x.upper[variables] != ends)):
                raise _Contradiction
            self._steps.append(forcing)
            self._release(rows)

    def _bound_singletons(self, linear: LinearPart) -> None:
        if ranks.any(len(rows := linear.rows_of_length(1))):
            entries = linear.first_entries(rows)
            transfer = Transfer(
                rows, linear.pattern.indices[entries].astype(np.intp), linear.slopes[entries]
            )
            self._variables.tighten(transfer, *self._limits(rows, linear.constants[rows]))
            self._steps.append(transfer)
            self._release(rows)

    def _merge_duplicates(self, linear: LinearPart) -> None:
        none = np.zeros(0, np.intp)
        if ranks.any(found := linear.duplicates()):
            transfer = found or Transfer(none, none, np.zeros(0))
            rows, targets, factors = self._duplicates = transfer
            offsets = linear.constants[rows] - factors * linear.constants[targets]
            self._rows.tighten(transfer, *self._limits(rows, offsets))
            self._release(rows)

    def _limits(self, rows: Indices, constants: Floats) -> tuple[Floats, Floats]:
        return self._rows.lower[rows] - constants, self._rows.upper[rows] - constants

    def forward_multipliers(self, y: Floats) -> Floats:
        if merged := self._duplicates:
            y = y.copy()
            np.add.at(y, merged.targets, merged.factors * y[merged.rows])
        return y

    def back_multipliers(self, y: Floats, x: Floats, weight: float) -> Floats:
        """A bound's multiplier goes back to the row that gave the bound."""
        y, functions = y.copy(), self.source.functions
        if merged := self._duplicates:
            held = y[merged.targets]
            shares = self._rows.shares(merged, held < 0)
            y[merged.rows], y[merged.targets[shares > 0]] = shares * held / merged.factors, 0.0
        if not self._steps:
            return y
        gradient = weight * self.source.sense * functions.gradient(x) if weight else 0.0
        jacobian = finite_part(functions.jacobian(x))
        for step in reversed(self._steps):
            reduced = gradient + functions.jacobian_pattern.transposed_dot(jacobian, y)
            if not weight:  # a proof of infeasibility must not name a bound that it does not need
                terms = functions.jacobian_pattern.transposed_dot(np.abs(jacobian), np.abs(y))
                reduced *= np.abs(reduced) > UNRESOLVED * terms
            if isinstance(step, Forcing):
                # The least multiplier with which each variable pushes against its bound.
                needed = -step.sides * finite_part(reduced[step.variables]) / step.slopes
                least = np.zeros(len(y))
                np.maximum.at(least, step.rows, needed)
                y[step.rows] = step.sides * least[step.rows]
            else:
                held = finite_part(reduced[step.targets])
                y[step.rows] = self._variables.shares(step, held > 0) * -held / step.factors
        return y
