"""The problem to be solved: minimised, without fixed variables and free constraints."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from lsopt.arrays import Bytes, Floats, Indices, Mask, ones
from lsopt.core.definitions import Definitions, find_definitions
from lsopt.core.monitor import Usage
from lsopt.core.problem import Bounds, Names, Problem
from lsopt.core.scales import Scales
from lsopt.core.sparsity import Rows
from lsopt.core.transformation import Transformation
from lsopt.jit import kernel
from lsopt.runtime.records import replace
from lsopt.transform.folded import Folded, Selection

_CONSTANT, _FREE, _KEPT = range(3)  # kinds of constraint


class _Removal(NamedTuple):
    """It holds patterns, so it lasts only while the same things are removed."""

    signature: tuple[bytes, bytes]
    selection: Selection
    variables: Indices
    constraints: Indices
    constant_constraints: Indices
    cache: dict[Hashable, Any]


def _removal(source: Problem) -> _Removal:
    is_free, kind = np.empty(source.n, np.bool_), np.empty(source.m, np.uint8)
    _classify(source.bounds, source.functions.jacobian_pattern.for_kernels, is_free, kind)
    signature = is_free.tobytes(), kind.tobytes()
    known: _Removal | None = source.cache.get("presolve")
    if source.x_space.all(known and known.signature == signature):
        assert known
        return known
    is_kept = kind == _KEPT
    selection = Selection(source.functions, is_free, is_kept)
    removal = source.cache["presolve"] = _Removal(
        signature=signature,
        selection=selection,
        variables=is_free.nonzero()[0],
        constraints=is_kept.nonzero()[0],
        constant_constraints=(kind == _CONSTANT).nonzero()[0],
        cache={},
    )
    return removal


class _Definitions:
    """Found at the first call. A method of the link would make a cycle, and keep its memory."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._found: list[Definitions] | None = None

    def __call__(self) -> list[Definitions]:
        if self._found is None:
            pattern = self._problem.functions.jacobian_pattern
            self._found = find_definitions(pattern, self._problem.defining_derivatives())
        return self._found


class WithoutFixed(Transformation):
    def __init__(self, source: Problem, usage: Usage) -> None:
        self.source = source
        _, selection, variables, constraints, self.constant_constraints, cache = _removal(source)
        self._variables, self.constraints = variables, constraints
        self.is_free, self.is_kept = selection.is_free, selection.is_kept
        self.removes_nothing = selection.is_whole
        self._functions = Folded(source.functions, selection, source.xl, source.sense, usage)
        names = source.names
        known = source.multipliers
        problem = Problem(
            self._functions,
            x0=self.forward_point(source.x0),
            xl=self.forward_point(source.xl),
            xu=self.forward_point(source.xu),
            cl=self.forward_multipliers(source.cl),
            cu=self.forward_multipliers(source.cu),
            has_objective=source.has_objective,
            is_simulation=source.is_simulation,
            added_roots=None if source.added_roots is None else source.added_roots[variables],
            names=Names(
                lambda j: names.variable(int(variables[j])),
                lambda i: names.constraint(int(constraints[i]) if i >= 0 else i),
            ),
            has_start=source.given_starts()[variables],
            multipliers=None if known is None else self.forward_multipliers(known),
            importance=None if source.importance is None else source.shares()[0][variables],
            cache=cache,
        )
        self.problem = replace(problem, definitions=_Definitions(problem))

    def forward_point(self, x: Floats) -> Floats:
        return x if self.removes_nothing else x[self._variables]

    def back_point(self, x: Floats) -> Floats:
        return self._functions.whole_point(x)

    def forward_multipliers(self, y: Floats) -> Floats:
        return y[self.constraints]

    def back_multipliers(self, y: Floats, x: Floats, weight: float) -> Floats:
        full = np.zeros(len(self.is_kept))
        full[self.constraints] = y
        return full

    def forward_gradient(self, gradient: Floats) -> Floats:
        return self.forward_point(gradient)

    def back_gradient(self, gradient: Floats) -> Floats:
        """Zero for a fixed variable."""
        full = np.zeros(len(self.is_free))
        full[self._variables] = gradient
        return full

    def forward_scales(self, scales: Scales) -> Scales:
        if self.removes_nothing:
            return scales
        return Scales(
            scales.objective,
            scales.variables[self._variables],
            scales.constraints[self.constraints],
        )

    def back_scales(self, scales: Scales) -> Scales:
        if self.removes_nothing:
            return scales
        variables, constraints = ones(self.source.n).copy(), ones(self.source.m).copy()
        variables[self._variables] = scales.variables
        constraints[self.constraints] = scales.constraints
        return Scales(scales.objective, variables, constraints)


@kernel
def _classify(b: Bounds, jacobian: Rows, is_free: Mask, kind: Bytes) -> None:
    """A variable is free if a number lies between its bounds."""
    for j in range(b.n):
        middle = b.xl[j] / 2 + b.xu[j] / 2
        is_open = b.xl[j] < b.xu[j] and b.xu[j] - b.xl[j] == math.inf
        is_free[j] = is_open or b.xl[j] < middle < b.xu[j]
    for i in range(b.m):
        kind[i] = _CONSTANT
        for k in range(jacobian.start[i], jacobian.start[i + 1]):
            if is_free[jacobian.column[k]]:
                is_bounded = abs(b.cl[i]) < math.inf or abs(b.cu[i]) < math.inf
                kind[i] = _KEPT if is_bounded else _FREE
                break
