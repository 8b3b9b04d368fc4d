"""The main loop of all these methods."""

import importlib

import numpy as np

from lsopt.arrays import Floats
from lsopt.core.ending import Abort, Ending, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor
from lsopt.core.problem import Problem
from lsopt.methods.feasible import CLASSES
from lsopt.methods.feasible.iteration import Iteration
from lsopt.methods.feasible.penalty import Penalty, one_sided, without_constraints
from lsopt.methods.feasible.phase_one import PhaseOne
from lsopt.methods.feasible.sides import FeasiblePoint, Sides
from lsopt.options import Options
from lsopt.start.point import is_defined, perturbed, starting_point


def run(problem: Problem, options: Options, monitor: Monitor) -> Ending:
    file, name = CLASSES[options.variant][options.method].split(".")
    module = importlib.import_module(f"lsopt.methods.feasible.{options.variant}.{file}")
    kind: type[Iteration] = getattr(module, name)
    if (options.variant, options.method) == ("practical", "fsqp_active_set"):
        monitor.note("In the practical variant, fsqp_active_set and fsqp_combined are one method.")
    x = starting_point(problem, options, monitor, with_objective=not problem.m)
    if options.warm_start != "no" and (ending := _try_start(problem, x, options, monitor)):
        return ending
    strictly = kind.needs_interior
    while True:
        sides, point = _feasible_start(kind, problem, x, PhaseOne(options, monitor), strictly)
        may_be_cornered = not strictly and bool((-point.g <= point.rounding).any())
        if ending := _iterate(kind(sides, point, options, monitor), monitor, may_be_cornered):
            return ending
        monitor.note("No step leaves the start, which is on the boundary; moving it inside.")
        x, strictly = point.x, True


def _iterate(method: Iteration, monitor: Monitor, may_be_cornered: bool) -> Ending | None:
    """None if no first step leaves a start on the boundary."""
    penalty = Penalty(method)
    while True:
        method.plan()
        if ending := monitor.report(method.iterate()).ending:
            return ending
        too_weak = penalty.too_weak()
        if not may_be_cornered:
            method.advance()
        elif not method.leaves_corner():
            return None
        may_be_cornered = False
        penalty.raise_on(too_weak)


def _try_start(problem: Problem, x: Floats, options: Options, monitor: Monitor) -> Ending | None:
    """A re-solve may start at the solution, which moving inside would spoil."""
    if problem.multipliers is None or not (Sides(problem).values(x).g <= 0).all():
        return None
    start = Iterate(x, problem.multipliers, detail="warm start")
    return monitor.report(start).ending


def _feasible_start(
    kind: type[Iteration], problem: Problem, x: Floats, phase_one: PhaseOne, strictly: bool
) -> tuple[Sides, FeasiblePoint]:
    monitor = phase_one.monitor
    curved = (problem.cl == problem.cu) & ~problem.functions.linear_constraints
    if curved.any():
        monitor.note("The nonlinear equalities are approached from one side, under a penalty.")
    rest = without_constraints(problem, curved)
    x = phase_one.enter(rest, kind.adjust_start(rest, x), strictly)
    x = kind.adjust_start(rest, x)
    sides = Sides(one_sided(problem, curved, x), curved)
    if strictly and curved.any():
        x = phase_one.enter(sides.problem, x, strictly=True)
    if point := sides.point(sides.values(x)):
        return sides, point
    # The objective is undefined there, as a logarithm is on its bound.
    perturbations = [(distance, seed) for distance in (0.01, 1.0) for seed in range(4)]
    for distance, seed in [(0.0, 0), *perturbations]:
        step = perturbed(x, distance, seed) - x
        nearby = np.clip(x + (step if seed else np.abs(step)), problem.xl, problem.xu)
        if not is_defined(problem, nearby, objective=False):
            continue
        if point := sides.point(sides.values(phase_one.enter(sides.problem, nearby, True))):
            monitor.note(
                "The objective is undefined at the start; moved the start into its domain."
            )
            return sides, point
    raise Abort(Reason.UNDEFINED_START, point=Iterate(x, np.zeros(problem.m)))
