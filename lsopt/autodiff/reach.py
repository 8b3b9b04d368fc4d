"""Which parts of a graph depend on a variable, and which are evaluated at every point."""

import numpy as np

from lsopt.arrays import Floats, Ints, Mask
from lsopt.autodiff import ops
from lsopt.autodiff.graph import Graph, Tokens
from lsopt.autodiff.terms import Trees, tree_starts
from lsopt.jit import helper, kernel

VARIES, MAY_BE_ZERO = 1, 2  # bits


def varying(graph: Graph, trees: Trees) -> Mask:
    return np.asarray(_analysed(graph, trees)[0] & VARIES != 0)


def always_evaluated(graph: Graph, trees: Trees) -> Mask:
    """Not under a conditional, nor in a product that a parameter may switch off."""
    return np.asarray(_analysed(graph, trees)[1] != 0)


def _analysed(graph: Graph, trees: Trees) -> tuple[Ints, Ints]:
    flags, reached = np.zeros((2, graph.tokens.length), np.int32)
    reached[graph.objective.root] = reached[graph.constraints.root] = 1
    starts = tree_starts(trees)
    _reach(graph.tokens, graph.numbers, trees.end, len(starts), starts, flags, reached)
    return flags, reached


@helper
def _flags_of(tokens: Tokens, numbers: Floats, end: Ints, flags: Ints, token: int) -> int:
    op = tokens.op[token]
    if op == ops.NUMBER or op == ops.PARAMETER:
        return MAY_BE_ZERO if numbers[tokens.argument[token]] == 0.0 else 0
    if op == ops.DEFINED:
        return int(flags[tokens.argument[token]])
    if op == ops.VARIABLE or op == ops.REPLACED:
        return VARIES
    result, child = 0, token + 1
    for _ in range(tokens.arity[token]):
        result, child = result | flags[child], end[child]
    is_product = op == ops.MUL or op == ops.DIV or op == ops.NEG
    return int(result if is_product or result & VARIES else MAY_BE_ZERO)


@kernel
def _reach(
    tokens: Tokens, numbers: Floats, end: Ints, trees: int, starts: Ints, flags: Ints, reached: Ints
) -> None:
    for tree in range(trees):
        for token in range(end[starts[tree]] - 1, starts[tree] - 1, -1):
            flags[token] = _flags_of(tokens, numbers, end, flags, token)
    for tree in range(trees - 1, -1, -1):  # shared trees come before their uses
        for token in range(starts[tree], end[starts[tree]]):
            op, child = tokens.op[token], token + 1
            may_skip = op == ops.IF or op == ops.AND or op == ops.OR or op == ops.SWITCHED_OFF
            if not reached[token] or may_skip:
                continue
            if (op == ops.MUL or op == ops.DIV) and flags[token] & MAY_BE_ZERO:
                continue
            if op == ops.DEFINED:
                reached[tokens.argument[token]] = 1
            for _ in range(tokens.arity[token]):
                reached[child], child = 1, end[child]
