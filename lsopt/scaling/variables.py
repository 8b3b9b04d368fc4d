"""The size of each variable, from its value, its bounds and the derivatives.

Each of these can mislead: a value may be zero, a default or a leftover from an earlier solve, and a
derivative may vanish by chance. So the size is the median of three: the value, the least move that
matters to a row or to the objective, and the user's unit.
"""

import numpy as np

from lsopt.arrays import Floats, is_short, scattered
from lsopt.core.problem import Problem
from lsopt.core.sizes import ORDINARY, magnitudes
from lsopt.core.sparsity import Rows
from lsopt.jit import kernel
from lsopt.runtime import ranks
from lsopt.scaling.functions import PROBE

# A variable without a value takes its size from its neighbours, one row further in each sweep.
# Each sweep's error multiplies the last one's, so along a long chain the user's unit is safer.
SWEEPS = 2
LEAST_GUESS = 1e-9  # of the size of a variable without a value; the iterates may show a smaller one
NEGLIGIBLE = 1e-10  # a term this small beside the rest of its row gives no other variable a size
BOX_REACH = 1e3  # a boxed variable that starts at zero may be this many times its least move
MOSTLY = 0.75  # with this share of the sizes ordinary, the user's units count as well chosen
MANY = 20  # variables with values, which are then enough to judge that by
SMALLEST, LARGEST = 1e-100, 1e100  # so that the square of a size is a number


def variable_sizes(problem: Problem, x: Floats, with_objective: bool, with_hessian: bool) -> Floats:
    x = _without_leftovers(problem, x, with_objective, with_hessian)
    value, width = np.abs(x), problem.xu - problem.xl
    moves = _Moves(problem, x, with_objective, with_hessian)
    move = moves.least()
    bounds = np.maximum(magnitudes(problem.xl), magnitudes(problem.xu))
    matters = move < np.inf
    # A difference quotient is also zero if its step is too short.
    valued = np.where(matters, move, np.inf if problem.functions.noise else value)
    low, high = np.minimum(value, valued), np.maximum(value, valued)
    unvalued = np.where(matters, np.maximum(move, LEAST_GUESS), np.where(bounds > 0, bounds, 1.0))
    low = np.where(value > 0, low, unvalued)
    high = np.where(value > 0, high, np.where(width < np.inf, BOX_REACH, 1.0) * unvalued)
    size = np.clip(np.minimum(np.clip(1.0, low, high), width), SMALLEST, LARGEST)
    is_ordinary = (size >= 1 / ORDINARY) & (size <= ORDINARY)
    kinds = is_ordinary, value > 0, is_ordinary & (value > 0)
    ordinary, with_values, both = (ranks.count(kind, problem.shared) for kind in kinds)
    by_values = with_values >= MANY and both > MOSTLY * with_values
    if ordinary <= MOSTLY * problem.whole_n() and not by_values:
        return size
    # In such a model, a steep row does not make a variable small that merely starts at zero.
    by_slope_alone = (value == 0) & (move < moves.by_curvature)
    size = np.where(by_slope_alone, np.clip(width, size, 1.0), size)
    return np.where((size >= 1 / ORDINARY) & (size <= ORDINARY), 1.0, size)


def _without_leftovers(
    problem: Problem, x: Floats, with_objective: bool, with_hessian: bool
) -> Floats:
    """Leftovers such as 1e-45 can vouch for each other, so they are judged with all at zero."""
    is_tiny = (x != 0) & (np.abs(x) < LEAST_GUESS)
    if not ranks.any(is_tiny) or problem.functions.noise:
        return x
    cleared = np.where(is_tiny, np.clip(0.0, problem.xl, problem.xu), x)
    move = _Moves(problem, cleared, with_objective, with_hessian).least()
    return np.where(is_tiny & (np.abs(x) < NEGLIGIBLE * move) & (move < np.inf), cleared, x)


def carrying_moves(problem: Problem, x: Floats, row_sizes: Floats) -> Floats:
    """The least move that changes a row by all its terms, of the rows that have not faded away."""
    pattern, jacobian = (
        problem.functions.jacobian_pattern,
        magnitudes(problem.functions.jacobian(x)),
    )
    bound = magnitudes(np.minimum(np.abs(problem.cl), np.abs(problem.cu)))
    terms = bound + pattern.dot(jacobian, np.abs(x))
    weights = np.where(terms >= row_sizes / ORDINARY, 1 / terms, 0.0)
    return 1 / pattern.transposed_dot(jacobian, weights)


class _Moves:
    """A move matters to a function if it changes it by the mean of its other terms."""

    def __init__(
        self, problem: Problem, x: Floats, with_objective: bool, with_hessian: bool
    ) -> None:
        functions = problem.functions
        self._problem, self._x, self._pattern = problem, x, functions.jacobian_pattern
        jacobian, rows = functions.jacobian(x), functions.constraints(x)
        nearest = np.where(rows - problem.cl < problem.cu - rows, problem.cl, problem.cu)
        self._jacobian = magnitudes(jacobian)
        self._constants = magnitudes(rows - nearest - self._pattern.dot(jacobian, x))
        # What rounding has left of a folded constant says nothing of a size.
        self._constants *= ~(is_short(self._constants) & (self._constants < LEAST_GUESS))
        self._objective, self._gradient = 0.0, np.zeros(problem.n)
        if with_objective:
            self._objective = float(magnitudes(np.asarray(functions.objective(x))))
            self._gradient = magnitudes(functions.gradient(x))
        self._curvature: Floats | None = None  # of all functions, each over its mean term
        self.by_curvature = (self._by_hessian if with_hessian else self._by_differences)(np.abs(x))

    def least(self) -> Floats:
        """Infinite for a variable that nothing depends on here."""
        value, width = np.abs(self._x), self._problem.xu - self._problem.xl
        move = self._given(value)
        known = np.where((value > NEGLIGIBLE * move) | (move == np.inf), value, 0.0)
        move = self._spread(move, known, width)
        if not ranks.all(known):
            # Products of variables that are all zero give only the product of their sizes.
            shared = np.sqrt(self._by_products(1.0 * (known == 0)))
            move = np.where((known == 0) & (move == np.inf), shared, move)
        # A neighbour that is small by chance must not set a size, so look once more without any.
        matters = move < np.inf
        known = np.maximum(known, np.where(matters, np.minimum(move, width), 0.0))
        return np.where(matters, np.maximum(move, self._given(known)), move)

    def _spread(self, move: Floats, known: Floats, width: Floats) -> Floats:
        """Fill in the zeros of `known`, from the values outward."""
        for _ in range(SWEEPS):
            found = (known == 0) & (move < np.inf)
            if not ranks.any(found):  # nothing spreads any further from the values
                found = (known == 0) & (width < np.inf)
            if not ranks.any(found):
                break
            known[found] = np.minimum(move, width)[found]
            further = self._given(known)
            if ranks.any(is_idle := (further == np.inf) & (known == 0)):
                further = np.where(is_idle, self._by_products(known), further)
            move = np.where(found & (move < np.inf), move, further)
        return move

    def _given(self, known: Floats) -> Floats:
        return np.minimum(self.by_curvature, self._by_slopes(known))

    def _by_products(self, known: Floats) -> Floats:
        if self._curvature is None:
            return np.full(len(known), np.inf)
        return 1 / self._problem.functions.hessian_pattern.symmetric_dot(self._curvature, known)

    def _objective_term(self, known: Floats) -> float:
        total = self._objective + ranks.dot(self._gradient, known, self._pattern.shared)
        return total / max(1, ranks.count(self._gradient, self._pattern.shared))

    def _by_slopes(self, known: Floats) -> Floats:
        moves = _positive(self._objective_term(known) / self._gradient)
        _least_moves(self._pattern.for_kernels, self._jacobian, self._constants, known, moves)
        return ranks.assemble(moves, self._pattern.shared, np.minimum)

    def _by_hessian(self, known: Floats) -> Floats:
        problem, x, pattern = self._problem, self._x, self._problem.functions.hessian_pattern
        curvature = np.zeros(pattern.nnz)
        if self._objective or ranks.any(self._gradient):
            hessian = magnitudes(problem.functions.hessian(x, np.zeros(problem.m)))
            curvature += magnitudes(hessian / self._objective_term(known))
        if not problem.functions.linear_rows.all():
            totals = self._constants + self._pattern.dot(self._jacobian, known)
            uneven = scattered(problem.m)  # so that rows do not cancel
            weights = magnitudes(uneven * self._pattern.row_lengths / totals)
            curvature += magnitudes(problem.functions.hessian(x, weights, 0.0))
        self._curvature = curvature
        return _positive(pattern.diagonal_of(curvature) ** -0.5)

    def _by_differences(self, known: Floats) -> Floats:
        problem, x = self._problem, self._x
        if not self._objective or problem.m:
            return np.full(problem.n, np.inf)
        step = PROBE * np.where(known > 0, known, 1.0) * np.where(np.arange(problem.n) % 2, -1, 1)
        here = problem.functions.gradient(x)
        nearby = np.clip(x + step, problem.xl, problem.xu)
        curvature = magnitudes((problem.functions.gradient(nearby) - here) / (nearby - x))
        return _positive(np.sqrt(self._objective_term(known) / curvature))


def _positive(moves: Floats) -> Floats:
    return np.where(moves > 0, moves, np.inf)


@kernel
def _least_moves(a: Rows, slopes: Floats, constants: Floats, known: Floats, moves: Floats) -> None:
    for i in range(a.height):
        total = constants[i]
        for k in range(a.start[i], a.start[i + 1]):
            total += slopes[k] * known[a.column[k]]
        count = a.start[i + 1] - a.start[i]
        for k in range(a.start[i], a.start[i + 1]):
            j = a.column[k]
            others = total - slopes[k] * known[j]
            if slopes[k] > 0.0 and others > NEGLIGIBLE * total:
                moves[j] = min(moves[j], others / count / slopes[k])
