"""Recognise min max fⱼ(x) in the form that users write: minimise t subject to fⱼ(x) ≤ t."""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import UNRESOLVED, Floats, Mask
from lsopt.core.problem import Problem
from lsopt.methods.feasible.sides import Sides, SideValues
from lsopt.start.point import perturbed

PROBE = 0.1  # a relative move


class Epigraph(NamedTuple):
    level: int  # the variable t
    upward: float  # the sign of a change of t that raises the objective and relaxes its constraints
    functions: int  # how many constraints it is in


def _curved_variables(problem: Problem, x: Floats) -> Mask:
    """From the Hessian's pattern or, for Python functions, from the Jacobian at a second point."""
    functions = problem.functions
    curved = np.zeros(problem.n, np.bool_)
    if functions.is_symbolic:
        curved[functions.hessian_pattern.rows] = curved[functions.hessian_pattern.indices] = True
        return curved
    here = functions.jacobian(x)
    there = functions.jacobian(np.clip(perturbed(x, PROBE), problem.xl, problem.xu))
    changes = np.abs(there - here) > max(functions.noise, UNRESOLVED) ** 0.5 * np.abs(here)
    curved[functions.jacobian_pattern.indices[changes]] = True
    return curved


def find_epigraph(problem: Problem, x: Floats) -> Epigraph | str:
    """The level variable, or why there is none. Evaluates the objective's gradient at x."""
    functions, names = problem.functions, problem.names
    pattern = functions.jacobian_pattern
    upward = np.nan_to_num(np.sign(functions.gradient(x)))
    upward[_curved_variables(problem, x)] = 0
    if not upward.any():
        return "the objective has no variable t that is linear throughout, as in min t, f(x) <= t"
    effect = np.nan_to_num(functions.jacobian(x)) * upward[pattern.indices]
    # An entry obstructs if raising its variable could violate its constraint.
    limit = np.where(effect > 0, problem.cu[pattern.rows], problem.cl[pattern.rows])
    obstructs = (effect != 0) & np.isfinite(limit)
    counts = np.bincount(pattern.indices[effect != 0], minlength=problem.n)
    usable = counts * (np.bincount(pattern.indices[obstructs], minlength=problem.n) == 0)
    if usable.any():
        level = int(usable.argmax())
        return Epigraph(level, float(upward[level]), int(usable[level]))
    level = int((counts + np.abs(upward)).argmax())
    if not counts[level]:
        return f"no constraint bounds {names.variable(level)} by a function"
    name = names.constraint(int(pattern.rows[obstructs & (pattern.indices == level)][0]))
    return f"constraint {name} does not have the form f(x) <= {names.variable(level)}"


class EpigraphLevel:
    """Keeps t equal to F(x), the largest of the functions. A bound on t counts as one of them."""

    def __init__(self, sides: Sides, x: Floats) -> None:
        epigraph = find_epigraph(sides.problem, x)
        assert isinstance(epigraph, Epigraph)
        self._sides = sides
        self.column = epigraph.level
        self._upward = epigraph.upward * (np.arange(sides.n) == epigraph.level)
        relief = -sides.rates(sides.functions.jacobian(x), self._upward)
        self.functions = relief > 0
        self.relief = relief[self.functions]  # of each function's side, as t rises by 1

    def settle(self, values: SideValues) -> SideValues:
        """The same x, with the least t at which every fⱼ(x) ≤ t holds despite rounding."""
        problem, extra = self._sides.problem, 0.0
        for _ in range(20):
            rise = float((values.g[self.functions] / self.relief).max())
            if not np.isfinite(rise) or (extra and rise <= 0):
                break
            extra = 4 * extra + np.spacing(abs(values.x[self.column]) + abs(rise))
            x = np.clip(values.x + (rise + extra) * self._upward, problem.xl, problem.xu)
            if np.array_equal(x, values.x):
                break
            values = self._sides.values(x)
        return values


def on_level(problem: Problem, x: Floats) -> Floats:
    """The same point with t = F(x)."""
    sides = Sides(problem)
    return EpigraphLevel(sides, x).settle(sides.values(x)).x
