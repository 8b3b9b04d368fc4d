"""A starting point inside the bounds and inside the functions' domain."""

from collections.abc import Iterator

import numpy as np

from lsopt.arrays import Floats, Mask, all_finite
from lsopt.core.ending import Abort, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor, Notice
from lsopt.core.problem import Problem
from lsopt.parts.push import pushed

SHORTER_PUSHES = 0.01 ** np.arange(1, 7)


def inside(x: Floats, lower: Floats, upper: Floats, push: float) -> Floats:
    """Move x away from each bound by `push`, relative to the bound and to the interval's width."""
    width = min(push, 0.5) * (upper - lower) if push else 0.0
    low, high = (
        np.where(np.isfinite(bound), np.minimum(push * np.maximum(1, np.abs(bound)), width), 0.0)
        for bound in (lower, upper)
    )
    result: Floats = np.clip(x, lower + low, upper - high)
    return result


def lacks_value(problem: Problem) -> Mask:
    """The user gave none, so it is still zero, or the bound nearest to that."""
    given, none = (np.clip(x, problem.xl, problem.xu) for x in (problem.x0, 0.0))
    return np.asarray((given == none) & ~problem.given_starts())


def perturbed(x: Floats, size: float, seed: int = 0) -> Floats:
    return x + size * np.maximum(1, np.abs(x)) * np.random.default_rng(seed).uniform(-1, 1, len(x))


def is_defined(problem: Problem, x: Floats, objective: bool = True) -> bool:
    f = problem.functions
    if not (all_finite(f.constraints(x)) and all_finite(f.jacobian(x))):
        return False
    return not objective or (bool(np.isfinite(f.objective(x))) and all_finite(f.gradient(x)))


def defined_start(
    problem: Problem, monitor: Monitor, push: float, objective: bool = True, keeps: bool = False
) -> Floats:
    """The user's start, pushed inside the bounds, or the first nearby point that can be evaluated.

    With `keeps`, a push is shortened where it would lose the start.
    """
    first = pushed(problem, push) if keeps else inside(problem.x0, problem.xl, problem.xu, push)
    if is_defined(problem, first, objective):
        return first
    for shorter in push * SHORTER_PUSHES if push else ():  # the push itself may be to blame
        if is_defined(problem, x := inside(problem.x0, problem.xl, problem.xu, shorter), objective):
            return x
    for candidate in _alternatives(problem, first):
        x = inside(candidate, problem.xl, problem.xu, max(push, 1e-4))
        if is_defined(problem, x, objective):
            monitor.note(Notice.MOVED_START)
            return x
    raise Abort(Reason.UNDEFINED_START, point=Iterate(first, np.zeros(problem.m)))


def unpushed_start(problem: Problem, monitor: Monitor, push: float) -> Floats:
    """The user's start within the bounds. It is pushed only if it cannot be evaluated."""
    x = np.clip(problem.x0, problem.xl, problem.xu)
    return x if is_defined(problem, x) else defined_start(problem, monitor, push)


def _alternatives(problem: Problem, x: Floats) -> Iterator[Floats]:
    functions, lower, upper = problem.functions, problem.xl, problem.xu
    yield functions.toward_domain(x, lower, upper)
    for size in (0.01, 1.0, 100.0):
        nearby = np.clip(x + np.abs(perturbed(x, size) - x), lower, upper)
        yield nearby
        yield functions.toward_domain(nearby, lower, upper)
        yield 2 * x - nearby
        yield from (perturbed(x, size, seed) for seed in range(3))
        yield nearby / (1 + np.abs(nearby)) / (1 + size)
