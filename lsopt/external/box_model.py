"""The parts of Pyomo's ExternalGreyBoxModel, each a function with derivatives."""

from typing import Any, NamedTuple

import numpy as np

from lsopt.arrays import Floats
from lsopt.external import calls


class Part(NamedTuple):
    """The equality constraints, the outputs, or the objective. The inputs must be set."""

    model: Any
    label: str
    kind: str  # as in the names of the model's methods
    names: list[str]
    rows: slice  # among all the model's functions

    @property
    def is_objective(self) -> bool:
        return self.kind == "objective"

    def method(self, order: int) -> str:
        derivative = ("", "grad_" if self.is_objective else "jacobian_", "hessian_")[order]
        return f"evaluate_{derivative}{self.kind}"

    @property
    def has_hessian(self) -> bool:
        return hasattr(self.model, self.method(2))

    def _call(self, order: int) -> tuple[Any, str]:
        return getattr(self.model, self.method(order))(), f"{self.method(order)} of {self.label}"

    def values(self) -> Floats:
        result, name = self._call(0)
        return calls.vector(result, len(self.names), name)

    def jacobian(self) -> Any:
        result, name = self._call(1)
        return calls.matrix(result, (len(self.names), self.model.n_inputs()), name)

    def hessian(self, weights: Floats) -> Any:
        """Of the weighted sum."""
        if not self.is_objective:
            noun = "output" if self.kind == "outputs" else "equality"
            getattr(self.model, f"set_{noun}_constraint_multipliers")(weights.copy())
        result, name = self._call(2)
        matrix = calls.matrix(result, (self.model.n_inputs(),) * 2, name)
        return weights[0] * matrix if self.is_objective else matrix

    def scaling_factors(self) -> Floats | None:
        if self.is_objective:
            return None
        noun = "output" if self.kind == "outputs" else "equality"
        factors = getattr(self.model, f"get_{noun}_constraint_scaling_factors")()
        return None if factors is None else np.asarray(factors, float)


def parts_of(model: Any, label: str) -> list[Part]:
    parts, first = [], 0
    for kind, names in (
        ("equality_constraints", model.equality_constraint_names()),
        ("outputs", model.output_names()),
        ("objective", ["the objective"] if model.has_objective() else []),
    ):
        if len(names):
            parts.append(Part(model, label, kind, list(names), slice(first, first + len(names))))
            first += len(names)
    return parts
