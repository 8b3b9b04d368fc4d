"""The scales that methods work in: one for each variable, each constraint and the objective.

The methods work on the problem divided by these scales, so every 1 in a method means one scale.
The residuals in the log are relative to them. The termination test has scales of its own.
"""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Floats, clip
from lsopt.core.problem import Problem
from lsopt.core.scales import LEAST_OBJECTIVE, ORDINARY, Scales
from lsopt.jit import kernel
from lsopt.options import Options
from lsopt.runtime import ranks
from lsopt.scaling.functions import FLAT, function_scales
from lsopt.scaling.variables import SMALLEST, carrying_moves, variable_scales
from lsopt.start.point import inside

DRIFT = 1e3  # the method's problem is scaled anew once one of its scales is off by this factor


class _Measured(NamedTuple):
    scales: Scales
    is_complete: bool  # False if some derivative could not be used
    constraint_changes: Floats
    least_objective: float


class Scaling:
    """`given` holds the user's scales, and 1 where there is none.

    With `guarded`, the objective is evaluated only at points that a method has reported.
    """

    def __init__(self, problem: Problem, given: Scales, options: Options, guarded: bool) -> None:
        self._problem, self.given, self._guarded = problem, given, guarded
        self._objective_at = 1 if guarded else 2  # as function_scales takes it
        self._width = problem.xu - problem.xl
        self._push = options.bound_push
        self._keeps_units = self._follows_test = False
        self._first: _Measured | None = None
        key, kept = problem.cache.pop("scales", (None, None))
        may_keep = problem.multipliers is not None and options.warm_start != "no"
        self.are_kept = problem.x_space.all(may_keep and key == self._key(problem.x0))
        self._adopt(kept if self.are_kept else self._at_start())

    def _key(self, x: Floats) -> tuple[float, bytes, bytes, bytes]:
        objective, variables, constraints = self.given
        return objective, variables.tobytes(), constraints.tobytes(), x.tobytes()

    def keep_for_resolve(self, solution: Floats) -> None:
        """A warm start from this very point goes on in the present scales.

        Not in those of the termination test, which suit this solution alone.
        """
        if self.is_complete and not (self._keeps_units or self._follows_test):
            self._problem.cache["scales"] = self._key(solution), self._present()

    def _present(self) -> _Measured:
        return _Measured(
            self.scales, self.is_complete, self.constraint_changes, self._least_objective
        )

    def _adopt(self, measured: _Measured) -> None:
        self.scales, self.is_complete, self.constraint_changes, self._least_objective = measured
        self._origin = measured
        self._least = self.scales.variables  # the floor of each scale, as its variable shrinks
        self._problem.functions.use_scales(self.scales.variables)

    def _at_start(self) -> _Measured:
        if self._first is None:
            self.scales, self.is_complete = self.given, True
            self.constraint_changes, self._least_objective = self.given.constraints, 0.0
            if self._problem.whole_n():
                self._measure_start()
            self._first = self._present()
        return self._first

    @property
    def differs_from_units(self) -> bool:
        """Whether the scales at the start are far from the user's own units."""
        return self._origin.scales.ratio_to(self.given) > ORDINARY

    def restart(self, in_own_units: bool = False) -> None:
        """Forget what an attempt has led to, or all but the user's own units."""
        self._adopt(self._at_start())
        self._keeps_units, self.are_kept = in_own_units, False
        if in_own_units:
            x = clip(self._problem.x0, self._problem.xl, self._problem.xu)
            self._measure_near(x, np.minimum(self.given.variables, self._width))
            self._least = self.scales.variables

    def _measure_start(self) -> None:
        problem, given = self._problem, self.given.variables
        x = clip(problem.x0, problem.xl, problem.xu)
        self._measure_near(x, np.where(given != 1, given, variable_scales(problem, x)))

    def _measure_near(self, x: Floats, variables: Floats) -> None:
        problem = self._problem
        problem.functions.use_scales(variables)
        bounds = problem.xl / variables, problem.xu / variables
        pushed = variables * inside(x / variables, *bounds, self._push)
        self._least_objective = 0.0
        self._measure_functions(pushed, variables, 0 if self._guarded else 2, afresh=True)

    def _measure_functions(
        self, x: Floats, variables: Floats, objective_at: int, afresh: bool
    ) -> None:
        found, defined = function_scales(self._problem, x, variables, self.given, objective_at)
        self.constraint_changes = found.change[:-1]
        old, objective, constraints = self.scales, float(found.least[-1]), found.least[:-1]
        if not afresh:
            objective = min(max(old.objective, objective), float(found.most[-1]))
            constraints = clip(old.constraints, constraints, found.most[:-1])
        objective = max(objective, self._least_objective) if objective_at else old.objective
        if afresh:
            self.is_complete = defined
            if defined:
                self._least_objective = LEAST_OBJECTIVE * min(objective, self.given.objective)
        self.scales = Scales(objective, variables, constraints)

    @property
    def strict_scales(self) -> Scales:
        """For the residuals, which take no constraint to be larger than the change it can make.

        The user's own units may help a method, but they must not excuse a constraint in tiny ones.
        """
        objective, variables, constraints = self.scales
        constraints = np.minimum(constraints, self.constraint_changes)
        if self._keeps_units:
            constraints = np.minimum(constraints, self._origin.constraint_changes)
        return Scales(objective, variables, constraints)

    def is_outgrown(self, x: Floats, gradient: Floats) -> bool:
        """A test cheap enough for every iteration."""
        objective, variables, _ = self.scales
        x, gradient = np.ascontiguousarray(x), np.ascontiguousarray(gradient)
        return ranks.any(
            _is_outgrown(len(x), x, gradient, self._width, self._least, variables, objective)
        )

    def allow(self, scales: Scales) -> bool:
        """Let `revisit` go down to these scales. True if one is far below the scale in force."""
        # A scale of one unit only says that its variable is zero.
        is_known = (scales.variables != self.given.variables) & (scales.variables > SMALLEST)
        shrinks = is_known & (scales.variables < self._least / ORDINARY)
        self._least = np.where(shrinks, scales.variables, self._least)
        if is_lower := FLAT < scales.objective < self.scales.objective / ORDINARY:
            self.scales = self.scales._replace(objective=scales.objective)
            self._least_objective = min(self._least_objective, scales.objective)
        is_lower = self._problem.x_space.any(shrinks) or is_lower
        self._follows_test |= is_lower
        return is_lower

    def revisit(self, x: Floats) -> None:
        """Measure again at x.

        A small value may be on its way to zero, so it makes a scale smaller than at the start
        only if a move that small changes one of its constraints by all its terms.
        """
        variables = self.scales.variables
        value = np.minimum(np.abs(x), self._width)
        constraints = np.minimum(self._origin.scales.constraints, self.given.constraints)
        carrying = np.maximum(value, carrying_moves(self._problem, x, constraints))
        shrinks = (carrying < self._least / DRIFT) & (carrying > SMALLEST)
        self._least = np.where(shrinks, carrying, self._least)
        value = np.maximum(value, self._least)
        changed = (value > ORDINARY * variables) | (value < variables / ORDINARY)
        if changed.any() and not self._keeps_units:
            variables = np.where(changed, value, variables)
            self._problem.functions.use_scales(variables)
        self._measure_functions(x, variables, self._objective_at, afresh=not self.is_complete)
        self.is_complete = True


@kernel
def _is_outgrown(
    n: int,
    x: Floats,
    gradient: Floats,
    width: Floats,
    least: Floats,
    scale: Floats,
    objective: float,
) -> int:
    for j in range(n):
        value = min(abs(x[j]), width[j])
        if value > DRIFT * scale[j] or scale[j] > ORDINARY * max(value, least[j]):
            return 1
        if abs(gradient[j]) * scale[j] > DRIFT * ORDINARY * objective:
            return 1
    return 0
