"""Grey boxes: functions of some variables that the user's own code evaluates and differentiates."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from lsopt.arrays import Floats, Indices
from lsopt.core.monitor import Usage
from lsopt.core.problem import Problem, Supplied
from lsopt.errors import InputError
from lsopt.external.box_model import Part, parts_of
from lsopt.external.calls import Remembered
from lsopt.external.domain import Domain
from lsopt.external.layout import Layout
from lsopt.external.secants import Secants
from lsopt.parts.start import inside

MOST_MODELLED = 300  # inputs of a box without Hessians: its quasi-Newton block is dense
START_PUSH = 1e-2


class GreyBox:
    """`columns` has each input's variable, or -1 if that is `fixed`. The objective has no row."""

    def __init__(
        self,
        name: str,
        model: Any,
        columns: Indices,
        fixed: Floats,
        rows: Indices,
        problem: Problem,
        usage: Usage,
    ) -> None:
        self._model, self.columns, self.rows, self._usage = model, columns, rows, usage
        self._fixed, self.parts, k = fixed, parts_of(model, name), len(columns)
        self.lower, self.upper, self.sizes = (
            self.inputs(problem.xl),
            self.inputs(problem.xu),
            np.ones(k),
        )
        self.height = sum(len(part.names) for part in self.parts)
        self.excused: Exception | None = None
        start = inside(self.inputs(problem.x0), self.lower, self.upper, START_PUSH)
        self._probes = Domain(start, self.lower, self.upper, self.sizes).probes
        self.layout = Layout(
            (self.height, k), map(self._stacked, self._probes), f"the Jacobian of {name}"
        )
        self.values = Remembered(partial(self._guarded, self._values, lambda: self.height))
        self.jacobian = Remembered(
            partial(self._guarded, self._jacobian, lambda: self.layout.pattern.nnz)
        )
        self._exact = [part for part in self.parts if part.has_hessian]
        self.is_modelled = len(self._exact) < len(self.parts)
        self.has_hessian = not self.is_modelled or k <= MOST_MODELLED
        samples = [self._given_hessian(v, np.arange(1.0, self.height + 1)) for v in self._probes]
        if self.is_modelled and self.has_hessian:
            samples.append(np.ones((k, k)))
        self.curvature = Layout((k, k), samples, f"the Hessian of {name}", symmetric=True)

    def begin(self) -> None:
        """With the patterns as they are now."""
        self.jacobian.forget()
        if self.is_modelled and self.has_hessian:
            self._secants = Secants(self.layout.pattern, self.jacobian)

    def inputs(self, x: Floats) -> Floats:
        return np.where(self.columns >= 0, np.append(x, 0.0)[self.columns], self._fixed)

    def _set(self, inputs: Floats) -> None:
        """One model may serve several blocks, so its state is never taken for granted."""
        self._model.set_input_values(inputs.copy())

    def _guarded(
        self, function: Callable[[Floats], Floats], size: Callable[[], int], v: Floats
    ) -> Floats:
        """An exception reaches the user, unless the point is one that no iterate would be.

        Those are the driver's own probes, and points on a bound.
        """
        try:
            return function(v)
        except (ArithmeticError, ValueError) as error:
            on_bound = (self.lower < self.upper) & ((v <= self.lower) | (v >= self.upper))
            if isinstance(error, InputError) or not (self._usage.is_aside or on_bound.any()):
                raise
            self.excused = error
            return np.full(size(), np.nan)

    def _values(self, inputs: Floats) -> Floats:
        self._set(inputs)
        return np.concatenate([np.zeros(0), *(part.values() for part in self.parts)])

    def _stacked(self, inputs: Floats) -> Any:
        self._set(inputs)
        blocks = [_entries(part.jacobian()) for part in self.parts]
        return sparse.vstack([sparse.coo_array((0, len(inputs))), *blocks], format="coo")

    def _jacobian(self, inputs: Floats) -> Floats:
        return self.layout.values(self._stacked(inputs))

    def _given_hessian(self, inputs: Floats, weights: Floats) -> Any:
        self._set(inputs)
        terms = [_entries(part.hessian(weights[part.rows])) for part in self._exact]
        data, rows, columns = (
            np.concatenate([np.zeros(0, kind), *(getattr(term, name) for term in terms)])
            for name, kind in (("data", float), ("row", int), ("col", int))
        )
        return sparse.coo_array((data, (rows, columns)), shape=(len(inputs),) * 2)

    def hessian(self, inputs: Floats, weights: Floats, may_estimate: bool) -> Floats:
        def given(v: Floats) -> Floats:
            return self.curvature.values(self._given_hessian(v, weights))

        values = self._guarded(given, lambda: self.curvature.pattern.nnz, inputs)
        modelled = weights.copy()
        for part in self._exact:
            modelled[part.rows] = 0.0
        if self.is_modelled and may_estimate:
            self._secants.learn(inputs)
        elif modelled.any():
            self._secants.measure(inputs, self.sizes, self.lower, self.upper)
        if not modelled.any():
            return values
        return values + self.curvature.values(self._secants.hessian(modelled, self.sizes))

    def supplied(self, inputs: Floats) -> list[Supplied]:
        return [found for part in self.parts for found in self._supplied(part, inputs)]

    def _supplied(self, part: Part, inputs: Floats) -> list[Supplied]:
        names, weights = self._model.input_names(), np.zeros(self.height)
        weights[part.rows] = np.linspace(1, 2, len(part.names))

        def jacobian(v: Floats) -> Any:
            return self.layout.pattern.matrix(self.jacobian(v))[part.rows]

        def hessian(v: Floats) -> Callable[[Floats], Floats]:
            values = self.curvature.values(self._given_hessian(v, weights))
            return partial(self.curvature.pattern.symmetric_dot, values)

        first = Supplied(
            f"{part.method(1)} of {part.label}",
            lambda v: self.values(v)[part.rows],
            lambda v: jacobian(v).dot,
            *(inputs, self.lower, self.upper),
            lambda i, j: f"{part.names[i]} by {names[j]}",
            sizes=self.sizes,
        )
        second = first._replace(
            name=f"{part.method(2)} of {part.label}",
            function=lambda v: weights[part.rows] @ jacobian(v),
            derivative=hessian,
            entry=lambda i, j: f"{names[i]} and {names[j]}",
            order=2,
        )
        return [first, second] if part.has_hessian else [first]


def _entries(matrix: Any) -> Any:
    """In coordinates. Every entry of a dense matrix counts, also if it is zero here."""
    if sparse.issparse(matrix):
        return matrix
    return sparse.coo_array((matrix.ravel(), np.indices(matrix.shape).reshape(2, -1)), matrix.shape)
