"""Extra variables that make a model easier for the interior-point method, with the same solutions.

A wide sum inside a nonlinear function becomes t, with the constraint sum - t = 0, so that the
Hessian stays sparse. An abs, max or min that the model only ever presses toward its kink becomes t,
with a constraint for each branch; in an equality that is a relaxation. A square root, which has no
derivative at zero, becomes t ≥ 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsopt.arrays import Floats, Indices, Ints, Mask
from lsopt.autodiff import ops
from lsopt.autodiff.composition import QUADRATIC, ROOT_CONVEX, facts_of
from lsopt.autodiff.graph import Graph, LinearTerms, Rowset, Tokens
from lsopt.autodiff.reach import always_evaluated, varying
from lsopt.autodiff.terms import Trees, tree_starts
from lsopt.core.problem import Lift, Problem
from lsopt.jit import helper, kernel

DOWN, UP = 1, 2  # which way the model presses a subexpression; both bits if it is not one way
AT_LEAST, AT_MOST, EXACTLY = range(3)


class Lifting(NamedTuple):
    """Tokens, in the order of their new variables."""

    kinks: Ints
    cones: Ints  # Euclidean norms of affine terms: u - t² ≤ 0, which the driver restates
    norms: Ints  # roots of any sums of squares that the model presses down: u / t - t ≤ 0
    roots: Ints  # the other square roots: u - t² = 0
    sums: Ints

    def least_values(self) -> Floats:
        return np.repeat([-np.inf, 0.0, 0.0, 0.0, -np.inf], [len(tokens) for tokens in self])

    def apply(self, graph: Graph, trees: Trees) -> tuple[Graph, Floats, Floats]:
        """The graph with the new variables and constraints, and the bounds of those constraints."""
        new = graph.n + np.arange(sum(map(len, self)), dtype=np.int32)
        ends = np.cumsum([len(tokens) for tokens in self[:-1]])
        of_kinks, of_cones, of_norms, of_roots, of_sums = np.split(new, ends)
        kind = graph.tokens.op[self.kinks]
        first = self.kinks + 1
        is_abs, is_min = kind == ops.ABS, kind == ops.MIN
        second = np.where(is_abs, first, trees.end[first])
        tokens, norm_bodies = _with_trees(graph.tokens, (ops.DIV,), self.norms + 1, of_norms)
        tokens, root_bodies = _with_trees(tokens, (ops.SUB, ops.SQUARE), self.roots + 1, of_roots)
        tokens, cone_bodies = _with_trees(tokens, (ops.SUB, ops.SQUARE), self.cones + 1, of_cones)
        replaced = np.concatenate(self[:-1])
        tokens.op[replaced] = ops.REPLACED
        tokens.argument[replaced] = new[: len(replaced)]
        # A constraint is an expression plus a multiple of t, and is at least, at most or exactly 0.
        groups: list[tuple[ArrayLike, ...]] = [
            (first, of_kinks, -1.0, np.where(is_min, AT_LEAST, AT_MOST)),
            (
                second,
                of_kinks,
                np.where(is_abs, 1.0, -1.0),
                np.where(is_min | is_abs, AT_LEAST, AT_MOST),
            ),
            (cone_bodies, of_cones, 0.0, AT_MOST),
            (norm_bodies, of_norms, -1.0, AT_MOST),
            (root_bodies, of_roots, 0.0, EXACTLY),
            (self.sums, of_sums, -1.0, EXACTLY),
        ]
        columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
        roots, variables, multiples, relation = map(np.concatenate, columns)
        old = graph.constraints
        links = len(old.root) + np.arange(len(roots), dtype=np.int32), variables, multiples
        linear = LinearTerms._make(np.append(old.linear[k], links[k]) for k in (0, 1, 2))
        constraints = Rowset(np.append(old.root, roots).astype(np.int32), linear)
        return (
            replace(graph, n=graph.n + len(new), tokens=tokens, constraints=constraints),
            np.where(relation == AT_MOST, -np.inf, 0.0),
            np.where(relation == AT_LEAST, np.inf, 0.0),
        )


def _with_trees(
    tokens: Tokens, operations: tuple[int, ...], shared: Ints, variables: Ints
) -> tuple[Tokens, Ints]:
    """Append a binary operation on each shared subtree and a variable, or a function of one."""
    op = [operations[0], ops.DEFINED, *operations[1:], ops.VARIABLE]
    arity = [2, 0, *[1] * len(operations[1:]), 0]
    argument = np.zeros((len(shared), len(op)), np.int32)
    argument[:, 1], argument[:, -1] = shared, variables
    added = np.tile(op, len(shared)), argument.ravel(), np.tile(arity, len(shared))
    parts = (np.append(*pair).astype(np.int32) for pair in zip(tokens[1:], added, strict=True))
    roots = tokens.length + len(op) * np.arange(len(shared), dtype=np.int32)
    return Tokens(tokens.length + argument.size, *parts), roots


def square_roots(graph: Graph, trees: Trees) -> Ints:
    op = graph.tokens.op
    found = np.append(np.flatnonzero(op == ops.SQRT), _powers(graph, trees, 0.5))
    return found.astype(np.int32)


def _powers(graph: Graph, trees: Trees, exponent: float) -> Indices:
    _, op, argument, _ = graph.tokens
    powers = np.flatnonzero(op == ops.POW)
    powers = powers[op[trees.end[powers + 1]] == ops.NUMBER]
    return np.asarray(powers[graph.numbers[argument[trees.end[powers + 1]]] == exponent])


def plan_lifting(graph: Graph, trees: Trees, problem: Problem, wide: Ints, also: Lift) -> Lifting:
    kinks = _kinks(graph)
    cones = roots = norms = kinks[:0]
    if also & (Lift.NORMS | Lift.ROOTS):
        roots = square_roots(graph, trees)
    if len(kinks) or len(roots):
        on_constraints = DOWN * np.isfinite(problem.cu) + UP * np.isfinite(problem.cl)
        pressed = _pressures(graph, trees, UP if problem.maximize else DOWN, on_constraints)
        kinks = kinks[_are_pressed_in(graph, kinks, pressed)]
    if also & Lift.EQUATED_KINKS:
        kinks = np.union1d(kinks, equated_kinks(graph, trees, problem))
    if len(roots) and also & Lift.ROOTS:
        roots = roots[always_evaluated(graph, trees)[roots]]
        is_norm = (pressed[roots] == DOWN) & _sums_of_squares(graph, trees)[roots + 1]
        norms, roots = roots[is_norm], roots[~is_norm]
    elif len(roots):
        cones, wide = _euclidean_norms(graph, trees, problem, roots[pressed[roots] == DOWN], wide)
        roots = roots[:0]
    sums = wide[~np.isin(wide, np.concatenate([kinks, cones, norms, roots]))] if len(wide) else wide
    return Lifting(kinks, cones, norms, roots, sums)


def equated_kinks(graph: Graph, trees: Trees, problem: Problem) -> Ints:
    """Those that only sums and constant factors connect to an equality."""
    kinks = _kinks(graph)
    is_equality = problem.cl == problem.cu
    if not (len(kinks) and is_equality.any()):
        return kinks[:0]
    down, up = (_pressures(graph, trees, 0, way * is_equality) for way in (DOWN, UP))
    is_term = _are_pressed_in(graph, kinks, down) | _are_pressed_in(graph, kinks, up)
    return kinks[is_term & varying(graph, trees)[kinks]]


def _kinks(graph: Graph) -> Ints:
    op = graph.tokens.op
    return np.flatnonzero((op >= ops.ABS) & (op <= ops.MAX)).astype(np.int32)


def _are_pressed_in(graph: Graph, kinks: Ints, pressed: Ints) -> Mask:
    return np.asarray(pressed[kinks] == np.where(graph.tokens.op[kinks] == ops.MIN, UP, DOWN))


def _euclidean_norms(
    graph: Graph, trees: Trees, problem: Problem, roots: Ints, wide: Ints
) -> tuple[Ints, Ints]:
    """The norms of affine terms among these roots, and the wide sums that still need variables.

    A sum of squares that only norms use needs none: a cone has an arrow for its Hessian.
    """
    if not len(roots):
        return roots, wide
    facts = facts_of(graph, trees, problem.xl, problem.xu)
    is_squares = (facts.degree == QUADRATIC) & (facts.shape & ROOT_CONVEX != 0)
    # One that cannot reach zero is smooth, like √(1 + x²), and stays as it is.
    norms = roots[is_squares[roots + 1] & (facts.low[roots + 1] == 0)]
    if not len(norms):
        return norms, wide
    is_evaluated = always_evaluated(graph, trees)
    norms = norms[is_evaluated[norms]]
    if len(wide):
        is_used_elsewhere = always_evaluated(graph.with_zeros_at(norms), trees)
        wide = wide[~(is_squares & is_evaluated & ~is_used_elsewhere)[wide]]
    return norms, wide


def _pressures(graph: Graph, trees: Trees, on_objective: int, on_constraints: ArrayLike) -> Ints:
    pressed = np.zeros(graph.tokens.length, np.int32)
    starts = tree_starts(trees)
    pressed[graph.objective.root] = on_objective
    pressed[graph.constraints.root] = on_constraints
    _press(graph.tokens, graph.numbers, trees.end, len(starts), starts, pressed)
    return pressed


def _sums_of_squares(graph: Graph, trees: Trees) -> Mask:
    """The subtrees that + and × build from squares and from numbers that are not negative."""
    _, op, argument, _ = graph.tokens
    squares = np.append(np.flatnonzero(op == ops.SQUARE), _powers(graph, trees, 2.0))
    passes = (op == ops.ADD) | (op == ops.SUM) | (op == ops.MUL)
    constant = (op == ops.NUMBER) | (op == ops.PARAMETER)
    passes[constant] = graph.numbers[argument[constant]] >= 0
    depth = np.zeros(len(op) + 1, np.int32)  # in squares, inside which anything may stand
    np.add.at(depth, squares, 1)
    np.add.at(depth, trees.end[squares], -1)
    inside = np.cumsum(depth[:-1]) > 0
    failures = np.append(0, np.cumsum(~passes & ~inside))
    is_outermost = ~inside | (np.append(False, ~inside[:-1]))
    return np.asarray((failures[trees.end] == failures[:-1]) & is_outermost)


@helper
def _times(pressure: int, factor: float) -> int:
    if factor > 0 or pressure == 0:
        return pressure
    return DOWN + UP - pressure if factor < 0 and pressure != DOWN + UP else DOWN + UP


@helper
def _derivative_sign(
    tokens: Tokens, numbers: Floats, end: Ints, token: int, child: int, pressure: int
) -> float:
    """Positive or negative if the token always rises or falls with this operand; otherwise 0."""
    op, first = tokens.op[token], child == token + 1
    if op == ops.ADD or op == ops.SUM or op == ops.SUB:
        return 1.0 if first or op != ops.SUB else -1.0
    if op == ops.NEG:
        return -1.0
    if (op == ops.MAX and pressure == DOWN) or (op == ops.MIN and pressure == UP):
        return 1.0
    if op == ops.MUL or (op == ops.DIV and first):
        other = end[child] if first else token + 1
        if tokens.op[other] == ops.NUMBER or tokens.op[other] == ops.PARAMETER:
            return float(numbers[tokens.argument[other]])
    return 0.0


@kernel
def _press(
    tokens: Tokens, numbers: Floats, end: Ints, trees: int, starts: Ints, pressed: Ints
) -> None:
    """Hand the pressure down each tree, last tree first, since shared ones precede their uses."""
    for tree in range(trees - 1, -1, -1):
        for token in range(starts[tree], end[starts[tree]]):
            pressure, child = pressed[token], token + 1
            if tokens.op[token] == ops.DEFINED:
                pressed[tokens.argument[token]] |= pressure
            for _ in range(tokens.arity[token]):
                pressed[child] = _times(
                    pressure, _derivative_sign(tokens, numbers, end, token, child, pressure)
                )
                child = end[child]
