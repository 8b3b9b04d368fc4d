"""A named expression is copied to its uses if it is small or has only one.

Each of the others becomes a tree of its own, before the trees that use it.
"""

from typing import NamedTuple

import numpy as np

from lsopt.arrays import Indices, Ints
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Tokens
from lsopt.jit import helper, kernel

# Marks the first use of a named expression, whose tree is its operand. Later uses are DEFINED.
DEFINITION = 60
SMALL = 12  # tokens: evaluating so many again costs less than the chain rule


class Forest(NamedTuple):
    """Trees, one after another. The argument of a DEFINED token is the number of a tree."""

    tokens: Tokens
    size: int
    start: Ints  # by tree, and then the end of the last
    output: Ints  # by tree: which of the walk's roots it is, or -1 for a named expression


def subtree_ends(tokens: Tokens) -> Ints:
    end = np.empty(tokens.length, np.int32)
    _measure(tokens, end)
    return end


def circular(walked: Tokens, end: Ints) -> Indices:
    """The named expressions that are used within themselves."""
    uses = np.flatnonzero(walked.op == ops.DEFINED)
    named = walked.argument[uses]
    return np.asarray(named[uses < end[walked.op == DEFINITION][named]], np.intp)


def inlined(walked: Tokens, end: Ints, outputs: int) -> Forest:
    roots = np.empty(outputs, np.int32)
    _find_roots(outputs, end, roots)
    used_again = walked.argument[walked.op == ops.DEFINED]
    definitions = (walked.op == DEFINITION).nonzero()[0]
    shared = np.bincount(used_again).nonzero()[0]
    sources: Indices = np.concatenate((roots, definitions[shared] + 1))
    # Each tree ends before the trees that use it, or within them.
    order = np.lexsort((-sources, end[sources]))
    tree_of = np.full(len(definitions), -1, np.int32)
    tree_of[shared] = order.argsort()[outputs:]
    room = walked.length + SMALL * (len(used_again) + len(shared))
    forest = Forest(
        tokens=Tokens(room, *np.empty((3, room), np.int32)),
        size=len(order),
        start=np.zeros(len(order) + 1, np.int32),
        output=np.where(order < outputs, order, -1).astype(np.int32),
    )
    _copy_trees(walked, end, sources[order].astype(np.int32), tree_of, forest)
    return forest


@helper
def put(tokens: Tokens, at: int, op: int, argument: int, arity: int) -> int:
    tokens.op[at] = op
    tokens.argument[at] = argument
    tokens.arity[at] = arity
    return at + 1


@helper
def measure(tokens: Tokens, first: int, last: int, end: Ints) -> None:
    """The token after each subtree, from `first` up to `last`."""
    for token in range(last - 1, first - 1, -1):
        end[token] = token + 1
        for _ in range(tokens.arity[token]):
            end[token] = end[end[token]]


@kernel
def _measure(tokens: Tokens, end: Ints) -> None:
    measure(tokens, 0, tokens.length, end)


@kernel
def _find_roots(count: int, end: Ints, roots: Ints) -> None:
    token = 0
    for k in range(count):
        roots[k] = token
        token = end[token]


@kernel
def _copy_trees(walked: Tokens, end: Ints, sources: Ints, tree_of: Ints, forest: Forest) -> None:
    out = forest.tokens
    at = 0
    for tree in range(forest.size):
        token = int(sources[tree])
        while token < end[sources[tree]]:
            op = int(walked.op[token])
            argument = int(walked.argument[token])
            if op != DEFINITION and op != ops.DEFINED:
                at = put(out, at, op, argument, walked.arity[token])
            elif tree_of[argument] >= 0:
                at = _refer(forest, tree_of[argument], at)
                token = end[token] - 1
            token += 1
        forest.start[tree + 1] = at


@helper
def _refer(forest: Forest, tree: int, at: int) -> int:
    tokens = forest.tokens
    if forest.start[tree + 1] - forest.start[tree] > SMALL:
        return put(tokens, at, ops.DEFINED, tree, 0)
    for token in range(forest.start[tree], forest.start[tree + 1]):
        at = put(tokens, at, tokens.op[token], tokens.argument[token], tokens.arity[token])
    return at


@kernel
def complete(tokens: Tokens, arities: Ints, lengths: Ints, uses: Ints, counts: Ints) -> None:
    """A walk's arities and arguments. `counts` has how many tokens of each kind have been met."""
    for token in range(tokens.length):
        op, place = tokens.op[token], counts[tokens.op[token]]
        has_length = op == ops.SUM or op == ops.CALL
        tokens.arity[token] = (
            lengths[counts[ops.SUM] + counts[ops.CALL]] if has_length else arities[op]
        )
        is_listed = (
            op == DEFINITION or op == ops.CALL or (tokens.arity[token] == 0 and not has_length)
        )
        tokens.argument[token] = uses[place] if op == ops.DEFINED else place * is_listed
        counts[op] += 1
