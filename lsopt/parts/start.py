"""A starting point inside the bounds and inside the functions' domain."""

from collections.abc import Callable, Iterator

import numpy as np

from lsopt.arrays import Floats, Mask, all_finite, finite_part
from lsopt.core.monitor import Iterate, Monitor, Stop
from lsopt.core.problem import Problem
from lsopt.result import Status
from lsopt.runtime import ranks

MOVED_START = "The model is undefined at the start; moved the start into its domain."
UNDEFINED_BEYOND = "The model is undefined beyond an inequality row."
SHORTER_PUSHES = 0.01 ** np.arange(1, 7)
RANGE = 1e6  # the factor by which any push may change a derivative
SHORTENING, MOST_SHORTENINGS = 0.1, 8


def inside(x: Floats, lower: Floats, upper: Floats, push: float) -> Floats:
    """Move x away from each bound by `push`, relative to the bound and to the interval's width."""
    width = min(push, 0.5) * (upper - lower) if push else 0.0
    low, high = (
        np.where(np.isfinite(bound), np.minimum(push * np.maximum(1, np.abs(bound)), width), 0.0)
        for bound in (lower, upper)
    )
    result: Floats = np.clip(x, lower + low, upper - high)
    return result


def pushed(problem: Problem, push: float) -> Floats:
    """The start, moved inside its bounds by `push` scales, or less where that would lose it."""
    x, width = np.clip(problem.x0, problem.xl, problem.xu), problem.xu - problem.xl
    margin = push * np.minimum(1.0, width)
    target = np.clip(x, problem.xl + margin, problem.xu - margin)
    target = toward(problem, x, target, is_out_of_range)
    return toward(problem, np.where(problem.given_starts(), x, target), target, has_halved)


def toward(
    problem: Problem, x: Floats, target: Floats, is_spoilt: Callable[[Floats, Floats], Mask]
) -> Floats:
    """Each variable goes only so far that none of its derivatives is spoilt."""
    functions, pattern, move = problem.functions, problem.functions.jacobian_pattern, target - x
    if not (ranks.any(move) and functions.is_symbolic):  # the user's own code may be costly
        return target
    gradient, jacobian = finite_part(functions.gradient(x)), finite_part(functions.jacobian(x))

    def is_lost(move: Floats) -> Mask:
        in_rows = is_spoilt(jacobian, functions.jacobian(x + move)).astype(float)
        in_any = pattern.transposed_dot(in_rows, np.ones(problem.m)) > 0
        return (move != 0) & (in_any | is_spoilt(gradient, functions.gradient(x + move)))

    for _ in range(MOST_SHORTENINGS):
        # The shorter move is tried too, since a slope that waves may be the same again by chance.
        if not ranks.any(too_long := is_lost(move) | is_lost(SHORTENING * move)):
            break
        move = np.where(too_long, SHORTENING * move, move)
    return x + move


def has_halved(before: Floats, after: Floats) -> Mask:
    """Or changed its sign."""
    return np.asarray(np.sign(before) * after < np.abs(before) / 2)


def is_out_of_range(before: Floats, after: Floats) -> Mask:
    """Whether it has died away, as on a plateau, or has exploded."""
    ratio = np.abs(after / before)
    return np.asarray((before != 0) & ((ratio < 1 / RANGE) | (ratio > RANGE)))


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
            monitor.note(MOVED_START)
            return x
    raise Stop(Status.evaluation_error, point=Iterate(first, np.zeros(problem.m)))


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
