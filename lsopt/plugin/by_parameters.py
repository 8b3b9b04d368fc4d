"""The derivatives of one solution by a list of parameters: forward, or by adjoints."""

import warnings
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from lsopt.analysis.corner import Corner, is_corner
from lsopt.analysis.sensitivity import Conditions, Derivatives
from lsopt.arrays import Floats
from lsopt.compiling.compiled import CompiledModel
from lsopt.compiling.differentiation import Expressions
from lsopt.compiling.inputs import Changes, DataByInputs
from lsopt.compiling.writer.distinct import numbered
from lsopt.errors import ModelError
from lsopt.runtime import memory
from lsopt.runtime.listing import listed
from lsopt.runtime.records import cached_property

SIDES = {"right": 1.0, "left": -1.0}
_KINDS = {
    "right": "one-sided, on the right",
    "left": "one-sided, on the left",
    None: "only a compromise, as the constraints cannot follow on either side,",
}
# A one-sided derivative takes solves of its own for each parameter, so more must be asked for.
MOST_ONE_SIDED = 100


class ByParameters:
    """It has evaluated all that it needs, so it stays valid when the model is solved again."""

    def __init__(
        self,
        compiled: CompiledModel,
        conditions: Conditions,
        parameters: list[Any],
        side: str | None,
    ) -> None:
        self.compiled, self.parameters, self._conditions = compiled, parameters, conditions
        self.problem, self.x, self._y, _ = conditions.solution
        self._distinct, self._column = numbered(parameters)
        self._data = DataByInputs(compiled, self.problem, self._distinct)
        for parameter in self._data.undefined:
            raise ModelError(f"the model's data have no derivative by {parameter.name} here")
        # The variables, the parameters, and the other inputs, with their values at this solution.
        inputs = numbered(self._distinct + self._data.leaves).items
        values = np.append(self.x[: len(compiled.variables)], self._data.values_of(inputs))
        self.known = compiled.variables + inputs, values
        self._changes = Changes(self._data, self.x, self._y)
        self.one_sided: list[Derivatives] = []
        self._consequence = "these derivatives may not be unique"
        assert compiled.last
        has_pairs = compiled.last[0].complementarity is not None
        if side:
            self._refuse_unless_smooth(has_pairs)
        if side or is_corner(conditions) and not has_pairs:
            self._at_corner(side)

    def _refuse_unless_smooth(self, has_pairs: bool) -> None:
        if has_pairs:
            raise ModelError("side cannot be chosen for a model with complementarity conditions")
        for operation in self._data.kinks(self.x):
            raise ModelError(f"side cannot be chosen at a kink of {operation}")

    def _at_corner(self, side: str | None) -> None:
        if side is None and len(self._distinct) > MOST_ONE_SIDED:
            self._consequence = (
                "these derivatives hold its active set fixed, and may belong to neither side; "
                'side="right" or "left" gives one-sided ones, with solves for each parameter'
            )
            return
        self._require_memory()
        corner = Corner(self._conditions)
        names_by_side = defaultdict[str | None, list[str]](list)
        for k, parameter in enumerate(self._distinct):
            taken, found = self._on_first_side(corner, k, [side] if side else list(SIDES))
            if side and not taken:
                raise ModelError(
                    f"the solution has no derivative by {parameter.name} on the {side}: "
                    "the constraints that are active cannot follow it"
                )
            self.one_sided.append(found)
            names_by_side[taken].append(parameter.name)
        parts = [f"{_KINDS[taken]} by {listed(names)}" for taken, names in names_by_side.items()]
        advice = 'Choose with side="right", for a rise, or side="left"'
        self._consequence = "" if side else f"the derivatives are {'; '.join(parts)}. {advice}"

    def _on_first_side(
        self, corner: Corner, k: int, sides: list[str]
    ) -> tuple[str | None, Derivatives]:
        """On the first that has a solution. Without one, least squares meets the constraints."""
        for side in sides:
            sign = SIDES[side]
            if found := corner.along(partial(self._changes.along, sign * self._unit(k))):
                return side, Derivatives(sign * found.x, sign * found.y, sign * found.value)
        return None, self._conditions.along(self._changes.along(self._unit(k), self._y))

    def warn_of_doubts(self, stacklevel: int) -> None:
        conditions, variables = self._conditions, self.compiled.variables
        texts = []
        if self._consequence and (causes := conditions.degeneracies()):
            texts.append(f"the solution is degenerate ({'; '.join(causes)}): {self._consequence}")
        if len(free := np.flatnonzero(conditions.is_free[: len(variables)])):
            names = listed(free.tolist(), lambda j: variables[j].name)
            texts.append(
                f"the solution is not isolated: nothing decides {names}, so they have no "
                "derivatives of their own. Those of the other variables hold"
            )
        for text in texts:
            warnings.warn(text, RuntimeWarning, stacklevel=stacklevel + 1)

    def _unit(self, k: int) -> Floats:
        return 1.0 * (np.arange(len(self._distinct)) == k)

    def _require_memory(self) -> None:
        entries = len(self.parameters) * (self.problem.n + self.problem.m + len(self.parameters))
        memory.require(16 * entries, "a table of all derivatives by all parameters")

    def of_all(self) -> list[Derivatives]:
        """For each parameter, with a solve each."""
        self._require_memory()
        moves = map(self._unit, range(len(self._distinct)))
        with np.errstate(all="ignore"):
            found = self.one_sided or [
                self._conditions.along(self._changes.along(move, self._y)) for move in moves
            ]
        return [found[k] for k in self._column]

    def of_sum(self, weights: Derivatives, direct: Floats | float = 0.0) -> Floats:
        """By all parameters, with one solve. `direct` is by the distinct parameters themselves."""
        with np.errstate(all="ignore"):
            gradient = self._changes.transposed(self._conditions.adjoint(weights)) + direct
        return np.asarray(gradient[self._column])

    def of_expression(self, expression: Any) -> Floats | None:
        """None if it has no derivative by some variable or parameter, which may well stay put."""
        compiled, n = Expressions([expression]), len(self.compiled.variables)
        known = n + len(self._distinct)
        place, values = compiled.leaves_at(*self.known)
        gradient = np.zeros(len(self.known[0]) + len(place))
        gradient[place] = compiled.gradient(values)
        if not np.isfinite(gradient[:known]).all():
            return None
        of_x = np.append(gradient[:n], np.zeros(self.problem.n - n))
        return self.of_sum(Derivatives(of_x, np.zeros(self.problem.m), 0.0), gradient[n:known])

    @cached_property
    def column_of_variable(self) -> dict[int, int]:
        variables = self.compiled.variables
        return dict(zip(map(id, variables), range(len(variables)), strict=True))
