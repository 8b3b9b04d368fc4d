"""Grey boxes: functions of some variables that the user's own code evaluates and differentiates."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from lsopt.arrays import Floats, Indices
from lsopt.core.monitor import Usage
from lsopt.core.problem import Problem, Supplied
from lsopt.errors import InputError
from lsopt.external.box_model import Part, Simulator, parts_of
from lsopt.external.calls import Remembered
from lsopt.external.domain import BoundedDomain
from lsopt.external.layout import SparseLayout
from lsopt.external.secants import Secants
from lsopt.start.point import inside

MOST_MODELLED = 300  # inputs of a box without Hessians: its quasi-Newton block is dense
START_PUSH = 1e-2


class GreyBox:
    """`columns` has each input's variable, or -1 if that is `fixed`.

    `constraints` has the problem's index of each of the box's functions but its objective.
    """

    def __init__(
        self,
        name: str,
        simulator: Simulator,
        columns: Indices,
        fixed: Floats,
        constraints: Indices,
        problem: Problem,
        usage: Usage,
    ) -> None:
        self.simulator = simulator
        self.columns = columns
        self.constraints = constraints
        self._usage = usage
        self._fixed = fixed
        self.parts = parts_of(simulator.model, name)
        k = len(columns)
        self.lower, self.upper = self.inputs(problem.xl), self.inputs(problem.xu)
        self.scales = np.ones(k)
        self.height = sum(len(part.names) for part in self.parts)
        self.excused: Exception | None = None
        start = inside(self.inputs(problem.x0), self.lower, self.upper, START_PUSH)
        self._probes = BoundedDomain(start, self.lower, self.upper, self.scales).probes
        jacobians = self._sampled(self._stacked)
        self.layout = SparseLayout((self.height, k), jacobians, f"the Jacobian of {name}")
        self.values = Remembered(partial(self._guarded, self._values, lambda: self.height))
        self.jacobian = Remembered(
            partial(self._guarded, self._jacobian, lambda: self.layout.pattern.nnz)
        )
        self._exact = [part for part in self.parts if part.has_hessian]
        self.is_modelled = len(self._exact) < len(self.parts)
        self.has_hessian = not self.is_modelled or k <= MOST_MODELLED
        weights = np.arange(1.0, self.height + 1)
        samples = list(self._sampled(lambda v: self._given_hessian(v, weights)))
        if self.is_modelled and self.has_hessian:
            samples.append(np.ones((k, k)))
        self.curvature = SparseLayout((k, k), samples, f"the Hessian of {name}", symmetric=True)

    def begin(self) -> None:
        """With the patterns as they are now."""
        self.jacobian.forget()
        if self.is_modelled and self.has_hessian:
            self._secants = Secants(self.layout.pattern, self.jacobian)

    def inputs(self, x: Floats) -> Floats:
        return np.where(self.columns >= 0, np.append(x, 0.0)[self.columns], self._fixed)

    def _sampled(self, matrix_at: Callable[[Floats], Any]) -> Iterator[Any]:
        """For a pattern. If no probe is in the model's domain, the pattern grows later."""
        for probe in self._probes:
            with contextlib.suppress(*self.simulator.undefined):
                yield matrix_at(probe)

    def _guarded(
        self, function: Callable[[Floats], Floats], size: Callable[[], int], v: Floats
    ) -> Floats:
        """An exception reaches the user, unless it is the one that stands for "undefined", or the
        point is one that no iterate would be: a probe of the driver's, or a point on a bound.
        """
        try:
            return function(v)
        except self.simulator.undefined:
            return np.full(size(), np.nan)
        except (ArithmeticError, ValueError) as error:
            on_bound = (self.lower < self.upper) & ((v <= self.lower) | (v >= self.upper))
            if isinstance(error, InputError) or not (self._usage.is_aside or on_bound.any()):
                raise
            self.excused = error
            return np.full(size(), np.nan)

    def _values(self, inputs: Floats) -> Floats:
        self.simulator.set_inputs(inputs)
        return np.concatenate([np.zeros(0), *(part.values() for part in self.parts)])

    def _stacked(self, inputs: Floats) -> Any:
        self.simulator.set_inputs(inputs)
        blocks = [part.jacobian() for part in self.parts]
        return sparse.vstack([sparse.coo_array((0, len(inputs))), *blocks], format="coo")

    def _jacobian(self, inputs: Floats) -> Floats:
        return self.layout.values(self._stacked(inputs))

    def _given_hessian(self, inputs: Floats, weights: Floats) -> Any:
        if self._exact:
            self.simulator.set_inputs(inputs)
        terms = [part.hessian(weights[part.rows]) for part in self._exact]
        data, rows, columns = (
            np.concatenate([np.zeros(0, kind), *(getattr(term, name) for term in terms)])
            for name, kind in (("data", float), ("row", int), ("col", int))
        )
        return sparse.coo_array((data, (rows, columns)), shape=(len(inputs),) * 2)

    def _given_curvatures(self, inputs: Floats, weights: Floats) -> Floats:
        def given(v: Floats) -> Floats:
            return self.curvature.values(self._given_hessian(v, weights))

        return self._guarded(given, lambda: self.curvature.pattern.nnz, inputs)

    def hessian(self, inputs: Floats, weights: Floats, may_estimate: bool) -> Floats:
        values = self._given_curvatures(inputs, weights)
        modelled = weights.copy()
        for part in self._exact:
            modelled[part.rows] = 0.0
        if self.is_modelled and may_estimate:
            self._secants.learn(inputs)
        elif modelled.any():
            self._secants.measure(inputs, self.scales, self.lower, self.upper)
        if not modelled.any():
            return values
        return values + self.curvature.values(self._secants.hessian(modelled, self.scales))

    def supplied(self, inputs: Floats) -> list[Supplied]:
        return [found for part in self.parts for found in self._supplied(part, inputs)]

    def _supplied(self, part: Part, inputs: Floats) -> list[Supplied]:
        names = self.simulator.model.input_names()
        weights = np.zeros(self.height)
        weights[part.rows] = np.linspace(1, 2, len(part.names))

        def jacobian(v: Floats) -> Any:
            return self.layout.pattern.matrix(self.jacobian(v))[part.rows]

        def hessian(v: Floats) -> Callable[[Floats], Floats]:
            return partial(self.curvature.pattern.symmetric_dot, self._given_curvatures(v, weights))

        first = Supplied(
            f"{part.method(1)} of {part.label}",
            lambda v: self.values(v)[part.rows],
            lambda v: jacobian(v).dot,
            *(inputs, self.lower, self.upper),
            lambda i, j: f"{part.names[i]} by {names[j]}",
            scales=self.scales,
        )
        second = first._replace(
            name=f"{part.method(2)} of {part.label}",
            function=lambda v: weights[part.rows] @ jacobian(v),
            derivative=hessian,
            entry=lambda i, j: f"{names[i]} and {names[j]}",
            order=2,
        )
        return [first, second] if part.has_hessian else [first]
