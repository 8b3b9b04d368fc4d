"""A starting point inside the bounds and inside the functions' domain."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from lsopt.arrays import Floats, clip, clipped, minimum
from lsopt.core.ending import Abort, Reason
from lsopt.core.iterate import Iterate
from lsopt.core.monitor import Monitor, Notice
from lsopt.core.problem import Problem
from lsopt.jit import helper, kernel
from lsopt.options import Options
from lsopt.start.push import pushed

LEAST_PUSH = 1e-4  # of a start that had to be moved
SHORTER_PUSHES = 0.01 ** np.arange(1, 7)


def inside(x: Floats, lower: Floats, upper: Floats, push: float) -> Floats:
    """Move x away from each bound by `push`, relative to the bound and to the interval's width."""
    result = np.empty(len(x))
    _push_inside(len(x), np.ascontiguousarray(x, np.float64), lower, upper, push, result)
    return result


@kernel
def _push_inside(n: int, x: Floats, lower: Floats, upper: Floats, push: float, out: Floats) -> None:
    for j in range(n):
        out[j] = _pushed_inside(x[j], lower[j], upper[j], push)


@helper
def _pushed_inside(x: float, lower: float, upper: float, push: float) -> float:
    width = min(push, 0.5) * (upper - lower) if push else 0.0
    low = minimum(push * max(1.0, abs(lower)), width) if abs(lower) < np.inf else 0.0
    high = minimum(push * max(1.0, abs(upper)), width) if abs(upper) < np.inf else 0.0
    return clipped(x, lower + low, upper - high)


def perturbed(x: Floats, share: float, seed: int = 0) -> Floats:
    return x + share * np.maximum(1, np.abs(x)) * np.random.default_rng(seed).uniform(-1, 1, len(x))


def is_defined(problem: Problem, x: Floats, objective: bool = True) -> bool:
    f, space = problem.functions, problem.x_space
    if not (space.all_finite(f.constraints(x)) and space.all_finite(f.jacobian(x))):
        return False
    return not objective or (math.isfinite(f.objective(x)) and space.all_finite(f.gradient(x)))


def starting_point(
    problem: Problem,
    options: Options,
    monitor: Monitor,
    is_pushed: bool = False,
    with_objective: bool = True,
) -> Floats:
    """Every method's start: the first of these at which the model can be evaluated.

    1. The user's, within the bounds, unless the method needs it pushed inside them.
    2. That point pushed inside, and then by ever less, since the push itself may be to blame.
    3. Points nearby.
    """
    x = clip(problem.x0, problem.xl, problem.xu)
    push = options.bound_push
    if not is_pushed and is_defined(problem, x, with_objective):
        return x
    is_plain = "bound_push" in options.given or not is_pushed
    first = inside(x, problem.xl, problem.xu, push) if is_plain else pushed(problem, push)
    shorter = (inside(x, problem.xl, problem.xu, push * share) for share in SHORTER_PUSHES)
    for candidate in chain([first], shorter if problem.has_inequalities else ()):
        if is_defined(problem, candidate, with_objective):
            return candidate
    for nearby in _alternatives(problem, first):
        candidate = inside(nearby, problem.xl, problem.xu, max(push, LEAST_PUSH))
        if is_defined(problem, candidate, with_objective):
            monitor.note(Notice.MOVED_START)
            return candidate
    raise Abort(Reason.UNDEFINED_START, point=Iterate(first, np.zeros(problem.m)))


def _alternatives(problem: Problem, x: Floats) -> Iterator[Floats]:
    functions, lower, upper = problem.functions, problem.xl, problem.xu
    yield functions.toward_domain(x, lower, upper)
    for share in (0.01, 1.0, 100.0):
        nearby = np.clip(x + np.abs(perturbed(x, share) - x), lower, upper)
        yield nearby
        yield functions.toward_domain(nearby, lower, upper)
        yield 2 * x - nearby
        yield from (perturbed(x, share, seed) for seed in range(3))
        yield nearby / (1 + np.abs(nearby)) / (1 + share)
