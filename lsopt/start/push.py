"""Moving a start inside its bounds, without losing it.

No scale says how far is too far: the peak of an objective may lie 1e-5 from a bound of zero, and a
pole 0.2 from a bound of 6e5. The derivatives do.
"""

from collections.abc import Callable

import numpy as np

from lsopt.arrays import EPSILON, UNRESOLVED, Floats, Mask, clip, finite_part
from lsopt.core.problem import Problem

SHORTENING, MOST_SHORTENINGS = 0.1, 20
RANGE = 1e6  # the factor by which any push may change a derivative


def pushed(problem: Problem, push: float) -> Floats:
    """The start, moved inside its bounds by `push` scales, or less where that would lose it."""
    x = clip(problem.x0, problem.xl, problem.xu)
    width = problem.xu - problem.xl
    margin = push * np.minimum(1.0, width)
    target = clip(x, problem.xl + margin, problem.xu - margin)
    # A bound such as 1e-20 only says "positive", and a start on it is no estimate to be kept.
    is_on_floor = (x == problem.xl) & (x > 0) & (x < EPSILON * np.minimum(1.0, width))
    return toward(problem, np.where(is_on_floor, target, x), target, problem.given_starts())


def toward(problem: Problem, x: Floats, target: Floats, is_given: Mask) -> Floats:
    """No variable goes so far that one of its derivatives dies away or explodes.

    A given one also stops before a derivative halves or changes sign, and before a pole.
    """
    move = target - x
    # The user's own code may be costly to call.
    if not (problem.x_space.any(move) and problem.functions.is_symbolic):
        return target
    is_too_long = _test_of_moves(problem, x, is_given)
    for _ in range(MOST_SHORTENINGS):
        # The shorter move is tried too, since a periodic derivative may return to its first value.
        too_long = is_too_long(move) | is_too_long(SHORTENING * move)
        if not problem.x_space.any(too_long):
            break
        move = np.where(too_long, SHORTENING * move, move)
    return x + move


def _test_of_moves(problem: Problem, x: Floats, is_given: Mask) -> Callable[[Floats], Mask]:
    functions, pattern = problem.functions, problem.functions.jacobian_pattern
    objective, values = functions.objective(x), functions.constraints(x)
    gradient, jacobian = finite_part(functions.gradient(x)), finite_part(functions.jacobian(x))
    entry_is_given = is_given[pattern.indices]

    def is_too_long(move: Floats) -> Mask:
        there = x + move
        new_gradient, new_jacobian = functions.gradient(there), functions.jacobian(there)
        # Across a pole the derivatives may agree, but the value has gone against them.
        mean_jacobian = (jacobian + new_jacobian) / 2
        changes = functions.constraints(there) - values
        miss = np.abs(changes - pattern.dot(mean_jacobian, move)) - UNRESOLVED * np.abs(values)
        jumps = miss > pattern.dot(np.abs(jacobian) + np.abs(new_jacobian), np.abs(move)) / 2
        in_constraints = _is_spoilt(jacobian, new_jacobian, entry_is_given, jumps[pattern.rows])

        mean_gradient = (gradient + new_gradient) / 2
        change = functions.objective(there) - objective
        predicted = pattern.space.dot(mean_gradient, move)
        error = abs(change - predicted) - UNRESOLVED * abs(objective)
        sums = np.abs(gradient) + np.abs(new_gradient)
        has_jumped = np.asarray(error > pattern.space.dot(sums, np.abs(move)) / 2)
        in_objective = _is_spoilt(gradient, new_gradient, is_given, has_jumped)

        spoilt_entries = pattern.transposed_dot(in_constraints.astype(float), np.ones(problem.m))
        return (move != 0) & (in_objective | (spoilt_entries > 0))

    return is_too_long


def _is_spoilt(before: Floats, after: Floats, is_given: Mask, has_jumped: Mask) -> Mask:
    """Of each derivative. One that is zero or undefined at the start tells nothing."""
    ratio = after / before
    is_out_of_range = (np.abs(ratio) < 1 / RANGE) | (np.abs(ratio) > RANGE)
    return np.asarray((before != 0) & (is_out_of_range | is_given & ((ratio < 0.5) | has_jumped)))
